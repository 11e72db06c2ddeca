use std::collections::HashMap;

use jiff_sqlx::{Timestamp, ToSqlx};
use sqlx::{PgConnection, PgExecutor, PgPool};
use uuid::Uuid;
use wayside_eri::{Count, EntityId};
use wayside_proto::registration_authority::v1::TagState;
use wayside_runtime::{Error, Result, database::column, page::Page};

use super::{Commissioning, Tag};
use crate::eri::{job, stored};

#[derive(sqlx::FromRow)]
struct Row {
    id: Uuid,
    vehicle_id: Uuid,
    vehicle: String,
    state: String,
    cleartext: bool,
    ert_number: Option<String>,
    encipherment_key: Option<Vec<u8>>,
    data: Option<Vec<u8>>,
    last_sequence: Option<i64>,
    sequence_used_by: Option<Timestamp>,
    ordered_at: Timestamp,
    ended_at: Option<Timestamp>,
}

#[derive(sqlx::FromRow)]
struct CommissioningRow {
    id: i64,
    tag_id: Uuid,
    job_id: i64,
    digest: Vec<u8>,
    verification_key: Option<Vec<u8>>,
    signing_key_id: i32,
    encipherment_key_id: Option<i32>,
    pin_id: Option<Uuid>,
    confirmed_at: Option<Timestamp>,
    ended_at: Option<Timestamp>,
}

async fn with_commissionings(connection: &mut PgConnection, rows: Vec<Row>) -> Result<Vec<Tag>> {
    let select = sqlx::query_as("SELECT * FROM commissionings WHERE tag_id = ANY($1) ORDER BY id");
    let found: Vec<CommissioningRow> =
        select.bind(column(&rows, |it| it.id)).fetch_all(connection).await?;
    let mut by_tag: HashMap<_, Vec<_>> = HashMap::new();
    for it in found {
        by_tag.entry(it.tag_id).or_default().push(Commissioning {
            id: it.id,
            job_id: it.job_id,
            digest: it.digest,
            verification_key: it.verification_key,
            signing_key_id: it.signing_key_id.try_into().map_err(Error::internal)?,
            encipherment_key_id: it
                .encipherment_key_id
                .map(u16::try_from)
                .transpose()
                .map_err(Error::internal)?,
            pin_id: it.pin_id,
            confirmed_at: it.confirmed_at.map(Timestamp::to_jiff),
            ended_at: it.ended_at.map(Timestamp::to_jiff),
        });
    }
    let tags = rows.into_iter().map(|it| {
        let sequence = it.last_sequence.and_then(|number| Count::new(number.try_into().ok()?));
        Ok(Tag {
            id: it.id,
            vehicle_id: it.vehicle_id,
            vehicle: it.vehicle.parse().map_err(Error::internal)?,
            state: stored(&it.state, TagState::from_str_name)?,
            cleartext: it.cleartext,
            ert_number: it.ert_number,
            encipherment_key: it.encipherment_key,
            data: it.data,
            mark: sequence.zip(it.sequence_used_by.map(Timestamp::to_jiff)),
            ordered_at: it.ordered_at.to_jiff(),
            ended_at: it.ended_at.map(Timestamp::to_jiff),
            commissionings: by_tag.remove(&it.id).unwrap_or_default(),
        })
    });
    tags.collect()
}

pub(in crate::eri) async fn get(connection: &mut PgConnection, id: Uuid) -> Result<Tag> {
    let rows = sqlx::query_as("SELECT * FROM tags WHERE id = $1")
        .bind(id)
        .fetch_all(&mut *connection)
        .await?;
    with_commissionings(connection, rows)
        .await?
        .pop()
        .ok_or_else(|| Error::NotFound(format!("there is no tag {id}")))
}

/// Oldest first.
pub(in crate::eri) async fn of_vehicles(
    connection: &mut PgConnection,
    vehicles: &[String],
) -> Result<Vec<Tag>> {
    let select = sqlx::query_as("SELECT * FROM tags WHERE vehicle = ANY($1) ORDER BY id");
    let rows = select.bind(vehicles).fetch_all(&mut *connection).await?;
    with_commissionings(connection, rows).await
}

pub(super) async fn list(
    connection: &mut PgConnection,
    vehicle: Option<Uuid>,
    page: &Page<Uuid>,
) -> Result<Vec<Tag>> {
    let select = sqlx::query_as(
        "SELECT * FROM tags WHERE id > $1 AND ($2::uuid IS NULL OR vehicle_id = $2) ORDER BY id LIMIT $3",
    );
    let rows = select
        .bind(page.after)
        .bind(vehicle)
        .bind(page.limit())
        .fetch_all(&mut *connection)
        .await?;
    with_commissionings(connection, rows).await
}

/// Makes work on these vehicles' tags, jobs and reads take turns, until the commit.
pub(in crate::eri) async fn lock_vehicles(
    transaction: &mut PgConnection,
    vehicles: &[String],
) -> Result<()> {
    let lock = sqlx::query(
        "SELECT pg_advisory_xact_lock(key)
         FROM (SELECT DISTINCT hashtextextended(vehicle, 24534) AS key FROM unnest($1) vehicle ORDER BY key) _",
    );
    lock.bind(vehicles).execute(transaction).await?;
    Ok(())
}

/// Locks the tag's vehicle, and returns the tag as it is from then on.
pub(in crate::eri) async fn lock(transaction: &mut PgConnection, id: Uuid) -> Result<Tag> {
    let vehicle = get(transaction, id).await?.vehicle.to_string();
    lock_vehicles(transaction, &[vehicle]).await?;
    get(transaction, id).await
}

pub(super) async fn insert(
    transaction: &mut PgConnection,
    vehicle_id: Uuid,
    vehicle: &str,
    cleartext: bool,
) -> Result<Uuid> {
    let (id, insert) = (
        Uuid::now_v7(),
        sqlx::query(
            "INSERT INTO tags (id, vehicle_id, vehicle, cleartext) VALUES ($1, $2, $3, $4)",
        ),
    );
    insert.bind(id).bind(vehicle_id).bind(vehicle).bind(cleartext).execute(transaction).await?;
    Ok(id)
}

/// Ties an order to the tag that a desk has met, or with nothing unties it.
pub(in crate::eri) async fn tie(
    transaction: &mut PgConnection,
    id: Uuid,
    tag: Option<&Tag>,
) -> Result<()> {
    let (number, key) = tag.map_or((&None, &None), |it| (&it.ert_number, &it.encipherment_key));
    let update =
        sqlx::query("UPDATE tags SET (ert_number, encipherment_key) = ($2, $3) WHERE id = $1");
    update.bind(id).bind(number).bind(key).execute(transaction).await?;
    Ok(())
}

pub(in crate::eri) async fn set_data(database: &PgPool, tag: &Tag) -> Result<()> {
    sqlx::query("UPDATE tags SET data = $2 WHERE id = $1")
        .bind(tag.id)
        .bind(&tag.data)
        .execute(database)
        .await?;
    Ok(())
}

/// Ends a tag that has not ended, with its commissionings and its open job.
pub(in crate::eri) async fn end(
    transaction: &mut PgConnection,
    id: Uuid,
    state: TagState,
) -> Result<()> {
    let ended = sqlx::query(
        "WITH rest AS (UPDATE commissionings SET ended_at = clock_timestamp() WHERE tag_id = $1 AND ended_at IS NULL)
         UPDATE tags SET (state, ended_at) = ($2, clock_timestamp()) WHERE id = $1 AND ended_at IS NULL",
    );
    if ended.bind(id).bind(state.as_str_name()).execute(&mut *transaction).await?.rows_affected()
        == 1
    {
        job::store::cancel(transaction, id).await?;
    }
    Ok(())
}

pub(in crate::eri) async fn set_marks(
    transaction: &mut PgConnection,
    marks: &[(Uuid, (Count, jiff::Timestamp))],
) -> Result<()> {
    sqlx::query(
        "UPDATE tags SET (last_sequence, sequence_used_by) = (number, used_by)
         FROM unnest($1, $2, $3) _ (tag, number, used_by) WHERE id = tag",
    )
    .bind(column(marks, |(id, _)| *id))
    .bind(column(marks, |(_, (number, _))| i64::from(number.get())))
    .bind(column(marks, |(_, (_, time))| time.to_sqlx()))
    .execute(transaction)
    .await?;
    Ok(())
}

/// Each is a tag, a reader and its key.
pub(in crate::eri) async fn readers(
    database: impl PgExecutor<'_>,
    tags: &[Uuid],
) -> Result<Vec<(Uuid, String, Vec<u8>)>> {
    let select = sqlx::query_as(
        "SELECT tag_id, reader, public_key FROM tag_readers WHERE tag_id = ANY($1) ORDER BY reader",
    );
    Ok(select.bind(tags).fetch_all(database).await?)
}

/// Without a key, it removes the reader.
pub(in crate::eri) async fn set_reader(
    database: &PgPool,
    tag: Uuid,
    reader: EntityId,
    key: Option<&[u8]>,
) -> Result<()> {
    let statement = match key {
        Some(_) => {
            "INSERT INTO tag_readers VALUES ($1, $2, $3) ON CONFLICT (tag_id, reader) DO UPDATE SET public_key = $3"
        }
        None => "DELETE FROM tag_readers WHERE (tag_id, reader) = ($1, $2) AND $3::bytea IS NULL",
    };
    sqlx::query(statement).bind(tag).bind(reader.to_string()).bind(key).execute(database).await?;
    Ok(())
}
