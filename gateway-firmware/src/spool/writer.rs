//! Getting records onto the disk. Those that arrive together share one commit.

use std::fs::File;

use prost::Message;
use sqlx::SqliteConnection;
use tokio::sync::{mpsc, oneshot};
use wayside_proto::{
    passage::Passage,
    toll_clearing::v1::{self as wire, AlarmKind, EventKind},
};
use wayside_runtime::Tasks;

use super::{IntentId, Spool};
use crate::health::Health;

/// Records that may wait for the disk. One more is turned away, and its driver told so.
const QUEUE: usize = 1024;
/// Of each of the two sorts, which together is under a tenth of the spool. Anyone with a radio
/// can cause events, and they must not crowd out passages, so beyond this the oldest are dropped.
const EVENTS_PER_MIB: u32 = 300;
/// An intent cannot be taken back, so none is made unless there is room for all their outcomes.
const FULLEST_PERCENT_FOR_INTENTS: u64 = 85;
const LEAST_DISK_MIB_FOR_INTENTS: u64 = 8;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Record {
    Passage(Passage),
    Event(wire::LaneEvent),
    /// The passage as far as it is known, before an RSU is told to charge or an exit is written.
    Intent(IntentId, Passage),
    /// Ends an intent, in one commit with what came of it.
    Settled(IntentId, Box<Record>),
}

#[derive(Clone)]
pub(crate) struct Writer {
    queue: mpsc::Sender<(Record, oneshot::Sender<()>)>,
    health: Health,
}

impl Record {
    /// Whether a toll is lost if it cannot be written.
    fn is_money(&self) -> bool {
        match self {
            Self::Passage(_) | Self::Intent(..) => true,
            Self::Event(_) => false,
            Self::Settled(_, outcome) => outcome.is_money(),
        }
    }
}

impl Writer {
    /// Queues the record at once. The future tells whether it has reached the disk.
    pub(crate) fn write(&self, record: Record) -> impl Future<Output = bool> + use<> {
        let ((done, durable), is_money) = (oneshot::channel(), record.is_money());
        // Events leave half of the queue to passages.
        let queued = (is_money || self.queue.capacity() > QUEUE / 2)
            && self.queue.try_send((record, done)).is_ok();
        if is_money && !queued {
            self.health.judge(AlarmKind::SpoolFailing, &Err::<(), _>("the disk is too slow"));
        }
        async { durable.await.is_ok() }
    }
}

impl Spool {
    /// The task runs until the last [`Writer`] is gone, and holds the folder's `claim` till then.
    pub(crate) fn start_writer(&self, claim: File, health: Health, tasks: &mut Tasks) -> Writer {
        let (sender, mut queue) = mpsc::channel(QUEUE);
        let writer = Writer { queue: sender, health: health.clone() };
        let (spool, stopping) = (self.clone(), tasks.stopping());
        tasks.spawn("the spool", async move {
            let mut batch = Vec::new();
            while queue.recv_many(&mut batch, QUEUE).await > 0 {
                let is_intent = |(record, _): &(_, _)| matches!(record, Record::Intent(..));
                let has_intents = batch.iter().any(is_intent);
                let room = if has_intents { spool.room_for_intents().await } else { Ok(()) };
                if room.is_err() {
                    health.judge(AlarmKind::SpoolFailing, &room);
                }
                batch.retain(|it| room.is_ok() || !is_intent(it));
                let (records, waiting): (Vec<_>, Vec<_>) = batch.drain(..).unzip();
                let outcome = spool.append(&records).await;
                if room.is_ok() && records.iter().any(Record::is_money) {
                    health.judge(AlarmKind::SpoolFailing, &outcome);
                }
                match outcome {
                    Ok(()) => waiting.into_iter().for_each(|done| done.send(()).unwrap_or(())),
                    Err(error) => {
                        tracing::error!("cannot store {} records: {error}", records.len())
                    }
                }
            }
            stopping.cancelled().await;
            spool.database.close().await;
            drop(claim);
            Ok(())
        });
        writer
    }

    async fn room_for_intents(&self) -> anyhow::Result<()> {
        self.require_room(FULLEST_PERCENT_FOR_INTENTS, LEAST_DISK_MIB_FOR_INTENTS).await
    }

    pub(super) async fn append(&self, records: &[Record]) -> sqlx::Result<()> {
        let mut transaction = self.database.begin().await?;
        for record in records {
            insert(&mut transaction, record).await?;
        }
        let has_events = !records.iter().all(Record::is_money);
        for of_money in [false, true].into_iter().filter(|_| has_events) {
            let trim = sqlx::query(
                "DELETE FROM events WHERE of_money = ?1
                 AND number <= (SELECT max(number) FROM events WHERE of_money = ?1) - ?2",
            );
            let trim = trim.bind(of_money).bind(self.limit_mib * EVENTS_PER_MIB);
            let dropped = trim.execute(&mut *transaction).await?.rows_affected();
            if dropped > 0 {
                tracing::warn!("too many events are waiting: the oldest {dropped} are dropped");
            }
        }
        transaction.commit().await?;
        self.new_passages.notify_one();
        if has_events {
            self.new_events.notify_one();
        }
        Ok(())
    }
}

async fn insert(transaction: &mut SqliteConnection, mut record: &Record) -> sqlx::Result<()> {
    let encode = |passage: &Passage| wire::Passage::from(*passage).encode_to_vec();
    let insert = loop {
        match record {
            Record::Passage(passage) => {
                break sqlx::query("INSERT INTO passages (record) VALUES (?)")
                    .bind(encode(passage));
            }
            Record::Event(event) => {
                let insert = sqlx::query(
                    "INSERT INTO events (of_money, number, record)
                     SELECT ?1, coalesce(max(number), 0) + 1, ?2 FROM events WHERE of_money = ?1",
                );
                let of_money = event.kind() == EventKind::OutcomeUnknown;
                break insert.bind(of_money).bind(event.encode_to_vec());
            }
            Record::Intent(IntentId { lane, address }, passage) => {
                let insert = sqlx::query("INSERT OR REPLACE INTO intents VALUES (?, ?, ?)");
                break insert.bind(lane).bind(address.0).bind(encode(passage));
            }
            Record::Settled(IntentId { lane, address }, outcome) => {
                let delete = sqlx::query("DELETE FROM intents WHERE (lane, address) = (?, ?)");
                delete.bind(lane).bind(address.0).execute(&mut *transaction).await?;
                record = outcome;
            }
        }
    };
    insert.execute(transaction).await.map(drop)
}
