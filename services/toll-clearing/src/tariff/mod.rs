//! Tariffs: a price for each site, or entry and exit, and class, from a time on. None is ever changed.

mod file;
mod header;
pub(crate) mod roadside;
pub(crate) mod rpc;
mod store;

use std::{
    collections::{BTreeMap, HashSet},
    time::Duration,
};

use aws_lc_rs::digest::{Context, SHA256};
use jiff::{RoundMode, Timestamp, TimestampRound, Unit};
use wayside_etc::VehicleClass;
use wayside_runtime::{Error, Result};

use crate::network::{Site, SiteId};

#[derive(Clone, Debug, PartialEq)]
struct PricedSite {
    site: Site,
    /// If there is one, these are the fares from there to an exit at `site`.
    entry: Option<SiteId>,
    amounts_minor: BTreeMap<VehicleClass, u32>,
}

/// Every site that the rows name, once. The first row about a site describes it.
fn sites_of(rows: &[PricedSite]) -> Vec<Site> {
    let described = rows.iter().map(|row| row.site.clone());
    let entries = rows.iter().filter_map(|row| row.entry.clone()).map(Site::named);
    let mut seen = HashSet::new();
    described.chain(entries).filter(|site| seen.insert(site.id.clone())).collect()
}

/// The same for the same prices, in whatever order the sites come.
fn digest(sites: &[PricedSite]) -> Vec<u8> {
    let sorted: BTreeMap<_, _> =
        sites.iter().map(|it| ((&it.site.id, &it.entry), &it.amounts_minor)).collect();
    let mut hash = Context::new(&SHA256);
    for ((site, entry), amounts) in sorted {
        let from = entry.as_ref().map(|entry| format!("{entry}>")).unwrap_or_default();
        for (class, amount) in amounts {
            hash.update(format!("{from}{site} {} {amount}\n", class.0).as_bytes());
        }
    }
    hash.finish().as_ref().to_vec()
}

/// When a tariff starts if the import does not say: on a whole second, because
/// an OBU signs the time in whole seconds.
fn default_start(now: Timestamp, notice: Option<Duration>) -> Result<Timestamp> {
    let (time, mode) = match notice {
        Some(notice) => (now + notice, RoundMode::Ceil),
        None => (now, RoundMode::Floor),
    };
    time.round(TimestampRound::new().smallest(Unit::Second).mode(mode)).map_err(Error::internal)
}
