use std::time::Duration;

use sqlx::PgConnection;
use uuid::Uuid;
use wayside_etc::{ContractSerial, KeyVersion, VehicleClass};
use wayside_proto::{passage::Stage, toll_clearing::v1::HoldReason};
use wayside_runtime::{
    Result,
    database::{byte, column},
};

use super::{CLOCK_ALLOWANCE, Case, Device, EXIT_REPEAT_WINDOW, Price};
use crate::passage;

const BATCH: i64 = 1000;

/// Locks a free shard that has work: any, so that one which keeps failing starves no other.
/// A passage is no work until the device feed has been read since it came, or it
/// could be charged to an OBU that had just been cancelled.
pub(super) async fn lock_shard(transaction: &mut PgConnection) -> Result<Option<i16>> {
    Ok(sqlx::query_scalar(
        "SELECT id FROM shards
         CROSS JOIN LATERAL (
             SELECT passage_id FROM pending
             WHERE shard = shards.id AND queued_at <= (SELECT whole_at FROM device_feed_cursor)
             ORDER BY passage_id LIMIT 1
         ) has_work
         ORDER BY random() LIMIT 1
         FOR UPDATE OF shards SKIP LOCKED",
    )
    .fetch_optional(transaction)
    .await?)
}

#[derive(sqlx::FromRow)]
struct Row {
    #[sqlx(flatten)]
    passage: passage::store::Row,
    account_id: Option<i64>,
    vehicle_id: Option<Uuid>,
    registered_class: Option<i16>,
    key_version: Option<i16>,
    contract_ends_at: Option<jiff_sqlx::Timestamp>,
    tariff_version: Option<i32>,
    price_minor: Option<i64>,
    site_trusts_rsu: bool,
    id_is_charged: bool,
    seen_at_site: bool,
}

/// Takes a batch off the locked shard's queue. A rollback puts it back.
pub(super) async fn take(
    transaction: &mut PgConnection,
    shard: i16,
    repeat_window: Duration,
) -> Result<Vec<Case>> {
    let rows: Vec<Row> = sqlx::query_as(
        "WITH taken AS (
             DELETE FROM pending WHERE shard = $1 AND passage_id = ANY (ARRAY(
                 SELECT passage_id FROM pending
                 WHERE shard = $1 AND queued_at <= (SELECT whole_at FROM device_feed_cursor)
                 ORDER BY passage_id LIMIT $2
             ))
             RETURNING passage_id AS id
         )
         SELECT p.*, d.account_id, d.vehicle_id, d.class AS registered_class, d.key_version,
                d.contract_ends_at, t.version AS tariff_version, price.amount_minor AS price_minor,
                (SELECT trusts_rsu FROM sites WHERE station_id = p.station_id) AS site_trusts_rsu,
                EXISTS (
                    SELECT FROM charges c
                    WHERE (c.terminal_id, c.terminal_serial, c.contract_serial, c.issuer_id)
                        = (p.terminal_id, p.terminal_serial, p.contract_serial, p.issuer_id)
                ) AS id_is_charged,
                EXISTS (
                    SELECT FROM (
                        SELECT passage_id AS id FROM charges
                        WHERE contract_serial = p.contract_serial
                          AND passed_at BETWEEN p.passed_at - reach AND p.passed_at + reach
                        UNION ALL
                        SELECT passage_id FROM holds
                        WHERE contract_serial = p.contract_serial AND reason = $4
                    ) _ JOIN passages seen USING (id)
                    WHERE (seen.issuer_id, seen.station_id) = (p.issuer_id, p.station_id)
                      AND (seen.is_entry, seen.entry_station_id, seen.entered_at)
                          IS NOT DISTINCT FROM (p.is_entry, p.entry_station_id, p.entered_at)
                      AND (seen.passed_at - p.passed_at BETWEEN -repeat_window AND repeat_window
                           OR true_time(seen, $6) - true_time(p, $6) BETWEEN -repeat_window AND repeat_window)
                ) AS seen_at_site
         FROM taken JOIN passages p USING (id)
         CROSS JOIN LATERAL (
             SELECT make_interval(secs => CASE WHEN p.entered_at IS NULL THEN $3 ELSE $5 END)
         ) w (repeat_window)
         CROSS JOIN LATERAL (SELECT repeat_window + 2 * make_interval(secs => $6)) r (reach)
         LEFT JOIN LATERAL (
             SELECT * FROM devices
             WHERE (contract_serial, issuer_id) = (p.contract_serial, p.issuer_id)
               AND effective_at <= p.passed_at
             ORDER BY effective_at DESC, position DESC LIMIT 1
         ) d ON true
         LEFT JOIN LATERAL (
             SELECT version FROM tariffs WHERE effective_at <= p.passed_at
             ORDER BY effective_at DESC, version DESC LIMIT 1
         ) t ON true
         LEFT JOIN prices price
             ON (price.version, price.station_id, price.entry_station_id, price.class)
              = (t.version, p.station_id, coalesce(p.entry_station_id, 0), d.class)
         ORDER BY p.id",
    )
    .bind(shard)
    .bind(BATCH)
    .bind(repeat_window.as_secs_f64())
    .bind(HoldReason::RepeatRead.as_str_name())
    .bind(EXIT_REPEAT_WINDOW.as_secs_f64())
    .bind(CLOCK_ALLOWANCE.as_secs_f64())
    .fetch_all(transaction)
    .await?;
    rows.into_iter().map(Row::into_case).collect()
}

impl Row {
    fn into_case(self) -> Result<Case> {
        let passage = self.passage.passage()?;
        let price = self.tariff_version.zip(if passage.stage == Stage::Entry {
            Some(0)
        } else {
            self.price_minor
        });
        Ok(Case {
            passage_id: self.passage.id,
            passage,
            received_at: self.passage.received_at.to_jiff(),
            device: self.device(),
            price: price
                .map(|(tariff_version, amount_minor)| Price { tariff_version, amount_minor }),
            site_trusts_rsu: self.site_trusts_rsu,
            id_is_charged: self.id_is_charged,
            seen_at_site: self.seen_at_site,
        })
    }

    fn device(&self) -> Option<Device> {
        Some(Device {
            account_id: self.account_id?,
            vehicle_id: self.vehicle_id?,
            class: VehicleClass(byte(self.registered_class?).ok()?),
            key_version: KeyVersion(byte(self.key_version?).ok()?),
            contract_ends_at: self.contract_ends_at?.to_jiff(),
        })
    }
}

pub(super) async fn hold(
    transaction: &mut PgConnection,
    held: &[(&Case, HoldReason)],
) -> Result<()> {
    sqlx::query(
        "INSERT INTO holds (passage_id, contract_serial, reason) SELECT * FROM unnest($1, $2, $3)",
    )
    .bind(column(held, |(case, _)| case.passage_id))
    .bind(column(held, |(case, _)| case.passage.proof.obu.serial.0))
    .bind(column(held, |(_, reason)| reason.as_str_name()))
    .execute(transaction)
    .await?;
    Ok(())
}

/// Queues the held passages of OBUs whose facts have changed, to be judged again.
/// They wait for nothing, or a later passage could be judged without a read that it repeats.
pub(crate) async fn reopen(
    transaction: &mut PgConnection,
    contracts: &[ContractSerial],
) -> Result<()> {
    let contracts = column(contracts, |serial| serial.0);
    // Waits out any worker that read the old facts and has not yet committed its holds.
    sqlx::query(
        "SELECT FROM shards WHERE id IN (SELECT shard_of(unnest($1))) ORDER BY id FOR UPDATE",
    )
    .bind(&contracts)
    .execute(&mut *transaction)
    .await?;
    sqlx::query(
        "WITH reopened AS (DELETE FROM holds WHERE contract_serial = ANY($1) RETURNING *)
         INSERT INTO pending SELECT shard_of(contract_serial), passage_id, '-infinity' FROM reopened",
    )
    .bind(contracts)
    .execute(transaction)
    .await?;
    Ok(())
}

/// Queues the passages that are held because their site did not trust its RSU.
pub(crate) async fn reopen_unverifiable(
    transaction: &mut PgConnection,
    station_id: i32,
) -> Result<()> {
    sqlx::query("SELECT FROM shards ORDER BY id FOR UPDATE").execute(&mut *transaction).await?;
    sqlx::query(
        "WITH reopened AS (
             DELETE FROM holds h USING passages p
             WHERE p.id = h.passage_id AND p.station_id = $1 AND reason = $2 RETURNING h.*
         )
         INSERT INTO pending SELECT shard_of(contract_serial), passage_id, '-infinity' FROM reopened",
    )
    .bind(station_id)
    .bind(HoldReason::Unverifiable.as_str_name())
    .execute(transaction)
    .await?;
    Ok(())
}
