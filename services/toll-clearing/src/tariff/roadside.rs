//! The tariff as one gateway needs it.

use std::collections::HashSet;

use sqlx::PgPool;
use wayside_proto::{time, toll_clearing::v1 as wire};
use wayside_runtime::{Error, Name, Result};

use super::store;
use crate::network::{self, Network};

pub(crate) async fn for_gateway(
    database: &PgPool,
    gateway: &Name,
    request: wire::GetRoadsideTariffRequest,
) -> Result<wire::GetRoadsideTariffResponse> {
    // Before the prices, so that the revision never promises a change that they lack.
    let revision = network::store::revision(database).await?;
    if revision == request.revision {
        return Ok(wire::GetRoadsideTariffResponse { revision, ..Default::default() });
    }
    let rows = store::for_gateway(database, gateway).await?;
    let network = network::store::network(database).await?;
    let sites = rows.chunk_by(|a, b| a.station_id == b.station_id).map(|rows| {
        Ok(wire::RoadsideSite {
            site: rows[0].site.clone(),
            station_id: rows[0].station_id.unsigned_abs(),
            tariffs: rows.iter().map(site_tariff).collect::<Result<_>>()?,
        })
    });
    let mut answer = wire::GetRoadsideTariffResponse {
        time_zone: network.as_ref().map_or("UTC", Network::zone_name).into(),
        sites: sites.collect::<Result<_>>()?,
        revision,
        digest: Vec::new(),
    };
    answer.digest = answer.compute_digest();

    let held: HashSet<_> = request.held.iter().map(|it| (it.station_id, it.version)).collect();
    for site in &mut answer.sites {
        for tariff in
            site.tariffs.iter_mut().filter(|it| held.contains(&(site.station_id, it.version)))
        {
            (tariff.amounts_minor, tariff.fares) = Default::default();
            tariff.held = true;
        }
    }
    Ok(answer)
}

fn site_tariff(row: &store::SitePrices) -> Result<wire::SiteTariff> {
    let mut tariff = wire::SiteTariff {
        version: row.version.unsigned_abs(),
        effective_at: Some(time::to_wire(row.effective_at.to_jiff())),
        ..Default::default()
    };
    for ((entry, class), &amount) in row.entries.iter().zip(&row.classes).zip(&row.amounts_minor) {
        let amounts = match entry.unsigned_abs() {
            0 => &mut tariff.amounts_minor,
            entry => &mut tariff.fares.entry(entry).or_default().amounts_minor,
        };
        amounts.insert(class.unsigned_abs().into(), amount.try_into().map_err(Error::internal)?);
    }
    Ok(tariff)
}
