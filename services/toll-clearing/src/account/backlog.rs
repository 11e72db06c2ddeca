//! Late trips reach an account at a limited rate, so that weeks of tolls never land at once.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use jiff::Timestamp;
use sqlx::PgConnection;
use wayside_runtime::Result;

use crate::Policy;

pub(crate) struct Backlogs {
    period: Duration,
    /// How many more each account may be charged now, and when it was charged the oldest that counts.
    room: HashMap<i64, (i64, Option<Timestamp>)>,
}

impl Backlogs {
    /// One account's vehicles are in many shards, so each account is locked until the commit.
    pub(crate) async fn lock(
        transaction: &mut PgConnection,
        policy: &Policy,
        accounts: BTreeSet<i64>,
    ) -> Result<Self> {
        let (accounts, mut this) = (
            Vec::from_iter(accounts),
            Self { period: policy.backlog_period, room: HashMap::new() },
        );
        if accounts.is_empty() {
            return Ok(this);
        }
        let lock = sqlx::query("SELECT pg_advisory_xact_lock(id) FROM unnest($1) id");
        lock.bind(&accounts).execute(&mut *transaction).await?;
        let select = sqlx::query_as(
            "SELECT account, coalesce((SELECT backlog_trips FROM present_terms WHERE account_id = account), $2) - count(e.id), min(posted_at)
             FROM unnest($1) account
             LEFT JOIN ledger_entries e ON payer = account AND is_backlog AND posted_at > now() - make_interval(secs => $3)
             GROUP BY account",
        );
        let select = select
            .bind(accounts)
            .bind(i64::from(policy.backlog_trips))
            .bind(this.period.as_secs_f64());
        let rows: Vec<(i64, i64, Option<jiff_sqlx::Timestamp>)> =
            select.fetch_all(transaction).await?;
        this.room.extend(
            rows.into_iter()
                .map(|(account, room, oldest)| (account, (room, oldest.map(|it| it.to_jiff())))),
        );
        Ok(this)
    }

    /// Takes room for one trip, or says when there will be some.
    pub(crate) fn admit(&mut self, account: i64, now: Timestamp) -> Result<(), Timestamp> {
        let (room, oldest) = self.room.entry(account).or_default();
        *room -= 1;
        (*room >= 0).then_some(()).ok_or(oldest.unwrap_or(now) + self.period)
    }
}
