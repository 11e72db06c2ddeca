use jiff::Timestamp;
use jiff_sqlx::ToSqlx;
use sqlx::{PgConnection, PgExecutor, PgPool};
use uuid::Uuid;
use wayside_runtime::{
    Error, Result,
    database::{column, violated_constraint},
};

use super::{Vehicle, search::fold};

/// What a row of facts says of itself.
pub(crate) struct Change {
    pub(crate) effective_at: Timestamp,
    pub(crate) by: String,
    pub(crate) note: String,
}

pub(super) async fn insert(
    transaction: &mut PgConnection,
    vehicles: &[Vehicle],
    change: &Change,
) -> Result<()> {
    sqlx::query("INSERT INTO vehicles SELECT *, $4 FROM unnest($1, $2, $3)")
        .bind(column(vehicles, |it| it.id))
        .bind(column(vehicles, |it| &it.vin))
        .bind(column(vehicles, |it| &it.chassis_number))
        .bind(change.effective_at.to_sqlx())
        .execute(&mut *transaction)
        .await
        .map_err(|error| {
            let exists =
                |what| Error::AlreadyExists(format!("a vehicle with this {what} is registered"));
            match violated_constraint(&error) {
                Some("vin_is_unique") => exists("VIN"),
                Some("chassis_number_is_unique") => exists("chassis number"),
                _ => error.into(),
            }
        })?;
    add_facts(transaction, vehicles, change).await
}

/// Makes changes to a vehicle, its OBUs and their jobs take turns, until the commit.
pub(crate) async fn lock(transaction: &mut PgConnection, id: Uuid) -> Result<()> {
    let lock = sqlx::query("SELECT pg_advisory_xact_lock(hashtextextended($1::text, 0))");
    lock.bind(id).execute(transaction).await?;
    Ok(())
}

pub(crate) async fn add_facts(
    transaction: &mut PgConnection,
    vehicles: &[Vehicle],
    change: &Change,
) -> Result<()> {
    sqlx::query(
        "INSERT INTO vehicle_facts (effective_at, changed_by, note, vehicle_id, status, holder_id, plate, plate_key,
                                    plate_colour, class, make, model, model_year, colour, first_registered_on)
         SELECT $1, $2, $3, * FROM unnest($4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15)",
    )
    .bind(change.effective_at.to_sqlx())
    .bind(&change.by)
    .bind(&change.note)
    .bind(column(vehicles, |it| it.id))
    .bind(column(vehicles, |it| it.status))
    .bind(column(vehicles, |it| it.holder_id))
    .bind(column(vehicles, |it| &it.plate))
    .bind(column(vehicles, |it| it.plate.as_deref().map(fold)))
    .bind(column(vehicles, |it| it.plate_colour))
    .bind(column(vehicles, |it| it.class))
    .bind(column(vehicles, |it| &it.make))
    .bind(column(vehicles, |it| &it.model))
    .bind(column(vehicles, |it| it.model_year))
    .bind(column(vehicles, |it| &it.colour))
    .bind(column(vehicles, |it| it.first_registered_on))
    .execute(transaction)
    .await?;
    Ok(())
}

pub(crate) async fn get(database: impl PgExecutor<'_>, id: Uuid) -> Result<Vehicle> {
    get_many(database, &[id])
        .await?
        .pop()
        .ok_or_else(|| Error::NotFound(format!("there is no vehicle {id}")))
}

/// As they are now, in order of their ids.
pub(crate) async fn get_many(database: impl PgExecutor<'_>, ids: &[Uuid]) -> Result<Vec<Vehicle>> {
    let select = sqlx::query_as(
        "SELECT * FROM vehicle_records WHERE id = ANY($1) AND until IS NULL ORDER BY id",
    );
    Ok(select.bind(ids).fetch_all(database).await?)
}

/// Those that have one of these VINs or chassis numbers.
pub(super) async fn known_by(
    connection: &mut PgConnection,
    numbers: &[&str],
) -> Result<Vec<Vehicle>> {
    let select = sqlx::query_scalar(
        "SELECT id FROM vehicles WHERE vin = ANY($1) UNION SELECT id FROM vehicles WHERE chassis_number = ANY($1)",
    );
    let ids = select.bind(numbers).fetch_all(&mut *connection).await?;
    get_many(connection, &ids).await
}

/// As it was at `time`, or as it was first registered if that is later.
pub(crate) async fn as_of(database: &PgPool, id: Uuid, time: Timestamp) -> Result<Vehicle> {
    let select = sqlx::query_as(
        "SELECT * FROM vehicle_records WHERE id = $1 AND effective_at <= greatest($2, registered_at)
         ORDER BY effective_at DESC LIMIT 1",
    );
    Ok(select.bind(id).bind(time.to_sqlx()).fetch_one(database).await?)
}

/// Later facts would not know of a change that was put before them.
pub(super) async fn last_change(transaction: &mut PgConnection, id: Uuid) -> Result<Timestamp> {
    let select = sqlx::query_scalar(
        "SELECT greatest((SELECT max(effective_at) FROM vehicle_facts WHERE vehicle_id = $1),
                         (SELECT max(effective_at) FROM device_feed WHERE vehicle_id = $1 AND effective_at <= now()))",
    );
    Ok(jiff_sqlx::Timestamp::to_jiff(select.bind(id).fetch_one(transaction).await?))
}
