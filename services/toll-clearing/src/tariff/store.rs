use jiff::Timestamp;
use jiff_sqlx::ToSqlx;
use sqlx::{PgConnection, PgPool};
use wayside_runtime::{Name, Result, database::column};

use super::PricedSite;
use crate::network::SiteId;

/// Held by an import, so that imports take turns. The number is arbitrary.
const IMPORT_LOCK: i64 = 0x5741_5953_4944_4502;

#[derive(sqlx::FromRow)]
pub(super) struct Tariff {
    pub(super) version: i32,
    pub(super) effective_at: jiff_sqlx::Timestamp,
    pub(super) digest: Vec<u8>,
}

pub(super) async fn lock(transaction: &mut PgConnection) -> Result<()> {
    sqlx::query("SELECT pg_advisory_xact_lock($1)").bind(IMPORT_LOCK).execute(transaction).await?;
    Ok(())
}

pub(super) async fn in_force(
    transaction: &mut PgConnection,
    time: Timestamp,
) -> Result<Option<Tariff>> {
    Ok(sqlx::query_as(
        "SELECT * FROM tariffs WHERE effective_at <= $1 ORDER BY effective_at DESC, version DESC LIMIT 1",
    )
    .bind(time.to_sqlx())
    .fetch_optional(transaction)
    .await?)
}

pub(super) async fn publish(
    transaction: &mut PgConnection,
    effective_at: Timestamp,
    digest: &[u8],
    sites: &[PricedSite],
) -> Result<Tariff> {
    let prices: Vec<_> = sites
        .iter()
        .flat_map(|it| {
            it.amounts_minor
                .iter()
                .map(|(class, &amount)| (&it.site.id, class.0, amount, it.entry.as_ref()))
        })
        .collect();
    Ok(sqlx::query_as(
        "WITH tariff AS (
             INSERT INTO tariffs (version, effective_at, digest)
             SELECT coalesce(max(version), 0) + 1, $1, $2 FROM tariffs RETURNING *
         ), priced AS (
             INSERT INTO prices (version, station_id, entry_station_id, class, amount_minor)
             SELECT version, s.station_id, coalesce(e.station_id, 0), class, amount_minor
             FROM tariff, unnest($3, $4, $5, $6) AS given (site, class, amount_minor, entry)
             JOIN sites s USING (site) LEFT JOIN sites e ON e.site = given.entry
         )
         SELECT * FROM tariff",
    )
    .bind(effective_at.to_sqlx())
    .bind(digest)
    .bind(column(&prices, |price| price.0.as_str()))
    .bind(column(&prices, |price| i16::from(price.1)))
    .bind(column(&prices, |price| i64::from(price.2)))
    .bind(column(&prices, |price| price.3.map(SiteId::as_str)))
    .fetch_one(transaction)
    .await?)
}

/// One site's prices in one tariff. There are none if that tariff leaves the site out.
#[derive(sqlx::FromRow)]
pub(super) struct SitePrices {
    pub(super) site: String,
    pub(super) station_id: i32,
    pub(super) version: i32,
    pub(super) effective_at: jiff_sqlx::Timestamp,
    pub(super) entries: Vec<i32>,
    pub(super) classes: Vec<i16>,
    pub(super) amounts_minor: Vec<i64>,
}

/// The gateway's sites under every tariff from a day ago on, in order of site and start.
/// The day is for a gateway whose clock is behind.
pub(super) async fn for_gateway(database: &PgPool, gateway: &Name) -> Result<Vec<SitePrices>> {
    Ok(sqlx::query_as(
        "SELECT site, station_id, version, effective_at, coalesce(entries, '{}') AS entries,
                coalesce(classes, '{}') AS classes, coalesce(amounts_minor, '{}') AS amounts_minor
         FROM gateways g
         JOIN gateway_sites a ON a.gateway_id = g.id AND a.released_at IS NULL
         JOIN sites s USING (station_id)
         JOIN tariffs t ON t.effective_at >= coalesce(
             (SELECT max(effective_at) FROM tariffs WHERE effective_at <= now() - interval '1 day'),
             '-infinity')
         CROSS JOIN LATERAL (
             SELECT array_agg(entry_station_id) AS entries, array_agg(class) AS classes,
                    array_agg(amount_minor) AS amounts_minor
             FROM prices p WHERE (p.version, p.station_id) = (t.version, s.station_id)
         ) _
         WHERE g.name = $1
         ORDER BY station_id, effective_at, version",
    )
    .bind(gateway.as_str())
    .fetch_all(database)
    .await?)
}
