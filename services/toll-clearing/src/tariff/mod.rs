//! Tariffs: a price for each site and class, from a time on. None is ever changed.

mod file;
mod header;
pub(crate) mod rpc;
mod store;

use std::{collections::BTreeMap, time::Duration};

use aws_lc_rs::digest::{Context, SHA256};
use jiff::{RoundMode, Timestamp, TimestampRound, Unit};
use wayside_etc::VehicleClass;
use wayside_runtime::{Error, Result};

use crate::network::Site;

#[derive(Clone, Debug, PartialEq)]
struct PricedSite {
    site: Site,
    amounts_minor: BTreeMap<VehicleClass, u32>,
}

/// The same for the same prices, in whatever order the sites come.
fn digest(sites: &[PricedSite]) -> Vec<u8> {
    let sorted: BTreeMap<_, _> = sites.iter().map(|it| (&it.site.id, &it.amounts_minor)).collect();
    let mut hash = Context::new(&SHA256);
    for (site, amounts) in sorted {
        for (class, amount) in amounts {
            hash.update(format!("{site} {} {amount}\n", class.0).as_bytes());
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
