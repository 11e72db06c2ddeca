//! The deny list, in an SQLite file of its own. It may hold millions of OBUs, so it is
//! never in memory. An update is one transaction, and lanes read the old list meanwhile.

use std::{fs, path::Path};

use anyhow::Context;
use sqlx::{
    Sqlite, SqlitePool, Transaction,
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous},
};
use wayside_etc::ObuId;
use wayside_proto::toll_clearing::v1::ReadDenyListResponse as Page;

use super::Refused;
use crate::spool::{create_private, kept_open};

const FILE: &str = "deny-list.sqlite";
/// It is a copy that can be fetched again, so it has no migrations.
const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS denied (obu BLOB PRIMARY KEY) STRICT, WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS list (version INTEGER NOT NULL, size INTEGER NOT NULL) STRICT;
    INSERT INTO list SELECT 0, 0 WHERE NOT EXISTS (SELECT 1 FROM list);";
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

impl DenyList {
    /// A damaged file is replaced by an empty one, whose version is zero.
    pub(super) async fn open(folder: &Path) -> anyhow::Result<Self> {
        let path = folder.join(FILE);
        let is_damage =
            |code: &str| matches!(code.parse().map(|code: i32| code & 0xFF), Ok(11 | 26));
        match Self::open_file(&path).await {
            Err(sqlx::Error::Database(error))
                if error.code().is_some_and(|code| is_damage(&code)) =>
            {
                tracing::warn!("the stored deny list is damaged, and will be fetched: {error}");
                for suffix in ["", "-wal", "-shm"] {
                    fs::remove_file(folder.join(format!("{FILE}{suffix}"))).ok();
                }
                Self::open_file(&path).await
            }
            opened => opened,
        }
        .with_context(|| format!("cannot open {}", path.display()))
    }

    async fn open_file(path: &Path) -> sqlx::Result<Self> {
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

    pub(crate) async fn contains(&self, obu: ObuId) -> sqlx::Result<bool> {
        let select = sqlx::query_scalar("SELECT EXISTS (SELECT 1 FROM denied WHERE obu = ?)");
        select.bind(obu.to_bytes().to_vec()).fetch_one(&self.reader).await
    }

    pub(super) async fn version(&self) -> sqlx::Result<u64> {
        sqlx::query_scalar("SELECT version FROM list").fetch_one(&self.writer).await
    }

    /// Begins the update of which `first` is the first page, without applying that page.
    pub(super) async fn begin(&self, first: &Page) -> anyhow::Result<Update> {
        let mut transaction = self.writer.begin().await?;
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

#[cfg(test)]
mod tests {
    use super::*;

    fn page(since: u64, version: u64, denied: &[u8], lifted: &[u8], size: u64) -> Page {
        let packed = |bytes: &[u8]| bytes.iter().flat_map(|&byte| [byte; 16]).collect();
        Page {
            since,
            version,
            denied: packed(denied),
            lifted: packed(lifted),
            size,
            ..Default::default()
        }
    }

    async fn update(list: &DenyList, pages: &[Page]) -> anyhow::Result<()> {
        let mut update = list.begin(&pages[0]).await?;
        for page in pages {
            update.apply(page).await?;
        }
        update.commit(pages[0].size).await
    }

    async fn members(list: &DenyList) -> Vec<u8> {
        let mut members = Vec::new();
        for byte in 0..8 {
            members.extend(list.contains([byte; 16].into()).await.unwrap().then_some(byte));
        }
        members
    }

    #[tokio::test]
    async fn whole_lists_and_deltas_apply_at_once_or_not_at_all() {
        let folder = tempfile::tempdir().unwrap();
        let list = DenyList::open(folder.path()).await.unwrap();
        update(&list, &[page(0, 10, &[0, 1], &[], 3), page(0, 10, &[2], &[], 3)]).await.unwrap();
        update(&list, &[page(10, 20, &[2, 3], &[1, 7], 3)]).await.unwrap();

        let cut = Page { denied: vec![4; 20], ..page(20, 30, &[], &[], 4) };
        for (pages, cause) in [
            (vec![page(0, 19, &[4], &[], 1)], "version 19 is stale, since 20 is held"),
            (vec![page(10, 30, &[4], &[], 4)], "it builds on version 10"),
            (vec![page(0, 30, &[4, 5], &[], 3)], "it gives 2 OBUs of 3"),
            (vec![page(20, 30, &[4], &[], 5), page(20, 31, &[5], &[], 5)], "different versions"),
            (vec![cut], "ends in the middle of an OBU"),
        ] {
            let error = update(&list, &pages).await.unwrap_err().to_string();
            assert!(error.ends_with(cause), "{error}");
            assert_eq!((list.version().await.unwrap(), members(&list).await), (20, vec![0, 2, 3]));
        }

        let whole = page(0, 30, &[6], &[], 1);
        let mut unfinished = list.begin(&whole).await.unwrap();
        unfinished.apply(&whole).await.unwrap();
        assert_eq!(members(&list).await, [0, 2, 3]);
        unfinished.commit(1).await.unwrap();
        assert_eq!(members(&list).await, [6]);
    }

    #[tokio::test]
    async fn damaged_file_is_replaced_by_an_empty_list() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join(FILE), [0xEE; 8192]).unwrap();
        assert_eq!(DenyList::open(folder.path()).await.unwrap().version().await.unwrap(), 0);
    }
}
