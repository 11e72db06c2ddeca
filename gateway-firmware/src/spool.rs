//! What must survive a power cut: passages on their way up, and the last tariff and lease.

use std::{fs::File, os::unix::fs::OpenOptionsExt, path::Path, sync::Arc};

use anyhow::Context;
use prost::Message;
use sqlx::{
    SqlitePool,
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous},
};
use tokio::sync::{Notify, mpsc, oneshot};
use wayside_proto::{passage::Passage, toll_clearing::v1 as wire};
use wayside_runtime::Tasks;

const FILE: &str = "spool.sqlite";
const PAGES_PER_MIB: u32 = 256;
/// Passages that may wait for the disk. One more is turned away, and its driver told so.
const WRITE_QUEUE: usize = 1024;

#[derive(Clone)]
pub(crate) struct Spool {
    database: SqlitePool,
    /// Notified when there are new passages to upload.
    pub(crate) filled: Arc<Notify>,
}

/// Hands passages to the task that writes them. Those that arrive together share one commit.
#[derive(Clone)]
pub(crate) struct Writer(mpsc::Sender<(Passage, oneshot::Sender<()>)>);

impl Writer {
    /// Queues the passage at once. The future tells whether it has reached the disk.
    pub(crate) fn store(&self, passage: Passage) -> impl Future<Output = bool> + use<> {
        let (done, durable) = oneshot::channel();
        if self.0.try_send((passage, done)).is_err() {
            tracing::error!("the spool is too slow: a passage is turned away");
        }
        async { durable.await.is_ok() }
    }
}

impl Spool {
    pub(crate) async fn open(folder: &Path, limit_mib: u32) -> anyhow::Result<Self> {
        let path = folder.join(FILE);
        let options = SqliteConnectOptions::new()
            .filename(&path)
            .journal_mode(SqliteJournalMode::Wal)
            // In WAL mode, anything less can lose a commit to a power cut.
            .synchronous(SqliteSynchronous::Full)
            .pragma("max_page_count", (limit_mib * PAGES_PER_MIB).to_string())
            .pragma("secure_delete", "ON");
        let open = async {
            // It holds movements. SQLite gives its journal the mode of this file.
            File::options().create(true).append(true).mode(0o600).open(&path)?;
            let database =
                SqlitePoolOptions::new().max_connections(1).connect_with(options).await?;
            sqlx::migrate!("../migrations/gateway").run(&database).await?;
            anyhow::Ok(database)
        };
        let database = open.await.with_context(|| format!("cannot open {}", path.display()))?;
        Ok(Self { database, filled: Arc::default() })
    }

    /// The task runs until the last [`Writer`] is gone, and holds the folder's `claim` till then.
    pub(crate) fn start_writer(&self, claim: File, tasks: &mut Tasks) -> Writer {
        let (sender, mut queue) = mpsc::channel::<(Passage, oneshot::Sender<()>)>(WRITE_QUEUE);
        let (spool, stopping) = (self.clone(), tasks.stopping());
        tasks.spawn("the spool", async move {
            let mut batch = Vec::new();
            while queue.recv_many(&mut batch, WRITE_QUEUE).await > 0 {
                let (passages, waiting): (Vec<_>, Vec<_>) = batch.drain(..).unzip();
                match spool.append(&passages).await {
                    Ok(()) => waiting.into_iter().for_each(|done| done.send(()).unwrap_or(())),
                    Err(error) => {
                        tracing::error!("cannot store {} passages: {error}", passages.len())
                    }
                }
            }
            stopping.cancelled().await;
            spool.database.close().await;
            drop(claim);
            Ok(())
        });
        Writer(sender)
    }

    async fn append(&self, passages: &[Passage]) -> sqlx::Result<()> {
        let mut transaction = self.database.begin().await?;
        for &passage in passages {
            let record = wire::Passage::from(passage).encode_to_vec();
            sqlx::query("INSERT INTO passages (record) VALUES (?)")
                .bind(record)
                .execute(&mut *transaction)
                .await?;
        }
        transaction.commit().await?;
        self.filled.notify_one();
        Ok(())
    }

    /// The oldest passages beyond the sequence number `after`, each with its own.
    pub(crate) async fn waiting(
        &self,
        after: i64,
        limit: usize,
    ) -> anyhow::Result<Vec<(i64, wire::Passage)>> {
        let rows: Vec<(i64, Vec<u8>)> = sqlx::query_as(
            "SELECT sequence, record FROM passages WHERE sequence > ? ORDER BY sequence LIMIT ?",
        )
        .bind(after)
        .bind(i64::try_from(limit)?)
        .fetch_all(&self.database)
        .await?;
        // A damaged record goes up empty. Clearing refuses it, and so it is kept and blocks nothing.
        let decode = |record: Vec<u8>| wire::Passage::decode(record.as_slice()).unwrap_or_default();
        Ok(rows.into_iter().map(|(sequence, record)| (sequence, decode(record))).collect())
    }

    /// For passages that clearing has committed.
    pub(crate) async fn delete(&self, sequences: &[i64]) -> sqlx::Result<()> {
        let mut transaction = self.database.begin().await?;
        for sequence in sequences {
            sqlx::query("DELETE FROM passages WHERE sequence = ?")
                .bind(sequence)
                .execute(&mut *transaction)
                .await?;
        }
        transaction.commit().await
    }

    pub(crate) async fn state<M: Message + Default>(
        &self,
        name: &str,
    ) -> anyhow::Result<Option<M>> {
        let select = sqlx::query_scalar("SELECT value FROM state WHERE name = ?").bind(name);
        let value: Option<Vec<u8>> = select.fetch_optional(&self.database).await?;
        Ok(value.map(|value| M::decode(value.as_slice())).transpose()?)
    }

    pub(crate) async fn keep_state(&self, name: &str, value: &impl Message) -> sqlx::Result<()> {
        sqlx::query(
            "INSERT INTO state (name, value) VALUES (?, ?)
             ON CONFLICT (name) DO UPDATE SET value = excluded.value WHERE value <> excluded.value",
        )
        .bind(name)
        .bind(value.encode_to_vec())
        .execute(&self.database)
        .await
        .map(drop)
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::MetadataExt;

    use super::*;
    use crate::lane::tests::sample_passage;

    async fn sequences(spool: &Spool) -> Vec<i64> {
        spool.waiting(0, 100_000).await.unwrap().into_iter().map(|(sequence, _)| sequence).collect()
    }

    #[tokio::test]
    async fn passages_stay_private_and_in_order_until_deleted() {
        let folder = tempfile::tempdir().unwrap();
        let spool = Spool::open(folder.path(), 1).await.unwrap();
        spool.append(&[sample_passage(); 3]).await.unwrap();
        spool.delete(&[1]).await.unwrap();
        assert_eq!(spool.waiting(2, 10).await.unwrap(), [(3, sample_passage().into())]);
        for file in folder.path().read_dir().unwrap() {
            assert_eq!(file.unwrap().metadata().unwrap().mode() & 0o077, 0);
        }
        spool.database.close().await;
        assert_eq!(sequences(&Spool::open(folder.path(), 1).await.unwrap()).await, [2, 3]);
    }

    #[tokio::test]
    async fn full_spool_says_so_and_works_again_once_drained() {
        let folder = tempfile::tempdir().unwrap();
        let spool = Spool::open(folder.path(), 1).await.unwrap();
        let mut tasks = Tasks::default();
        let writer = spool.start_writer(tempfile::tempfile().unwrap(), &mut tasks);
        let mut stored = 0;
        for batch in [1000, 100, 1] {
            while stored < 50_000 && spool.append(&vec![sample_passage(); batch]).await.is_ok() {
                stored += batch;
            }
        }
        assert!(!writer.store(sample_passage()).await);
        let waiting = sequences(&spool).await;
        assert_eq!(waiting.len(), stored);

        spool.delete(&waiting[..1000]).await.unwrap();
        assert!(writer.store(sample_passage()).await);
    }
}
