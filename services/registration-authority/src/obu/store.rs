use jiff_sqlx::ToSqlx;
use sqlx::{PgConnection, PgExecutor, PgPool};
use uuid::Uuid;
use wayside_etc::{KeyVersion, ObuId, files::SystemFile};
use wayside_runtime::{
    Error, Result,
    database::{byte, violated_constraint},
    page::Page,
};

use super::{CONTRACT_TYPE, Obu};
use crate::vehicle;

#[derive(sqlx::FromRow)]
struct Row {
    id: Uuid,
    issuer_id: Vec<u8>,
    contract_serial: Vec<u8>,
    vehicle_id: Uuid,
    key_version: i16,
    signed_on: jiff_sqlx::Date,
    expires_on: jiff_sqlx::Date,
    transport_key: String,
    chip_serial: Option<[u8; 4]>,
    issued_at: Option<jiff_sqlx::Timestamp>,
    cancelled_at: Option<jiff_sqlx::Timestamp>,
}

impl Row {
    fn into_obu(self) -> Result<Obu> {
        Ok(Obu {
            id: self.id,
            contract: SystemFile {
                obu: ObuId::from_slices(&self.issuer_id, &self.contract_serial)
                    .map_err(Error::internal)?,
                contract_type: CONTRACT_TYPE,
                key_version: KeyVersion(byte(self.key_version)?),
                signed_on: self.signed_on.to_jiff(),
                expires_on: self.expires_on.to_jiff(),
            },
            vehicle_id: self.vehicle_id,
            transport_key: self.transport_key.parse().map_err(Error::internal)?,
            chip_serial: self.chip_serial,
            issued: self.issued_at.is_some(),
            cancelled: self.cancelled_at.is_some(),
        })
    }
}

fn all(rows: Vec<Row>) -> Result<Vec<Obu>> {
    rows.into_iter().map(Row::into_obu).collect()
}

pub(super) async fn insert(transaction: &mut PgConnection, obu: &Obu) -> Result<()> {
    let contract = &obu.contract;
    sqlx::query(
        "INSERT INTO obus (id, issuer_id, contract_serial, vehicle_id, key_version,
                           signed_on, expires_on, transport_key)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8)",
    )
    .bind(obu.id)
    .bind(contract.obu.issuer.0)
    .bind(contract.obu.serial.0)
    .bind(obu.vehicle_id)
    .bind(i16::from(contract.key_version.0))
    .bind(contract.signed_on.to_sqlx())
    .bind(contract.expires_on.to_sqlx())
    .bind(obu.transport_key.as_str())
    .execute(transaction)
    .await?;
    Ok(())
}

/// Stores what a job or a cancellation has changed. The vehicle must be locked.
pub(crate) async fn update(transaction: &mut PgConnection, obu: &Obu) -> Result<()> {
    sqlx::query(
        "UPDATE obus SET key_version = $2, expires_on = $3, chip_serial = $4,
                         issued_at = coalesce(issued_at, CASE WHEN $5 THEN now() END),
                         cancelled_at = coalesce(cancelled_at, CASE WHEN $6 THEN now() END)
         WHERE id = $1",
    )
    .bind(obu.id)
    .bind(i16::from(obu.contract.key_version.0))
    .bind(obu.contract.expires_on.to_sqlx())
    .bind(obu.chip_serial)
    .bind(obu.issued)
    .bind(obu.cancelled)
    .execute(transaction)
    .await
    .map_err(|error| match violated_constraint(&error) {
        Some("one_order_per_chip") => {
            Error::Precondition("this OBU belongs to another order".into())
        }
        _ => error.into(),
    })?;
    Ok(())
}

pub(crate) async fn find(database: impl PgExecutor<'_>, id: ObuId) -> Result<Option<Obu>> {
    let row = sqlx::query_as("SELECT * FROM obus WHERE (issuer_id, contract_serial) = ($1, $2)")
        .bind(id.issuer.0)
        .bind(id.serial.0)
        .fetch_optional(database)
        .await?;
    row.map(Row::into_obu).transpose()
}

pub(crate) async fn get(database: impl PgExecutor<'_>, id: ObuId) -> Result<Obu> {
    find(database, id).await?.ok_or_else(|| Error::NotFound(format!("there is no OBU {id}")))
}

/// Locks the OBU's vehicle, and returns the OBU as it is from then on.
pub(crate) async fn lock(transaction: &mut PgConnection, id: ObuId) -> Result<Obu> {
    let vehicle_id = get(&mut *transaction, id).await?.vehicle_id;
    vehicle::store::lock(transaction, vehicle_id).await?;
    get(transaction, id).await
}

/// The one in use and the one on order, if the vehicle has them.
pub(crate) async fn live_of(transaction: &mut PgConnection, vehicle: Uuid) -> Result<Vec<Obu>> {
    let select =
        sqlx::query_as("SELECT * FROM obus WHERE vehicle_id = $1 AND cancelled_at IS NULL");
    all(select.bind(vehicle).fetch_all(transaction).await?)
}

/// For each vehicle the one in use, or else the one that was ordered last.
pub(crate) async fn current_of(database: &PgPool, vehicles: &[Uuid]) -> Result<Vec<Obu>> {
    let select = sqlx::query_as(
        "SELECT DISTINCT ON (vehicle_id) * FROM obus WHERE vehicle_id = ANY($1)
         ORDER BY vehicle_id, issued_at IS NOT NULL AND cancelled_at IS NULL DESC, ordered_at DESC",
    );
    all(select.bind(vehicles).fetch_all(database).await?)
}

/// One or none.
pub(crate) async fn in_use_at(
    database: &PgPool,
    vehicle: Uuid,
    time: jiff::Timestamp,
) -> Result<Vec<Obu>> {
    let select = sqlx::query_as(
        "SELECT * FROM obus WHERE vehicle_id = $1 AND issued_at <= $2 AND (cancelled_at > $2) IS NOT FALSE LIMIT 1",
    );
    all(select.bind(vehicle).bind(time.to_sqlx()).fetch_all(database).await?)
}

pub(super) async fn list(
    database: &PgPool,
    vehicle: Option<Uuid>,
    page: &Page<Uuid>,
) -> Result<Vec<Obu>> {
    // A statement for each, since one plan cannot suit both.
    let select = sqlx::query_as(match vehicle {
        Some(_) => "SELECT * FROM obus WHERE id > $1 AND vehicle_id = $3 ORDER BY id LIMIT $2",
        None => "SELECT * FROM obus WHERE id > $1 ORDER BY id LIMIT $2",
    });
    all(select.bind(page.after).bind(page.limit()).bind(vehicle).fetch_all(database).await?)
}

/// For a chip that does not name its OBU: the issue or void at `desk` that is tied to it, or
/// else the oldest order that has no chip and whose transport key it has not refused.
pub(crate) async fn order_for_blank(
    database: &PgPool,
    desk: &str,
    chip: [u8; 4],
) -> Result<Option<Obu>> {
    let select = sqlx::query_as(
        "SELECT o.* FROM jobs j JOIN obus o ON o.id = j.obu
         WHERE is_open AND desk = $1 AND kind IN ('JOB_KIND_ISSUE', 'JOB_KIND_VOID')
           AND coalesce(chip_serial = $2, transport_key NOT IN (
               SELECT transport_key FROM refused_keys WHERE chip_serial = $2
           ))
         ORDER BY chip_serial IS NULL, j.id LIMIT 1",
    );
    select.bind(desk).bind(chip).fetch_optional(database).await?.map(Row::into_obu).transpose()
}

/// Notes that the OBU's chip has refused its transport key.
pub(crate) async fn note_refusal(transaction: &mut PgConnection, obu: &Obu) -> Result<()> {
    let insert = sqlx::query("INSERT INTO refused_keys VALUES ($1, $2) ON CONFLICT DO NOTHING");
    insert.bind(obu.chip_serial).bind(obu.transport_key.as_str()).execute(transaction).await?;
    Ok(())
}
