use std::collections::HashMap;

use anyhow::Context;
use jiff_sqlx::ToSqlx;
use sqlx::{PgConnection, PgExecutor};
use uuid::Uuid;
use wayside_etc::{KeyVersion, PlateColour, VehicleClass};
use wayside_proto::registration_authority::v1::JobKind;
use wayside_runtime::{Name, Result, database::byte};

use super::{Changes, Job, State};

#[derive(sqlx::FromRow)]
struct Row {
    id: i64,
    obu: Uuid,
    kind: String,
    desk: String,
    state: State,
    failure: String,
    key_version: Option<i16>,
    expires_on: Option<jiff_sqlx::Date>,
    plate: Option<String>,
    plate_colour: Option<i16>,
    class: Option<i16>,
}

impl Row {
    fn into_job(self) -> Result<Job> {
        let code = |stored: Option<i16>| stored.map(byte).transpose();
        let changes = Changes {
            key_version: code(self.key_version)?.map(KeyVersion),
            expires_on: self.expires_on.map(jiff_sqlx::Date::to_jiff),
            plate: self.plate,
            plate_colour: code(self.plate_colour)?.map(PlateColour),
            class: code(self.class)?.map(VehicleClass),
        };
        let kind = JobKind::from_str_name(&self.kind).context("a job is of an unknown kind")?;
        Ok(Job {
            id: self.id,
            kind,
            desk: self.desk,
            state: self.state,
            failure: self.failure,
            changes,
        })
    }
}

pub(crate) async fn insert(
    transaction: &mut PgConnection,
    obu: Uuid,
    kind: JobKind,
    desk: &Name,
    changes: &Changes,
) -> Result<()> {
    sqlx::query(
        "INSERT INTO jobs (obu, kind, desk, key_version, expires_on, plate, plate_colour, class)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8)",
    )
    .bind(obu)
    .bind(kind.as_str_name())
    .bind(desk.as_str())
    .bind(changes.key_version.map(|it| i16::from(it.0)))
    .bind(changes.expires_on.map(ToSqlx::to_sqlx))
    .bind(&changes.plate)
    .bind(changes.plate_colour.map(|it| i16::from(it.0)))
    .bind(changes.class.map(|it| i16::from(it.0)))
    .execute(transaction)
    .await?;
    Ok(())
}

/// Each OBU's last job, which is its open one if it has one.
pub(crate) async fn latest_of(
    database: impl PgExecutor<'_>,
    obus: &[Uuid],
) -> Result<HashMap<Uuid, Job>> {
    let select = "SELECT DISTINCT ON (obu) * FROM jobs WHERE obu = ANY($1) ORDER BY obu, id DESC";
    let rows: Vec<Row> = sqlx::query_as(select).bind(obus).fetch_all(database).await?;
    rows.into_iter().map(|row| Ok((row.obu, row.into_job()?))).collect()
}

pub(crate) async fn latest(database: impl PgExecutor<'_>, obu: Uuid) -> Result<Job> {
    Ok(latest_of(database, &[obu]).await?.remove(&obu).context("an OBU has no job")?)
}

/// Does nothing to a job that has ended.
pub(crate) async fn set_state(database: impl PgExecutor<'_>, id: i64, state: State) -> Result<()> {
    let update = sqlx::query("UPDATE jobs SET state = $2, failure = '' WHERE id = $1 AND is_open");
    update.bind(id).bind(state).execute(database).await?;
    Ok(())
}

pub(crate) async fn note_failure(
    database: impl PgExecutor<'_>,
    id: i64,
    failure: &str,
) -> Result<()> {
    let update = sqlx::query("UPDATE jobs SET failure = $2 WHERE id = $1 AND is_open");
    update.bind(id).bind(failure).execute(database).await?;
    Ok(())
}

pub(crate) async fn move_to(transaction: &mut PgConnection, id: i64, desk: &Name) -> Result<()> {
    let update = sqlx::query("UPDATE jobs SET desk = $2 WHERE id = $1");
    update.bind(id).bind(desk.as_str()).execute(transaction).await?;
    Ok(())
}

pub(crate) async fn withdraw(transaction: &mut PgConnection, obu: Uuid) -> Result<()> {
    let update = sqlx::query("UPDATE jobs SET state = 'withdrawn' WHERE obu = $1 AND is_open");
    update.bind(obu).execute(transaction).await?;
    Ok(())
}
