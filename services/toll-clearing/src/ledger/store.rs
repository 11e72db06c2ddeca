use std::collections::HashMap;

use jiff::tz::TimeZone;
use jiff_sqlx::ToSqlx;
use sqlx::{PgConnection, PgPool, PgTransaction};
use wayside_runtime::{Error, Result, database::column, error::uuid};

use super::{AccountKind, Chart, Entry, EntryKind};

/// Shared by whoever posts, and held alone to close a day. The number is arbitrary.
pub(crate) const DAY_LOCK: i64 = 0x5741_5953_4944_4504;

/// Returns their ids.
pub(crate) async fn post(
    transaction: &mut PgConnection,
    time_zone: &TimeZone,
    entries: &[Entry],
) -> Result<Vec<i64>> {
    if entries.is_empty() {
        return Ok(Vec::new());
    }
    sqlx::query("SELECT pg_advisory_xact_lock_shared($1)")
        .bind(DAY_LOCK)
        .execute(&mut *transaction)
        .await?;
    let ids = draw_ids(transaction, "ledger_entry_ids", entries.len()).await?;
    let lines = ids
        .iter()
        .zip(entries)
        .flat_map(|(id, entry)| entry.lines.iter().map(move |line| (*id, line)));
    let lines = Vec::from_iter(lines);
    sqlx::query(
        "WITH entries AS (
             INSERT INTO ledger_entries (id, payer, amount_minor, effective_at, trip_id, claim_id, revision,
                                         is_backlog, kind, description, sale_id, settlement_day, is_late)
             SELECT id, payer, amount, at, trip, claim, revision, is_backlog, kind, description, sale,
                    greatest(day, first_open), day < first_open
             FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $15)
                 AS e (id, payer, amount, at, trip, claim, revision, is_backlog, kind, description, day, sale),
                 (SELECT coalesce(max(day) + 1, '-infinity') FROM settlements) s (first_open)
         ), checks AS (
             INSERT INTO account_checks SELECT account_id FROM account_terms WHERE account_id = ANY($2)
             -- Only rating takes turns with an account's first terms.
             UNION SELECT payer FROM unnest($2, $5) AS _ (payer, trip) WHERE trip IS NULL
         )
         INSERT INTO ledger_lines SELECT * FROM unnest($12, $13, $14)",
    )
    .bind(&ids)
    .bind(column(entries, |it| it.payer))
    .bind(column(entries, |it| it.lines.get(&it.payer).copied()))
    .bind(column(entries, |it| it.effective_at.to_sqlx()))
    .bind(column(entries, |it| it.trip_id))
    .bind(column(entries, |it| it.claim_id))
    .bind(column(entries, |it| it.revision))
    .bind(column(entries, |it| it.is_backlog))
    .bind(column(entries, |it| it.kind))
    .bind(column(entries, |it| it.description.as_str()))
    .bind(column(entries, |it| time_zone.to_datetime(it.effective_at).date().to_sqlx()))
    .bind(column(&lines, |(entry, _)| *entry))
    .bind(column(&lines, |(_, (account, _))| **account))
    .bind(column(&lines, |(_, (_, amount))| **amount))
    .bind(column(entries, |it| it.sale_id))
    .execute(transaction)
    .await?;
    Ok(ids)
}

pub(crate) async fn draw_ids(
    connection: &mut PgConnection,
    sequence: &str,
    count: usize,
) -> Result<Vec<i64>> {
    let select = sqlx::query_scalar("SELECT nextval($1::regclass) FROM generate_series(1, $2)")
        .bind(sequence);
    Ok(select.bind(i64::try_from(count).map_err(Error::internal)?).fetch_all(connection).await?)
}

/// Returns its id, whether it is new or not.
pub(crate) async fn open_account(
    connection: &mut PgConnection,
    kind: AccountKind,
    owner: &str,
) -> Result<i64> {
    let insert = sqlx::query(
        "INSERT INTO accounts (kind, owner) SELECT $1, $2 WHERE NOT EXISTS (SELECT FROM accounts WHERE (kind, owner) = ($1, $2))
         ON CONFLICT DO NOTHING",
    );
    insert.bind(kind).bind(owner).execute(&mut *connection).await?;
    let select = sqlx::query_scalar("SELECT id FROM accounts WHERE (kind, owner) = ($1, $2)");
    Ok(select.bind(kind).bind(owner).fetch_one(connection).await?)
}

/// Makes an account's payments, purchases and refunds take turns, until the commit.
pub(crate) async fn lock_account(transaction: &mut PgConnection, account: i64) -> Result<()> {
    sqlx::query("SELECT pg_advisory_xact_lock($1)").bind(account).execute(transaction).await?;
    Ok(())
}

/// What has gone back to a payer in the last 24 hours by entries of this kind, apart from trips and claims.
pub(crate) async fn returned_lately(
    connection: &mut PgConnection,
    payer: i64,
    kind: EntryKind,
) -> Result<i64> {
    let select = sqlx::query_scalar(
        "SELECT coalesce(abs(sum(amount_minor)), 0)::bigint FROM ledger_entries
         WHERE (payer, kind) = ($1, $2) AND trip_id IS NULL AND claim_id IS NULL AND posted_at > now() - interval '24 hours'",
    );
    Ok(select.bind(payer).bind(kind).fetch_one(connection).await?)
}

pub(crate) async fn chart(connection: &mut PgConnection) -> Result<Chart> {
    let select = sqlx::query_as(
        "SELECT kind, owner, id FROM accounts WHERE kind IN ('issuer', 'revenue', 'fees', 'write_off', 'cash')",
    );
    let mut chart = HashMap::<AccountKind, HashMap<_, _>>::new();
    for (kind, owner, id) in select.fetch_all(connection).await? {
        chart.entry(kind).or_default().insert(owner, id);
    }
    Ok(Chart(chart))
}

pub(crate) async fn owners(
    connection: &mut PgConnection,
    accounts: &[i64],
) -> Result<HashMap<i64, String>> {
    let select = sqlx::query_as("SELECT id, owner FROM accounts WHERE id = ANY($1)");
    Ok(HashMap::from_iter(select.bind(accounts).fetch_all(connection).await?))
}

/// The account for a list's `holder_id`, if that is set. A holder without one matches nothing.
pub(crate) async fn filter_by_holder(
    connection: &mut PgConnection,
    holder_id: &str,
) -> Result<Option<i64>> {
    if holder_id.is_empty() {
        return Ok(None);
    }
    let select = sqlx::query_scalar(
        "SELECT coalesce(min(id), 0) FROM accounts WHERE (kind, owner) = ('receivable', $1)",
    );
    Ok(Some(select.bind(uuid(holder_id, "holder_id")?.to_string()).fetch_one(connection).await?))
}

/// In which every statement sees the same.
pub(crate) async fn snapshot(database: &PgPool) -> Result<PgTransaction<'static>> {
    Ok(database.begin_with("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?)
}
