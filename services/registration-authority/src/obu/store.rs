use jiff_sqlx::ToSqlx;
use sqlx::{PgConnection, PgPool};
use uuid::Uuid;
use wayside_etc::{KeyVersion, ObuId, files::SystemFile};
use wayside_runtime::{
    Error, Result,
    database::{byte, violated_constraint},
};

use super::{CONTRACT_TYPE, Order};

#[derive(sqlx::FromRow)]
struct Row {
    issuer_id: Vec<u8>,
    contract_serial: Vec<u8>,
    vehicle_id: Uuid,
    key_version: i16,
    signed_on: jiff_sqlx::Date,
    expires_on: jiff_sqlx::Date,
    desk: String,
    transport_key: String,
    issued_at: Option<jiff_sqlx::Timestamp>,
}

impl Row {
    fn into_order(self) -> Result<Order> {
        Ok(Order {
            contract: SystemFile {
                obu: ObuId::from_slices(&self.issuer_id, &self.contract_serial)
                    .map_err(Error::internal)?,
                contract_type: CONTRACT_TYPE,
                key_version: KeyVersion(byte(self.key_version)?),
                signed_on: self.signed_on.to_jiff(),
                expires_on: self.expires_on.to_jiff(),
            },
            vehicle_id: self.vehicle_id,
            desk: self.desk.parse().map_err(Error::internal)?,
            transport_key: self.transport_key.parse().map_err(Error::internal)?,
            issued: self.issued_at.is_some(),
        })
    }
}

/// Stores the order, in place of one for the same vehicle that no desk has begun.
pub(super) async fn insert(database: &PgPool, order: &Order) -> Result<()> {
    let contract = &order.contract;
    let stored = sqlx::query(
        "INSERT INTO obus (issuer_id, contract_serial, vehicle_id, key_version,
                           signed_on, expires_on, desk, transport_key)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8)
         ON CONFLICT ON CONSTRAINT one_obu_per_vehicle DO UPDATE
         SET issuer_id = $1, contract_serial = $2, key_version = $4, signed_on = $5,
             expires_on = $6, desk = $7, transport_key = $8, ordered_at = now()
         WHERE obus.chip_serial IS NULL",
    )
    .bind(contract.obu.issuer.0)
    .bind(contract.obu.serial.0)
    .bind(order.vehicle_id)
    .bind(i16::from(contract.key_version.0))
    .bind(contract.signed_on.to_sqlx())
    .bind(contract.expires_on.to_sqlx())
    .bind(order.desk.as_str())
    .bind(order.transport_key.as_str())
    .execute(database)
    .await?;
    if stored.rows_affected() == 0 {
        return Err(Error::AlreadyExists(
            "the vehicle has an OBU, or a desk is writing one".into(),
        ));
    }
    Ok(())
}

pub(super) async fn get(database: &PgPool, obu: ObuId) -> Result<Option<Order>> {
    let row = sqlx::query_as("SELECT * FROM obus WHERE (issuer_id, contract_serial) = ($1, $2)")
        .bind(obu.issuer.0)
        .bind(obu.serial.0)
        .fetch_optional(database)
        .await?;
    row.map(Row::into_order).transpose()
}

pub(crate) async fn of_vehicles(database: &PgPool, vehicles: &[Uuid]) -> Result<Vec<Order>> {
    let select = sqlx::query_as("SELECT * FROM obus WHERE vehicle_id = ANY($1)").bind(vehicles);
    select.fetch_all(database).await?.into_iter().map(Row::into_order).collect()
}

/// Ties the order to one chip. Repeating it for that chip changes nothing.
pub(super) async fn bind_chip(database: &PgPool, obu: ObuId, chip: [u8; 4]) -> Result<()> {
    let bound = sqlx::query(
        "UPDATE obus SET chip_serial = $3
         WHERE (issuer_id, contract_serial) = ($1, $2) AND coalesce(chip_serial, $3) = $3",
    )
    .bind(obu.issuer.0)
    .bind(obu.serial.0)
    .bind(chip)
    .execute(database)
    .await
    .map_err(|error| match violated_constraint(&error) {
        Some("one_order_per_chip") => {
            Error::Precondition("this OBU belongs to another order".into())
        }
        _ => error.into(),
    })?;
    if bound.rows_affected() == 0 {
        return Err(Error::Precondition("this order was begun on another OBU, or replaced".into()));
    }
    Ok(())
}

/// Frees the order from a chip that took no key.
pub(super) async fn unbind_chip(database: &PgPool, obu: ObuId) -> Result<()> {
    sqlx::query(
        "UPDATE obus SET chip_serial = NULL
         WHERE (issuer_id, contract_serial) = ($1, $2) AND issued_at IS NULL",
    )
    .bind(obu.issuer.0)
    .bind(obu.serial.0)
    .execute(database)
    .await?;
    Ok(())
}

/// False if it was marked before.
pub(super) async fn mark_issued(connection: &mut PgConnection, obu: ObuId) -> Result<bool> {
    let marked = sqlx::query(
        "UPDATE obus SET issued_at = now()
         WHERE (issuer_id, contract_serial) = ($1, $2) AND issued_at IS NULL",
    )
    .bind(obu.issuer.0)
    .bind(obu.serial.0)
    .execute(connection)
    .await?;
    Ok(marked.rows_affected() == 1)
}
