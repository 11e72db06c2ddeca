//! The deny list, in an SQLite file of its own. It may hold millions of OBUs, so it is
//! never in memory. An update is one transaction, and lanes read the old list meanwhile.

#[cfg(test)]
mod tests;

use std::{
    fs,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use anyhow::Context;
use sqlx::{
    Sqlite, SqlitePool, Transaction,
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous},
};
use tokio::sync::RwLock;
use wayside_etc::ObuId;
use wayside_proto::toll_clearing::v1::ReadDenyListResponse as Page;

use super::Refused;
use crate::spool::{create_private, kept_open, require_disk};

const FILE: &str = "deny-list.sqlite";
/// It is a copy that can be fetched again, so it has no migrations.
const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS denied (obu BLOB PRIMARY KEY) STRICT, WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS list (version INTEGER NOT NULL, size INTEGER NOT NULL) STRICT;
    INSERT INTO list SELECT 0, 0 WHERE NOT EXISTS (SELECT 1 FROM list);";
/// In the file, and as much again in its log.
const DISK_BYTES_PER_OBU: u64 = 48;
/// What an update must leave free for the spool.
const DISK_RESERVE_MIB: u64 = 16;
/// Unpacks a page's OBUs, so that a page takes one statement.
macro_rules! each_obu {
    ($statement:literal) => {
        concat!(
            "WITH RECURSIVE offsets (n) AS (
                 SELECT 1 WHERE length(?1) > 0 UNION ALL SELECT n + 16 FROM offsets WHERE n + 16 < length(?1)
             ), page (obu) AS (SELECT substr(?1, n, 16) FROM offsets) ",
            $statement
        )
    };
}

#[derive(Clone)]
pub(crate) struct DenyList {
    folder: PathBuf,
    file: Arc<RwLock<Connections>>,
    damaged: Arc<AtomicBool>,
}

struct Connections {
    writer: SqlitePool,
    reader: SqlitePool,
}

/// Dropping it leaves the list as it was.
pub(super) struct Update {
    transaction: Transaction<'static, Sqlite>,
    /// Those of the first page, which every other must repeat.
    versions: (u64, u64),
    size: u64,
}

fn is_damage(error: &sqlx::Error) -> bool {
    let code = error.as_database_error().and_then(|error| error.code()?.parse::<i32>().ok());
    matches!(code.map(|code| code & 0xFF), Some(11 | 26))
}

impl Connections {
    async fn open_anew(path: &Path) -> sqlx::Result<Self> {
        for suffix in ["", "-wal", "-shm"] {
            fs::remove_file(path.with_file_name(format!("{FILE}{suffix}"))).ok();
        }
        Self::open(path).await
    }

    async fn open(path: &Path) -> sqlx::Result<Self> {
        create_private(path)?;
        let options = SqliteConnectOptions::new()
            .filename(path)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full)
            // The log of a whole list is as large as the list.
            .pragma("journal_size_limit", "1048576");
        let writer = kept_open().connect_with(options.clone()).await?;
        sqlx::raw_sql(SCHEMA).execute(&writer).await?;
        Ok(Self { writer, reader: kept_open().connect_with(options).await? })
    }
}

impl DenyList {
    /// A damaged file is replaced by an empty one, whose version is zero.
    pub(super) async fn open(folder: &Path) -> anyhow::Result<Self> {
        let path = folder.join(FILE);
        let file = match Connections::open(&path).await {
            Err(error) if is_damage(&error) => {
                tracing::warn!("the stored deny list is damaged, and will be fetched: {error}");
                Connections::open_anew(&path).await
            }
            opened => opened,
        };
        let file = file.with_context(|| format!("cannot open {}", path.display()))?;
        Ok(Self { folder: folder.into(), file: Arc::new(file.into()), damaged: Arc::default() })
    }

    /// Whether damage has come to light since it was opened. Only a whole list mends it.
    pub(super) fn is_damaged(&self) -> bool {
        self.damaged.load(Ordering::Relaxed)
    }

    fn note(&self, error: &sqlx::Error) {
        self.damaged.fetch_or(is_damage(error), Ordering::Relaxed);
    }

    /// After an update that failed: notes any damage, and gives the disk back its log.
    pub(super) async fn clear_up(&self, error: &anyhow::Error) {
        error.downcast_ref().into_iter().for_each(|error| self.note(error));
        let truncate = sqlx::query("PRAGMA wal_checkpoint(TRUNCATE)");
        truncate.execute(&self.file.read().await.writer).await.ok();
    }

    pub(crate) async fn contains(&self, obu: ObuId) -> sqlx::Result<bool> {
        let select = sqlx::query_scalar("SELECT EXISTS (SELECT 1 FROM denied WHERE obu = ?)");
        let select = select.bind(obu.to_bytes().to_vec());
        select.fetch_one(&self.file.read().await.reader).await.inspect_err(|error| self.note(error))
    }

    pub(super) async fn version(&self) -> sqlx::Result<u64> {
        sqlx::query_scalar("SELECT version FROM list")
            .fetch_one(&self.file.read().await.writer)
            .await
    }

    /// Begins the update of which `first` is the first page, without applying that page.
    pub(super) async fn begin(&self, first: &Page) -> anyhow::Result<Update> {
        if first.since == 0 {
            let needed_mib = first.size.saturating_mul(DISK_BYTES_PER_OBU) >> 20;
            require_disk(&self.folder, needed_mib + DISK_RESERVE_MIB)?;
            if self.is_damaged() {
                let mut file = self.file.write().await;
                tokio::join!(file.writer.close(), file.reader.close());
                *file = Connections::open_anew(&self.folder.join(FILE)).await?;
                self.damaged.store(false, Ordering::Relaxed);
            }
        }
        let mut transaction = self.file.read().await.writer.begin().await?;
        let select = sqlx::query_as("SELECT version, size FROM list");
        let (held, mut size): (u64, u64) = select.fetch_one(&mut *transaction).await?;
        Refused::if_stale(first.version, held.max(1))?;
        if first.since == 0 {
            sqlx::query("DELETE FROM denied").execute(&mut *transaction).await?;
            size = 0;
        } else if first.since != held {
            return Err(Refused::damaged(format!("it builds on version {}", first.since)).into());
        }
        Ok(Update { transaction, versions: (first.since, first.version), size })
    }
}

impl Update {
    pub(super) async fn apply(&mut self, page: &Page) -> anyhow::Result<()> {
        if (page.since, page.version) != self.versions {
            return Err(Refused::damaged("its pages are of different versions").into());
        }
        if [&page.denied, &page.lifted]
            .iter()
            .any(|packed| !packed.len().is_multiple_of(ObuId::LENGTH))
        {
            return Err(Refused::damaged("a page ends in the middle of an OBU").into());
        }
        let deny = sqlx::query(each_obu!("INSERT OR IGNORE INTO denied SELECT obu FROM page"));
        self.size += deny.bind(&page.denied).execute(&mut *self.transaction).await?.rows_affected();
        let lift = sqlx::query(each_obu!("DELETE FROM denied WHERE obu IN page"));
        let lifted = lift.bind(&page.lifted).execute(&mut *self.transaction).await?.rows_affected();
        self.size = self.size.saturating_sub(lifted);
        Ok(())
    }

    /// `size` is how many OBUs clearing says that the list now has.
    pub(super) async fn commit(mut self, size: u64) -> anyhow::Result<()> {
        if self.size != size {
            return Err(Refused::damaged(format!("it gives {} OBUs of {size}", self.size)).into());
        }
        let update = sqlx::query("UPDATE list SET (version, size) = (?, ?)");
        let update = update.bind(i64::try_from(self.versions.1)?).bind(i64::try_from(size)?);
        update.execute(&mut *self.transaction).await?;
        Ok(self.transaction.commit().await?)
    }
}
