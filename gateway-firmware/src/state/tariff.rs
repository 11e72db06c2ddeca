//! A gateway's share of the tariffs, and how an update is merged into it.

use std::collections::{BTreeMap, HashMap};

use anyhow::Context;
use jiff::{Timestamp, tz::TimeZone};
use wayside_etc::{StationId, VehicleClass};
use wayside_proto::{
    time,
    toll_clearing::v1::{
        GetRoadsideTariffRequest, GetRoadsideTariffResponse, HeldPrices, SiteTariff,
    },
};

use super::Refused;

/// Whole, as it is kept on the disk.
pub(super) type Tariff = GetRoadsideTariffResponse;

#[derive(Debug)]
pub(crate) struct Site {
    pub(crate) station: StationId,
    pub(crate) time_zone: TimeZone,
    /// By the time they start.
    pub(crate) tariffs: BTreeMap<Timestamp, SiteTariff>,
}

impl Site {
    /// For free flow, or for an exit from `entry`.
    pub(crate) fn amount_minor(
        &self,
        entry: Option<StationId>,
        class: VehicleClass,
        time: Timestamp,
    ) -> Option<u32> {
        let (_, tariff) = self.tariffs.range(..=time).next_back()?;
        let fare = |entry| tariff.fares.get(&entry)?.amounts_minor.get(&class.0.into());
        match entry {
            Some(entry) => fare(entry.into()).or(fare(wayside_proto::ANY_ENTRY)),
            None => tariff.amounts_minor.get(&class.0.into()),
        }
        .copied()
    }
}

/// Asks for what `held` lacks.
pub(super) fn request(held: &Tariff) -> GetRoadsideTariffRequest {
    let prices = held.sites.iter().flat_map(|site| {
        site.tariffs
            .iter()
            .map(|it| HeldPrices { station_id: site.station_id, version: it.version })
    });
    GetRoadsideTariffRequest { revision: held.revision, held: prices.collect() }
}

/// Fills in the prices that `update` leaves out, and checks the result against its digest.
pub(super) fn merge(
    held: &Tariff,
    mut update: Tariff,
) -> Result<(Tariff, HashMap<String, Site>), Refused> {
    Refused::if_stale(update.revision, held.revision)?;
    for site in &mut update.sites {
        let before = held.sites.iter().find(|it| it.station_id == site.station_id);
        for tariff in site.tariffs.iter_mut().filter(|tariff| tariff.held) {
            let prices =
                before.and_then(|site| site.tariffs.iter().find(|it| it.version == tariff.version));
            tariff.clone_from(
                prices.ok_or_else(|| Refused::damaged("it leaves out prices that are not held"))?,
            );
        }
    }
    if update.compute_digest() != update.digest {
        return Err(Refused::damaged("its digest is wrong"));
    }
    let sites = sites(&update).map_err(Refused::damaged)?;
    Ok((update, sites))
}

fn sites(whole: &Tariff) -> anyhow::Result<HashMap<String, Site>> {
    let time_zone = TimeZone::get(&whole.time_zone)?;
    let sites = whole.sites.iter().map(|site| {
        // Of two tariffs with one start, the later in the list wins, as it does in clearing.
        let mut tariffs = BTreeMap::new();
        for tariff in &site.tariffs {
            tariffs.insert(
                time::from_wire(tariff.effective_at).context("a tariff's start")?,
                tariff.clone(),
            );
        }
        let station = site.station_id.try_into().context("a station id")?;
        Ok((site.site.clone(), Site { station, time_zone: time_zone.clone(), tariffs }))
    });
    sites.collect()
}

#[cfg(test)]
mod tests {
    use wayside_proto::toll_clearing::v1::RoadsideSite;

    use super::*;

    /// Version n starts at second n, and costs n.
    fn whole(revision: u64, versions: &[u32]) -> Tariff {
        let tariffs = versions.iter().map(|&version| SiteTariff {
            version,
            effective_at: Some(time::WireTimestamp { seconds: version.into(), nanos: 0 }),
            amounts_minor: [(0x33, version)].into(),
            ..Default::default()
        });
        let site = RoadsideSite { site: "A1".into(), station_id: 9, tariffs: tariffs.collect() };
        let tariff =
            Tariff { time_zone: "UTC".into(), sites: vec![site], revision, digest: Vec::new() };
        Tariff { digest: tariff.compute_digest(), ..tariff }
    }

    fn delta() -> Tariff {
        let mut delta = whole(20, &[1, 2]);
        let first = &mut delta.sites[0].tariffs[0];
        (first.held, first.amounts_minor) = (true, BTreeMap::new());
        delta
    }

    #[test]
    fn delta_is_completed_from_what_is_held() {
        assert_eq!(merge(&whole(10, &[1]), delta()).unwrap().0, whole(20, &[1, 2]));
    }

    #[test]
    fn stale_truncated_or_misfitting_update_is_refused() {
        let refusal = |held: &Tariff, update| merge(held, update).unwrap_err().to_string();
        assert_eq!(refusal(&whole(21, &[1]), delta()), "version 20 is stale, since 21 is held");
        assert!(refusal(&whole(10, &[3]), delta()).ends_with("prices that are not held"));
        let mut truncated = delta();
        truncated.sites[0].tariffs.pop();
        assert!(refusal(&whole(10, &[1]), truncated).ends_with("its digest is wrong"));
        let mut other_prices = whole(10, &[1]);
        other_prices.sites[0].tariffs[0].amounts_minor.insert(0x33, 7);
        assert!(refusal(&other_prices, delta()).ends_with("its digest is wrong"));
    }
}
