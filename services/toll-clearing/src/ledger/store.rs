use sqlx::{AssertSqlSafe, PgConnection, PgPool};
use uuid::Uuid;
use wayside_runtime::{Result, database::column, page::Page};

use super::Charge;

pub(crate) async fn post(transaction: &mut PgConnection, charges: &[Charge]) -> Result<()> {
    sqlx::query(
        "WITH new AS MATERIALIZED (
             SELECT nextval('ledger_entry_ids') AS entry_id, c.*, s.revenue_account, p.passed_at,
                    p.station_id, p.terminal_id, p.terminal_serial, p.issuer_id, p.contract_serial
             FROM unnest($1, $2, $3, $4, $5)
                 AS c (passage_id, account_id, vehicle_id, tariff_version, amount_minor)
             JOIN passages p ON p.id = c.passage_id
             JOIN sites s USING (station_id)
         ), entries AS (
             INSERT INTO ledger_entries (id, kind, effective_at)
             SELECT entry_id, 'charge', passed_at FROM new
         ), lines AS (
             INSERT INTO ledger_lines (entry_id, account_id, amount_minor)
             SELECT entry_id, account_id, amount_minor FROM new
             UNION ALL
             SELECT entry_id, revenue_account, -amount_minor FROM new
         )
         INSERT INTO charges (entry_id, passage_id, account_id, vehicle_id, tariff_version, amount_minor,
                              passed_at, station_id, terminal_id, terminal_serial, issuer_id, contract_serial)
         SELECT entry_id, passage_id, account_id, vehicle_id, tariff_version, amount_minor,
                passed_at, station_id, terminal_id, terminal_serial, issuer_id, contract_serial
         FROM new",
    )
    .bind(column(charges, |it| it.passage_id))
    .bind(column(charges, |it| it.account_id))
    .bind(column(charges, |it| it.vehicle_id))
    .bind(column(charges, |it| it.tariff_version))
    .bind(column(charges, |it| it.amount_minor))
    .execute(transaction)
    .await?;
    Ok(())
}

#[derive(sqlx::FromRow)]
pub(super) struct Listed {
    pub(super) entry_id: i64,
    pub(super) passage_id: i64,
    pub(super) holder_id: String,
    pub(super) vehicle_id: Uuid,
    pub(super) site: String,
    pub(super) passed_at: jiff_sqlx::Timestamp,
    pub(super) tariff_version: i32,
    pub(super) amount_minor: i64,
}

pub(super) async fn list(
    database: &PgPool,
    holder: Option<Uuid>,
    page: &Page<i64>,
) -> Result<Vec<Listed>> {
    // Two statements, since one plan cannot suit both.
    let of_holder = match holder {
        Some(_) => {
            "account_id = (SELECT id FROM accounts WHERE (kind, owner) = ('receivable', $3))"
        }
        None => "$3 IS NULL",
    };
    let query = format!(
        "SELECT c.*, a.owner AS holder_id, s.site
         FROM charges c JOIN accounts a ON a.id = c.account_id JOIN sites s USING (station_id)
         WHERE entry_id > $1 AND {of_holder} ORDER BY entry_id LIMIT $2"
    );
    let query = sqlx::query_as(AssertSqlSafe(query)).bind(page.after).bind(page.limit());
    Ok(query.bind(holder.map(|id| id.to_string())).fetch_all(database).await?)
}

#[derive(sqlx::FromRow)]
pub(super) struct Summary {
    pub(super) pending: i64,
    pub(super) charged: i64,
    pub(super) held: i64,
    pub(super) list_minor: i64,
    pub(super) receivable_minor: i64,
    pub(super) revenue_minor: i64,
    pub(super) balanced: bool,
}

/// One statement, and so one snapshot. It reads the whole ledger.
pub(super) async fn summary(database: &PgPool) -> Result<Summary> {
    Ok(sqlx::query_as(
        "WITH entries AS (
             SELECT entry_id, sum(amount_minor) AS total,
                    sum(amount_minor) FILTER (WHERE kind = 'receivable') AS debited,
                    -sum(amount_minor) FILTER (WHERE kind = 'revenue') AS credited,
                    min(account_id) FILTER (WHERE kind = 'receivable') AS debtor
             FROM ledger_lines LEFT JOIN accounts ON id = account_id
             GROUP BY entry_id
         )
         SELECT (SELECT count(*) FROM pending) AS pending,
                (SELECT count(*) FROM holds) AS held,
                count(c.entry_id) AS charged,
                coalesce(sum(c.amount_minor), 0)::bigint AS list_minor,
                coalesce(sum(debited), 0)::bigint AS receivable_minor,
                coalesce(sum(credited), 0)::bigint AS revenue_minor,
                coalesce(bool_and((
                    total = 0 AND debtor = c.account_id
                    AND debited = c.amount_minor AND credited = c.amount_minor
                ) IS TRUE), true) AS balanced
         FROM charges c FULL JOIN entries USING (entry_id)",
    )
    .fetch_one(database)
    .await?)
}
