use std::collections::HashMap;

use anyhow::Context;
use prost::Message;
use sqlx::{PgConnection, PgExecutor, PgPool};
use uuid::Uuid;
use wayside_eri::Count;
use wayside_proto::registration_authority::v1::{TagJobKind, TagJobState, TagReport};
use wayside_runtime::{Error, Name, Result};

use super::{Job, Order};
use crate::eri::stored;

/// How many vehicles are tried on a tag that cannot be read.
const MAX_CANDIDATES: i64 = 16;

#[derive(sqlx::FromRow)]
struct Row {
    id: i64,
    tag_id: Uuid,
    kind: String,
    desk: String,
    state: String,
    failure: String,
    reader: Option<String>,
    reader_key_id: i32,
    reset_flags: bool,
    challenge: i64,
    pin_ticket: Option<Vec<u8>>,
    report: Option<Vec<u8>>,
}

impl Row {
    fn into_job(self) -> Result<Job> {
        let order = Order {
            kind: stored(&self.kind, TagJobKind::from_str_name)?,
            reader: self.reader.map(|it| it.parse()).transpose().map_err(Error::internal)?,
            reader_key_id: self.reader_key_id.try_into().map_err(Error::internal)?,
            reset_flags: self.reset_flags,
            challenge: Count::new(self.challenge.try_into().map_err(Error::internal)?),
            pin_ticket: self.pin_ticket,
        };
        Ok(Job {
            id: self.id,
            tag_id: self.tag_id,
            desk: self.desk,
            state: stored(&self.state, TagJobState::from_str_name)?,
            failure: self.failure,
            order,
            report: self
                .report
                .as_deref()
                .map(TagReport::decode)
                .transpose()
                .map_err(Error::internal)?,
        })
    }
}

pub(in crate::eri) async fn insert(
    transaction: &mut PgConnection,
    tag: Uuid,
    desk: &Name,
    order: &Order,
) -> Result<i64> {
    Ok(sqlx::query_scalar(
        "INSERT INTO tag_jobs (tag_id, kind, desk, reader, reader_key_id, reset_flags, challenge, pin_ticket)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8) RETURNING id",
    )
    .bind(tag)
    .bind(order.kind.as_str_name())
    .bind(desk.as_str())
    .bind(order.reader.map(|it| it.to_string()))
    .bind(i32::from(order.reader_key_id))
    .bind(order.reset_flags)
    .bind(order.challenge.map_or(0, |it| i64::from(it.get())))
    .bind(&order.pin_ticket)
    .fetch_one(transaction)
    .await?)
}

pub(in crate::eri) async fn get(database: impl PgExecutor<'_>, id: i64) -> Result<Job> {
    let row: Option<Row> = sqlx::query_as("SELECT * FROM tag_jobs WHERE id = $1")
        .bind(id)
        .fetch_optional(database)
        .await?;
    row.ok_or_else(|| Error::NotFound(format!("there is no job {id}")))?.into_job()
}

/// Each tag's last job, which is its open one if it has one.
pub(in crate::eri) async fn latest_of(
    database: impl PgExecutor<'_>,
    tags: &[Uuid],
) -> Result<HashMap<Uuid, Job>> {
    let select = "SELECT DISTINCT ON (tag_id) * FROM tag_jobs WHERE tag_id = ANY($1) ORDER BY tag_id, id DESC";
    let rows: Vec<Row> = sqlx::query_as(select).bind(tags).fetch_all(database).await?;
    rows.into_iter().map(|row| Ok((row.tag_id, row.into_job()?))).collect()
}

pub(in crate::eri) async fn latest(database: impl PgExecutor<'_>, tag: Uuid) -> Result<Job> {
    Ok(latest_of(database, &[tag]).await?.remove(&tag).context("a tag has no job")?)
}

/// Whether any tag at all could have a job at `desk`.
pub(in crate::eri) async fn any_for(database: &PgPool, desk: &Name) -> Result<bool> {
    let select = sqlx::query_scalar(
        "SELECT EXISTS (SELECT FROM tag_jobs WHERE is_open AND desk = $1)
             OR EXISTS (SELECT FROM tag_jobs WHERE state = 'TAG_JOB_STATE_BEGUN')",
    );
    Ok(select.bind(desk.as_str()).fetch_one(database).await?)
}

/// For a tag that cannot say whose it is: the orders at `desk` whose tag is not known yet.
/// One that is begun comes last, since its tag may be on its way back.
pub(in crate::eri) async fn candidates(
    database: &PgPool,
    desk: &Name,
    kind: TagJobKind,
) -> Result<Vec<Job>> {
    let select = sqlx::query_as(
        "SELECT j.* FROM tag_jobs j JOIN tags t ON t.id = j.tag_id
         WHERE is_open AND desk = $1 AND kind = $2 AND ert_number IS NULL
         ORDER BY j.state = 'TAG_JOB_STATE_BEGUN', j.id LIMIT $3",
    );
    let rows: Vec<Row> = select
        .bind(desk.as_str())
        .bind(kind.as_str_name())
        .bind(MAX_CANDIDATES)
        .fetch_all(database)
        .await?;
    rows.into_iter().map(Row::into_job).collect()
}

/// Returns false for a job that has ended or, if it `must_be_waiting`, has been begun.
pub(in crate::eri) async fn begin(
    database: &PgPool,
    id: i64,
    must_be_waiting: bool,
) -> Result<bool> {
    let update = sqlx::query(
        "UPDATE tag_jobs SET (state, failure) = ('TAG_JOB_STATE_BEGUN', '')
         WHERE id = $1 AND is_open AND (state = 'TAG_JOB_STATE_WAITING' OR NOT $2)",
    );
    Ok(update.bind(id).bind(must_be_waiting).execute(database).await?.rows_affected() == 1)
}

/// Does nothing to a job that has ended.
pub(in crate::eri) async fn end(
    database: impl PgExecutor<'_>,
    id: i64,
    state: TagJobState,
    failure: &str,
    report: Option<&TagReport>,
) -> Result<()> {
    let update = sqlx::query(
        "UPDATE tag_jobs SET (state, failure, report, pin_ticket) = ($2, $3, $4, NULL),
                             reader = CASE WHEN pin_ticket IS NULL THEN reader END
         WHERE id = $1 AND is_open",
    );
    let update = update
        .bind(id)
        .bind(state.as_str_name())
        .bind(failure)
        .bind(report.map(Message::encode_to_vec));
    update.execute(database).await?;
    Ok(())
}

pub(in crate::eri) async fn note_failure(database: &PgPool, id: i64, failure: &str) -> Result<()> {
    sqlx::query("UPDATE tag_jobs SET failure = $2 WHERE id = $1 AND is_open")
        .bind(id)
        .bind(failure)
        .execute(database)
        .await?;
    Ok(())
}

/// The first commissioning leaves data to write, and the others nothing.
pub(in crate::eri) async fn finish_if_only_commissioning(
    transaction: &mut PgConnection,
    id: i64,
) -> Result<()> {
    if !get(&mut *transaction, id).await?.order.is_first() {
        end(transaction, id, TagJobState::Done, "", None).await?;
    }
    Ok(())
}

pub(in crate::eri) async fn move_to(
    transaction: &mut PgConnection,
    id: i64,
    desk: &Name,
) -> Result<()> {
    sqlx::query("UPDATE tag_jobs SET desk = $2 WHERE id = $1")
        .bind(id)
        .bind(desk.as_str())
        .execute(transaction)
        .await?;
    Ok(())
}

pub(in crate::eri) async fn cancel(transaction: &mut PgConnection, tag: Uuid) -> Result<()> {
    let last = latest(&mut *transaction, tag).await?;
    end(transaction, last.id, TagJobState::Cancelled, &last.failure, None).await
}
