//! Every question that was answered or refused, in either direction. It cannot be changed.

use sqlx::{PgExecutor, PgPool};
use wayside_eri::EntityId;
use wayside_proto::{
    registration_authority::v1::{self as wire, Question},
    time,
};
use wayside_runtime::{Error, Result, database::violated_constraint, page::Page};

pub(super) struct Entry<'a> {
    pub(super) partner: EntityId,
    pub(super) question: &'a Question,
    pub(super) agreement_id: Option<i64>,
    /// Set if the question was ours.
    pub(super) read_id: Option<i64>,
    pub(super) vehicle: Option<String>,
    pub(super) refusal: Option<&'a str>,
}

/// Fails for a question that is in the log already.
pub(super) async fn append(database: impl PgExecutor<'_>, it: Entry<'_>) -> Result<()> {
    sqlx::query(
        "INSERT INTO cooperation_log (is_ours, authority, question_id, wants_holder, purpose, agreement_id, read_id, vehicle, refusal)
         VALUES ($6 IS NOT NULL, $1, $2, $3, $4, $5, $6, $7, $8)",
    )
    .bind(it.partner.to_string())
    .bind(&it.question.id)
    .bind(it.question.wants_holder)
    .bind(&it.question.purpose)
    .bind(it.agreement_id)
    .bind(it.read_id)
    .bind(it.vehicle)
    .bind(it.refusal.unwrap_or_default())
    .execute(database)
    .await
    .map_err(|error| match violated_constraint(&error) {
        Some("asked_once") => Error::Denied("this question has been asked before".into()),
        _ => error.into(),
    })?;
    Ok(())
}

#[derive(sqlx::FromRow)]
struct Row {
    id: i64,
    at: jiff_sqlx::Timestamp,
    is_ours: bool,
    authority: String,
    wants_holder: bool,
    purpose: String,
    agreement_id: Option<i64>,
    read_id: Option<i64>,
    vehicle: Option<String>,
    refusal: String,
}

pub(in crate::eri) async fn list(
    database: &PgPool,
    request: wire::ListCooperationLogRequest,
) -> Result<wire::ListCooperationLogResponse> {
    let page: Page<i64> = Page::from_wire(request.page)?;
    let select = sqlx::query_as("SELECT * FROM cooperation_log WHERE id > $1 ORDER BY id LIMIT $2");
    let mut rows: Vec<Row> = select.bind(page.after).bind(page.limit()).fetch_all(database).await?;
    let next_page_token = page.finish(&mut rows, |row| row.id);
    let items = rows.into_iter().map(|row| wire::CooperationEntry {
        id: row.id.unsigned_abs(),
        at: Some(time::to_wire(row.at.to_jiff())),
        direction: if row.is_ours { "sent" } else { "received" }.into(),
        authority: row.authority,
        question: if row.wants_holder { "holder" } else { "decipher" }.into(),
        purpose: row.purpose,
        agreement_id: row.agreement_id.map(i64::unsigned_abs),
        read_id: row.read_id.map(i64::unsigned_abs),
        vehicle: row.vehicle.unwrap_or_default(),
        refusal: row.refusal,
    });
    Ok(wire::ListCooperationLogResponse { items: items.collect(), next_page_token })
}
