//! The device feed: an outbox of what clearing must know about each OBU.

use jiff::Timestamp;
use jiff_sqlx::ToSqlx;
use sqlx::{PgConnection, PgPool};
use uuid::Uuid;
use wayside_etc::VehicleClass;
use wayside_proto::{registration_authority::v1 as wire, time, types::v1::ObuId};
use wayside_runtime::{Error, Field, Result};

use crate::obu::Order;

const BATCH: i64 = 1000;

pub(crate) struct Change<'a> {
    pub(crate) order: &'a Order,
    pub(crate) effective_at: Timestamp,
    pub(crate) contract_ends_at: Timestamp,
    pub(crate) holder_id: Uuid,
    pub(crate) class: VehicleClass,
}

/// Call this last in a transaction: other writers wait from here until the commit.
pub(crate) async fn append(transaction: &mut PgConnection, change: &Change<'_>) -> Result<()> {
    let contract = &change.order.contract;
    sqlx::query(
        "WITH head AS (UPDATE device_feed_head SET position = position + 1 RETURNING position)
         INSERT INTO device_feed (position, issuer_id, contract_serial, effective_at,
                                  contract_ends_at, holder_id, vehicle_id, class, key_version)
         SELECT position, $1, $2, $3, $4, $5, $6, $7, $8 FROM head",
    )
    .bind(contract.obu.issuer.0)
    .bind(contract.obu.serial.0)
    .bind(change.effective_at.to_sqlx())
    .bind(change.contract_ends_at.to_sqlx())
    .bind(change.holder_id)
    .bind(change.order.vehicle_id)
    .bind(i16::from(change.class.0))
    .bind(i16::from(contract.key_version.0))
    .execute(transaction)
    .await?;
    Ok(())
}

#[derive(sqlx::FromRow)]
struct Row {
    position: i64,
    issuer_id: Vec<u8>,
    contract_serial: Vec<u8>,
    effective_at: jiff_sqlx::Timestamp,
    contract_ends_at: jiff_sqlx::Timestamp,
    holder_id: Uuid,
    vehicle_id: Uuid,
    class: i16,
    key_version: i16,
}

pub(crate) async fn read(
    database: &PgPool,
    request: wire::ReadDeviceFeedRequest,
) -> Result<wire::ReadDeviceFeedResponse> {
    let after = i64::try_from(request.after).field("after")?;
    let head: i64 =
        sqlx::query_scalar("SELECT position FROM device_feed_head").fetch_one(database).await?;
    // The register was restored to an earlier point than its reader. Going on would skip changes.
    if after > head {
        return Err(Error::Precondition(format!(
            "the device feed ends at {head}, before the cursor {after}"
        )));
    }
    let rows: Vec<Row> =
        sqlx::query_as("SELECT * FROM device_feed WHERE position > $1 ORDER BY position LIMIT $2")
            .bind(after)
            .bind(BATCH)
            .fetch_all(database)
            .await?;
    let changes = rows.into_iter().map(|row| wire::DeviceChange {
        position: row.position.unsigned_abs(),
        obu: Some(ObuId { issuer_id: row.issuer_id, contract_serial: row.contract_serial }),
        effective_at: Some(time::to_wire(row.effective_at.to_jiff())),
        contract_ends_at: Some(time::to_wire(row.contract_ends_at.to_jiff())),
        holder_id: row.holder_id.to_string(),
        vehicle_id: row.vehicle_id.to_string(),
        vehicle_class: row.class.unsigned_abs().into(),
        key_version: row.key_version.unsigned_abs().into(),
    });
    Ok(wire::ReadDeviceFeedResponse { changes: changes.collect() })
}
