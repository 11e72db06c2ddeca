use std::time::Duration;

use jiff::Timestamp;
use jiff_sqlx::ToSqlx;
use rcgen::PublicKeyData;
use sqlx::{PgConnection, PgExecutor, PgPool};
use wayside_runtime::{Identity, Result};

use super::Draft;

pub(super) async fn root(database: &PgPool) -> Result<Option<Vec<u8>>> {
    Ok(sqlx::query_scalar("SELECT der FROM root_certificate").fetch_optional(database).await?)
}

pub(super) async fn insert_root(database: &PgPool, der: &[u8]) -> Result<()> {
    let insert = "INSERT INTO root_certificate (der) VALUES ($1) ON CONFLICT DO NOTHING";
    sqlx::query(insert).bind(der).execute(database).await?;
    Ok(())
}

pub(crate) async fn record(executor: impl PgExecutor<'_>, draft: &Draft) -> Result<()> {
    sqlx::query("INSERT INTO certificates (serial, identity, public_key, not_after) VALUES ($1, $2, $3, $4)")
        .bind(draft.serial)
        .bind(draft.identity.to_string())
        .bind(draft.key.der_bytes())
        .bind(draft.not_after.to_sqlx())
        .execute(executor)
        .await?;
    Ok(())
}

/// Stores the signed certificate. False if it was revoked since it was recorded.
pub(super) async fn complete(database: &PgPool, draft: &Draft, der: &[u8]) -> Result<bool> {
    Ok(sqlx::query_scalar(
        "UPDATE certificates SET der = $2 WHERE serial = $1 RETURNING revoked_at IS NULL",
    )
    .bind(draft.serial)
    .bind(der)
    .fetch_one(database)
    .await?)
}

/// A certificate in good standing for the same identity and key as `draft`.
pub(crate) async fn issued_for(
    connection: &mut PgConnection,
    draft: &Draft,
) -> Result<Option<Vec<u8>>> {
    Ok(sqlx::query_scalar(
        "SELECT der FROM certificates
         WHERE identity = $1 AND public_key = $2
           AND der IS NOT NULL AND revoked_at IS NULL AND not_after > now()",
    )
    .bind(draft.identity.to_string())
    .bind(draft.key.der_bytes())
    .fetch_optional(connection)
    .await?)
}

pub(crate) async fn is_in_good_standing(
    connection: &mut PgConnection,
    serial: &[u8],
) -> Result<bool> {
    Ok(sqlx::query_scalar(
        "SELECT EXISTS (SELECT FROM certificates WHERE serial = $1 AND revoked_at IS NULL)",
    )
    .bind(serial)
    .fetch_one(connection)
    .await?)
}

/// One that was never signed counts only while its call may still be running, so that
/// an outage of key management does not use up a gateway's renewals.
pub(crate) async fn count_recent(
    connection: &mut PgConnection,
    identity: &Identity,
    within: Duration,
) -> Result<i64> {
    Ok(sqlx::query_scalar(
        "SELECT count(*) FROM certificates
         WHERE identity = $1 AND recorded_at > $2 AND revoked_at IS NULL
           AND (der IS NOT NULL OR recorded_at > now() - interval '30 seconds')",
    )
    .bind(identity.to_string())
    .bind((Timestamp::now() - within).to_sqlx())
    .fetch_one(connection)
    .await?)
}

pub(crate) async fn revoke_all(connection: &mut PgConnection, identity: &Identity) -> Result<()> {
    sqlx::query(
        "UPDATE certificates SET revoked_at = now() WHERE identity = $1 AND revoked_at IS NULL",
    )
    .bind(identity.to_string())
    .execute(connection)
    .await?;
    Ok(())
}

/// A serial stays on the list for a day past its expiry, for services whose clocks are slow.
pub(crate) async fn revoked_serials(database: &PgPool) -> Result<Vec<Vec<u8>>> {
    Ok(sqlx::query_scalar(
        "SELECT serial FROM certificates
         WHERE revoked_at IS NOT NULL AND der IS NOT NULL AND not_after > now() - interval '1 day'",
    )
    .fetch_all(database)
    .await?)
}
