//! The tariff as one gateway needs it.

use std::collections::{BTreeMap, HashMap, HashSet};

use jiff::{Timestamp, ToSpan};
use wayside_etc::VehicleClass;
use wayside_proto::{ANY_ENTRY, time, toll_clearing::v1 as wire};
use wayside_rating::{Prices, Published};
use wayside_runtime::{Error, Name, Result, SiteId};

use crate::{
    Clearing,
    network::{self, Network},
};

pub(crate) async fn for_gateway(
    clearing: &Clearing,
    gateway: &Name,
    request: wire::GetRoadsideTariffRequest,
) -> Result<wire::GetRoadsideTariffResponse> {
    // Before the prices, so that the revision never promises a change that they lack.
    let revision = network::store::revision(&clearing.database).await?;
    if revision == request.revision {
        return Ok(wire::GetRoadsideTariffResponse { revision, ..Default::default() });
    }
    let mut connection = clearing.database.acquire().await?;
    let network = network::store::network(&mut *connection).await?;
    // The day is for a gateway whose clock is behind.
    let tariffs =
        clearing.tariffs.published_since(&mut connection, Timestamp::now() - 24.hours()).await?;
    let select = sqlx::query_as(
        "SELECT site, station_id FROM gateways g JOIN gateway_sites ON gateway_id = g.id JOIN sites USING (station_id)
         WHERE g.name = $1 AND released_at IS NULL ORDER BY station_id",
    );
    let own: Vec<(String, i32)> = select.bind(gateway.as_str()).fetch_all(&mut *connection).await?;
    let own = own.into_iter().map(|(site, station)| Ok((site.parse::<SiteId>()?, station)));
    let own = own
        .collect::<Result<Vec<_>, &str>>()
        .map_err(|it| Error::internal(anyhow::anyhow!("a site {it}")))?;
    let fares =
        tariffs.iter().flat_map(|it| own.iter().filter_map(|(site, _)| it.tariff.fares.get(site)));
    let entries =
        Vec::from_iter(HashSet::<_>::from_iter(fares.flat_map(BTreeMap::keys).map(SiteId::as_str)));
    let select = sqlx::query_as("SELECT site, station_id FROM sites WHERE site = ANY($1)");
    let stations = HashMap::from_iter(select.bind(entries).fetch_all(&mut *connection).await?);
    let decimals = network.as_ref().map_or(0, |it| it.currency.decimals);
    let sites = own.iter().map(|(site, station_id)| wire::RoadsideSite {
        site: site.to_string(),
        station_id: station_id.unsigned_abs(),
        tariffs: tariffs.iter().map(|it| site_tariff(it, site, &stations, decimals)).collect(),
    });
    let mut answer = wire::GetRoadsideTariffResponse {
        time_zone: network.as_ref().map_or("UTC", Network::zone_name).into(),
        sites: sites.collect(),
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

/// List prices, which are what an OBU signs. There are none if the tariff leaves the site out.
fn site_tariff(
    published: &Published,
    site: &SiteId,
    stations: &HashMap<String, i32>,
    decimals: u8,
) -> wire::SiteTariff {
    let tariff = &published.tariff;
    let by_class = |price: &dyn Fn(VehicleClass) -> Option<u32>| {
        BTreeMap::from_iter(
            VehicleClass::all().filter_map(|class| Some((class.0.into(), price(class)?))),
        )
    };
    let listed = |prices: &Prices| by_class(&|class| tariff.price_for(prices, class));
    let fares = tariff.fares.get(site).into_iter().flatten();
    let fares = fares.filter_map(|(entry, prices)| {
        Some((stations.get(entry.as_str())?.unsigned_abs(), listed(prices)))
    });
    let minimum =
        tariff.rules.trips.minimum_fare_minor(decimals).filter(|_| tariff.sites.contains_key(site));
    let otherwise = minimum.map(|it| (ANY_ENTRY, by_class(&|_| it.try_into().ok())));
    wire::SiteTariff {
        version: published.version,
        effective_at: Some(time::to_wire(published.effective_at)),
        amounts_minor: tariff.prices.get(site).map(listed).unwrap_or_default(),
        fares: fares
            .chain(otherwise)
            .map(|(entry, amounts_minor)| (entry, wire::Fare { amounts_minor }))
            .collect(),
        held: false,
    }
}
