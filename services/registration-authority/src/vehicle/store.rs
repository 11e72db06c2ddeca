use sqlx::{AssertSqlSafe, PgConnection, PgExecutor, PgPool};
use uuid::Uuid;
use wayside_runtime::{Error, Result, database::violated_constraint, page::Page};

use super::{HolderChoice, Registration};

/// A vehicle as it is now.
#[derive(sqlx::FromRow)]
pub(crate) struct Vehicle {
    pub(crate) id: Uuid,
    pub(crate) vin: String,
    pub(crate) registered_at: jiff_sqlx::Timestamp,
    pub(crate) plate: Option<String>,
    pub(crate) plate_colour: i16,
    pub(crate) class: Option<i16>,
    pub(crate) holder_id: Option<Uuid>,
    pub(crate) holder_name: Option<String>,
}

const CURRENT: &str = "
    SELECT v.*, f.plate, f.plate_colour, f.class, f.holder_id, h.name AS holder_name
    FROM vehicles v
    CROSS JOIN LATERAL (
        SELECT * FROM vehicle_facts WHERE vehicle_id = v.id ORDER BY effective_at DESC LIMIT 1
    ) f
    LEFT JOIN holders h ON h.id = f.holder_id";

pub(super) async fn insert(database: &PgPool, vehicle: &Registration) -> Result<Uuid> {
    let id = Uuid::now_v7();
    let (holder_id, new_holder) = match &vehicle.holder {
        Some(HolderChoice::Known(id)) => (Some(*id), None),
        Some(HolderChoice::New(name)) => (Some(Uuid::now_v7()), Some(&name.0)),
        None => (None, None),
    };
    sqlx::query(
        "WITH holder AS (INSERT INTO holders (id, name) SELECT $3, $4 WHERE $4 IS NOT NULL),
              vehicle AS (INSERT INTO vehicles (id, vin) VALUES ($1, $2))
         INSERT INTO vehicle_facts (vehicle_id, effective_at, holder_id, plate, plate_colour, class)
         VALUES ($1, now(), $3, $5, $6, $7)",
    )
    .bind(id)
    .bind(&vehicle.vin.0)
    .bind(holder_id)
    .bind(new_holder)
    .bind(vehicle.plate.as_ref().map(|plate| &plate.0))
    .bind(i16::from(vehicle.plate_colour.0))
    .bind(vehicle.class.map(|class| i16::from(class.0)))
    .execute(database)
    .await
    .map_err(|error| match violated_constraint(&error) {
        Some("vin_is_unique") => {
            Error::AlreadyExists("a vehicle with this VIN is registered".into())
        }
        Some("holder_exists") => Error::invalid("holder_id", "names no holder in the register"),
        _ => error.into(),
    })?;
    Ok(id)
}

/// Makes changes to a vehicle, its OBUs and their jobs take turns, until the commit.
pub(crate) async fn lock(transaction: &mut PgConnection, id: Uuid) -> Result<()> {
    let lock = sqlx::query("SELECT pg_advisory_xact_lock(hashtextextended($1::text, 0))");
    lock.bind(id).execute(transaction).await?;
    Ok(())
}

/// Records what is true of the vehicle from now on.
pub(crate) async fn add_facts(transaction: &mut PgConnection, vehicle: &Vehicle) -> Result<()> {
    sqlx::query(
        "INSERT INTO vehicle_facts (vehicle_id, effective_at, holder_id, plate, plate_colour, class)
         VALUES ($1, clock_timestamp(), $2, $3, $4, $5)",
    )
    .bind(vehicle.id)
    .bind(vehicle.holder_id)
    .bind(&vehicle.plate)
    .bind(vehicle.plate_colour)
    .bind(vehicle.class)
    .execute(transaction)
    .await?;
    Ok(())
}

pub(crate) async fn get(database: impl PgExecutor<'_>, id: Uuid) -> Result<Vehicle> {
    let query = AssertSqlSafe(format!("{CURRENT} WHERE v.id = $1"));
    let vehicle = sqlx::query_as(query).bind(id).fetch_optional(database).await?;
    vehicle.ok_or_else(|| Error::NotFound(format!("there is no vehicle {id}")))
}

pub(super) async fn list(database: &PgPool, page: &Page<Uuid>) -> Result<Vec<Vehicle>> {
    let query = AssertSqlSafe(format!("{CURRENT} WHERE v.id > $1 ORDER BY v.id LIMIT $2"));
    Ok(sqlx::query_as(query).bind(page.after).bind(page.limit()).fetch_all(database).await?)
}

pub(crate) async fn get_many(database: &PgPool, ids: &[Uuid]) -> Result<Vec<Vehicle>> {
    let query = AssertSqlSafe(format!("{CURRENT} WHERE v.id = ANY($1)"));
    Ok(sqlx::query_as(query).bind(ids).fetch_all(database).await?)
}

/// As it was at `time`, or as it was first registered if that is later.
pub(crate) async fn as_of(database: &PgPool, id: Uuid, time: jiff::Timestamp) -> Result<Vehicle> {
    let select = sqlx::query_as(
        "SELECT v.*, f.plate, f.plate_colour, f.class, f.holder_id, h.name AS holder_name
         FROM vehicles v JOIN vehicle_facts f ON f.vehicle_id = v.id LEFT JOIN holders h ON h.id = f.holder_id
         WHERE v.id = $1 AND effective_at <= greatest($2, registered_at) ORDER BY effective_at DESC LIMIT 1",
    );
    Ok(select.bind(id).bind(jiff_sqlx::Timestamp::from(time)).fetch_one(database).await?)
}
