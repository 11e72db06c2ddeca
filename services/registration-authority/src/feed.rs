//! The device feed: an outbox of what clearing must know about each OBU.

use jiff::{Timestamp, civil::Date, tz::Offset};
use jiff_sqlx::ToSqlx;
use sqlx::{PgConnection, PgPool};
use uuid::Uuid;
use wayside_proto::{registration_authority::v1 as wire, time, types::v1::ObuId};
use wayside_runtime::{Error, Field, Result};

use crate::{obu::Obu, vehicle::Status};

const BATCH: i64 = 1000;

/// A lane reckons a contract's days in its own zone, so the feed allows for every zone.
const EARLIEST_ZONE: Offset = Offset::constant(14);
const LATEST_ZONE: Offset = Offset::constant(-12);

/// By the database's clock, so that replicas whose clocks differ still date changes in order.
pub(crate) async fn now(transaction: &mut PgConnection) -> Result<Timestamp> {
    let select = sqlx::query_scalar("SELECT clock_timestamp()");
    Ok(jiff_sqlx::Timestamp::to_jiff(select.fetch_one(transaction).await?))
}

/// Publishes what is true of `obu` and its vehicle from `time` on, or from the start
/// of its contract or its last change if that is later. A cancelled OBU's contract ends there.
///
/// Call this last in a transaction: other writers wait from here until the commit.
pub(crate) async fn append(
    transaction: &mut PgConnection,
    obu: &Obu,
    time: Timestamp,
) -> Result<()> {
    let contract = &obu.contract;
    let start_of = |day: Date, zone: Offset| zone.to_timestamp(day.into()).map_err(Error::internal);
    let effective_at = start_of(contract.signed_on, EARLIEST_ZONE)?.max(time);
    let ends_at = start_of(contract.expires_on.tomorrow().map_err(Error::internal)?, LATEST_ZONE)?;
    sqlx::query(
        "WITH head AS (UPDATE device_feed_head SET position = position + 1 RETURNING position)
         INSERT INTO device_feed (position, issuer_id, contract_serial, effective_at, contract_ends_at,
                                  key_version, cancelled, vehicle_id, holder_id, class, status)
         SELECT position, $1, $2, greatest($3, last), $4, $5, $6, vehicle_id, holder_id, class, status
         FROM head, vehicle_facts,
              (SELECT max(effective_at) FROM device_feed WHERE vehicle_id = $7 AND contract_serial = $2) _ (last)
         WHERE vehicle_id = $7 ORDER BY effective_at DESC LIMIT 1",
    )
    .bind(contract.obu.issuer.0)
    .bind(contract.obu.serial.0)
    .bind(effective_at.to_sqlx())
    .bind(if obu.cancelled { ends_at.min(effective_at) } else { ends_at }.to_sqlx())
    .bind(i16::from(contract.key_version.0))
    .bind(obu.cancelled)
    .bind(obu.vehicle_id)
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
    cancelled: bool,
    status: Status,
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
        cancelled: row.cancelled,
        status: row.status.to_wire(),
    });
    Ok(wire::ReadDeviceFeedResponse { changes: changes.collect() })
}
