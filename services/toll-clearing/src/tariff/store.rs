use jiff::Timestamp;
use jiff_sqlx::ToSqlx;
use sqlx::{AssertSqlSafe, PgConnection, PgPool};
use wayside_runtime::{Error, Person, Result, page::Page};

/// Held by an import, so that imports take turns. The number is arbitrary.
const IMPORT_LOCK: i64 = 0x5741_5953_4944_4502;
const COLUMNS: &str =
    "version, effective_at, published_at, digest, rules, corrects, published_by, approved_by";

/// A tariff without its content.
#[derive(sqlx::FromRow)]
pub(super) struct Row {
    pub(super) version: i32,
    pub(super) effective_at: jiff_sqlx::Timestamp,
    pub(super) published_at: jiff_sqlx::Timestamp,
    pub(super) digest: Vec<u8>,
    pub(super) rules: String,
    pub(super) corrects: Option<i32>,
    pub(super) published_by: String,
    pub(super) approved_by: Option<String>,
}

pub(super) async fn lock(transaction: &mut PgConnection) -> Result<()> {
    sqlx::query("SELECT pg_advisory_xact_lock($1)").bind(IMPORT_LOCK).execute(transaction).await?;
    Ok(())
}

/// The one in force at `time`, if any is, and each that will be. In order of their start.
pub(super) async fn since(connection: &mut PgConnection, time: Timestamp) -> Result<Vec<Row>> {
    let select = format!(
        "SELECT DISTINCT ON (effective_at) {COLUMNS} FROM tariffs
         WHERE effective_at >= (SELECT coalesce(max(effective_at), '-infinity') FROM tariffs WHERE effective_at <= $1)
         ORDER BY effective_at, version DESC"
    );
    Ok(sqlx::query_as(AssertSqlSafe(select)).bind(time.to_sqlx()).fetch_all(connection).await?)
}

pub(super) async fn get(connection: &mut PgConnection, version: u32) -> Result<Row> {
    let select =
        sqlx::query_as(AssertSqlSafe(format!("SELECT {COLUMNS} FROM tariffs WHERE version = $1")));
    let row = select.bind(i64::from(version)).fetch_optional(connection).await?;
    row.ok_or_else(|| Error::NotFound(format!("there is no tariff {version}")))
}

pub(super) async fn list(database: &PgPool, page: &Page<i32>) -> Result<Vec<Row>> {
    let select = AssertSqlSafe(format!(
        "SELECT {COLUMNS} FROM tariffs WHERE version > $1 ORDER BY version LIMIT $2"
    ));
    Ok(sqlx::query_as(select).bind(page.after).bind(page.limit()).fetch_all(database).await?)
}

pub(super) async fn content(connection: &mut PgConnection, version: i32) -> Result<String> {
    Ok(sqlx::query_scalar("SELECT content FROM tariffs WHERE version = $1")
        .bind(version)
        .fetch_one(connection)
        .await?)
}

pub(super) async fn publish(
    transaction: &mut PgConnection,
    effective_at: Timestamp,
    (content, digest, rules): (&str, &[u8], &str),
    corrects: Option<i32>,
    person: &Person,
) -> Result<Row> {
    let insert = sqlx::query_as(AssertSqlSafe(format!(
        "INSERT INTO tariffs (version, effective_at, content, digest, rules, corrects, published_by, approved_by)
         SELECT coalesce(max(version), 0) + 1, $1, $2, $3, $4, $5, $6, nullif($7, $6) FROM tariffs RETURNING {COLUMNS}"
    )));
    Ok(insert
        .bind(effective_at.to_sqlx())
        .bind(content)
        .bind(digest)
        .bind(rules)
        .bind(corrects)
        .bind(&person.name)
        .bind(&person.approver)
        .fetch_one(transaction)
        .await?)
}
