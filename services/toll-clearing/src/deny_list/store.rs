use sqlx::{PgConnection, PgExecutor, PgPool};
use wayside_etc::ObuId;
use wayside_runtime::{Result, database::column};

use super::{Cause, Version};

/// Held by a change, so that versions are committed in order. The number is arbitrary.
const CHANGE_LOCK: i64 = 0x5741_5953_4944_4503;

pub(super) type Packed = [u8; ObuId::LENGTH];

pub(crate) async fn newest(database: impl PgExecutor<'_>) -> Result<Version> {
    let select = sqlx::query_as("SELECT * FROM deny_list_versions ORDER BY version DESC LIMIT 1");
    Ok(select.fetch_one(database).await?)
}

pub(super) async fn version(database: &PgPool, version: u64) -> Result<Option<Version>> {
    let select = sqlx::query_as("SELECT * FROM deny_list_versions WHERE version = $1");
    Ok(select.bind(version.cast_signed()).fetch_optional(database).await?)
}

/// Makes a new version, unless nothing changes. No OBU may be in both lists.
pub(crate) async fn change(
    transaction: &mut PgConnection,
    cause: Cause,
    deny: &[ObuId],
    lift: &[ObuId],
) -> Result<()> {
    if deny.is_empty() && lift.is_empty() {
        return Ok(());
    }
    sqlx::query("SELECT pg_advisory_xact_lock($1)")
        .bind(CHANGE_LOCK)
        .execute(&mut *transaction)
        .await?;
    // Subqueries see the table as it was before this statement.
    sqlx::query(
        "WITH next AS MATERIALIZED (
             SELECT next_version(version) AS version, size, changes
             FROM (SELECT * FROM deny_list_versions ORDER BY version DESC LIMIT 1) _
         ), added AS (
             INSERT INTO denials (obu, cause, added_in)
             SELECT DISTINCT given.obu, $1, version FROM next, unnest($2) AS given (obu)
             LEFT JOIN LATERAL (
                 SELECT cause FROM denials WHERE obu = given.obu AND cause = $1 AND lifted_in IS NULL LIMIT 1
             ) standing ON true
             WHERE standing.cause IS NULL
             RETURNING obu, 1 AS step
         ), lifted AS (
             UPDATE denials SET lifted_in = (SELECT version FROM next)
             WHERE obu = ANY($3) AND cause = $1 AND lifted_in IS NULL
             RETURNING obu, -1 AS step
         ), changed AS (
             SELECT count(*) AS count, sum(step) FILTER (WHERE other.cause IS NULL) AS growth
             FROM (TABLE added UNION ALL TABLE lifted) c
             LEFT JOIN LATERAL (
                 SELECT cause FROM denials WHERE obu = c.obu AND cause <> $1 AND lifted_in IS NULL LIMIT 1
             ) other ON true
         )
         INSERT INTO deny_list_versions (version, size, changes)
         SELECT version, size + coalesce(growth, 0), changes + count FROM next, changed WHERE count > 0",
    )
    .bind(cause)
    .bind(column(deny, |obu| obu.to_bytes()))
    .bind(column(lift, |obu| obu.to_bytes()))
    .execute(transaction)
    .await?;
    Ok(())
}

/// The OBUs after `after`, each with whether it is denied at `version`. With `since`,
/// those that changed after it, and otherwise those that are denied.
pub(super) async fn page(
    database: &PgPool,
    since: Option<Version>,
    version: Version,
    after: &[u8],
    limit: i64,
) -> Result<Vec<(Packed, bool)>> {
    let select = match since {
        Some(_) => {
            "WITH changed AS MATERIALIZED (
                 SELECT obu FROM denials WHERE added_in > $4 AND added_in <= $1
                 UNION
                 SELECT obu FROM denials WHERE lifted_in > $4 AND lifted_in <= $1
             )
             SELECT obu, (
                 SELECT count(*) > 0 FROM denials
                 WHERE obu = page.obu AND added_in <= $1 AND (lifted_in > $1) IS NOT FALSE
             ) FROM (SELECT obu FROM changed WHERE obu > $2 ORDER BY obu LIMIT $3) page ORDER BY obu"
        }
        None => {
            // The arithmetic keeps the planner on the primary key, whatever its statistics say.
            "SELECT DISTINCT ON (obu) obu, true FROM denials
             WHERE obu > $2 AND added_in + $4 <= $1 AND (lifted_in > $1) IS NOT FALSE
             ORDER BY obu LIMIT $3"
        }
    };
    let select = sqlx::query_as(select).bind(version.version).bind(after).bind(limit);
    Ok(select.bind(since.map_or(0, |since| since.version)).fetch_all(database).await?)
}

/// Each denied OBU after `after`, its causes, and the version that first denied it.
pub(super) async fn list(
    database: &PgPool,
    after: &[u8],
    limit: i64,
) -> Result<Vec<(Packed, Vec<String>, i64)>> {
    let select = sqlx::query_as(
        "SELECT obu, array_agg(cause ORDER BY cause), min(added_in) FROM denials
         WHERE obu > $1 AND lifted_in IS NULL GROUP BY obu ORDER BY obu LIMIT $2",
    );
    Ok(select.bind(after).bind(limit).fetch_all(database).await?)
}

/// One of `obus` that is denied for another cause than `cause`.
pub(super) async fn denied_otherwise(
    transaction: &mut PgConnection,
    cause: Cause,
    obus: &[ObuId],
) -> Result<Option<(Packed, String)>> {
    let select = sqlx::query_as(
        "SELECT obu, cause FROM denials WHERE obu = ANY($1) AND cause <> $2 AND lifted_in IS NULL LIMIT 1",
    );
    Ok(select
        .bind(column(obus, |obu| obu.to_bytes()))
        .bind(cause)
        .fetch_optional(transaction)
        .await?)
}
