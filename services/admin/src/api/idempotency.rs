//! `Idempotency-Key`: a change that is sent again gets its first answer, for a day.

use std::time::Duration;

use axum::http::StatusCode;
use serde_json::json;
use sqlx::PgPool;
use wayside_runtime::{Field, Line, Person};

use super::{Call, Content, Reply};
use crate::{
    Admin,
    audit::Entry,
    problem::{Problem, Result},
};

const HEADER: &str = "Idempotency-Key";
/// How long a repeat waits for the request that is ahead of it.
const PAUSE: Duration = Duration::from_millis(50);
const PAUSES: usize = 200;

/// A request that fails gives its key back.
pub(super) async fn once<F: Future<Output = Result<Reply>>>(
    admin: &Admin,
    person: &Person,
    mut call: Call,
    change: impl FnOnce(Call) -> F,
) -> Result<Reply> {
    let Some(key) = call.idempotency_key.take().filter(|_| call.operation.takes_idempotency_key())
    else {
        return change(call).await;
    };
    let Line::<100>(key) = key.trim_matches('"').parse().field(HEADER)?;
    // Clearing keeps the keys of payments and decisions for good, in the commit that applies them.
    if call.operation.field("idempotency_key").is_some() {
        call.fields.entry("idempotency_key").or_insert_with(|| key.clone().into());
    }
    let label = json!(["answer", person.name, key]).to_string();
    if let Some(sealed) = claim(&admin.database, &person.name, &key, &call.digest()).await? {
        let (status, value) = serde_json::from_slice(&admin.channels.open(label, sealed).await?)
            .map_err(Problem::internal)?;
        let status = StatusCode::from_u16(status).map_err(Problem::internal)?;
        Entry::of(person, &call).about(&value).record(admin, "seen").await?;
        return Ok(Reply { status, content: Content::Json(value), is_replayed: true });
    }
    let outcome = change(call).await;
    let answer = outcome
        .as_ref()
        .ok()
        .map(|reply| json!([reply.status.as_u16(), reply.content.json()]).to_string());
    let kept = async {
        let (statement, sealed) = match answer {
            Some(answer) => (
                "UPDATE idempotency_keys SET sealed_answer = $3 WHERE (person, key) = ($1, $2)",
                admin.channels.seal(label, answer.into()).await?,
            ),
            None => ("DELETE FROM idempotency_keys WHERE (person, key) = ($1, $2)", Vec::new()),
        };
        Result::<_>::Ok(
            sqlx::query(statement)
                .bind(&person.name)
                .bind(&key)
                .bind(sealed)
                .execute(&admin.database)
                .await?,
        )
    };
    // The key then stays taken, and a repeat is told that the outcome is unknown.
    kept.await.ok();
    outcome
}

/// Takes the key, or returns the sealed answer of the request that has had it.
async fn claim(
    database: &PgPool,
    person: &str,
    key: &str,
    digest: &[u8],
) -> Result<Option<Vec<u8>>> {
    for _ in 0..PAUSES {
        let insert =
            sqlx::query("INSERT INTO idempotency_keys VALUES ($1, $2, $3) ON CONFLICT DO NOTHING");
        if insert.bind(person).bind(key).bind(digest).execute(database).await?.rows_affected() == 1
        {
            return Ok(None);
        }
        let select = sqlx::query_as(
            "SELECT digest = $3, sealed_answer FROM idempotency_keys WHERE (person, key) = ($1, $2)",
        );
        match select.bind(person).bind(key).bind(digest).fetch_optional(database).await? {
            Some((false, _)) => {
                return Err(Problem::invalid(HEADER, "has been used for another request"));
            }
            Some((true, answer @ Some(_))) => return Ok(answer),
            _ => tokio::time::sleep(PAUSE).await,
        }
    }
    Err(Problem::conflict(
        "a request with this idempotency key is under way, or was cut off: see whether it took effect",
    ))
}

pub(crate) async fn sweep(database: &PgPool) -> wayside_runtime::Result<()> {
    sqlx::query("DELETE FROM idempotency_keys WHERE begun_at < now() - interval '24 hours'")
        .execute(database)
        .await?;
    Ok(())
}
