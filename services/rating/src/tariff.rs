//! A tariff is one version of the network, with its prices and rules. None is ever changed.

use std::{
    collections::BTreeMap,
    sync::{Arc, OnceLock},
};

use jiff::{Timestamp, tz::TimeZone};
use serde::{Deserialize, Serialize};
use wayside_etc::VehicleClass;
use wayside_runtime::SiteId;

use crate::{Currency, Rules, Site, route::Graph};

/// In minor units, by the tariff's own names for classes, which are in lower case.
pub type Prices = BTreeMap<String, u32>;

/// It is stored as JSON, so a field must keep its name and meaning.
#[derive(Debug, Serialize, Deserialize)]
pub struct Tariff {
    pub sites: BTreeMap<SiteId, Site>,
    /// For passing a gantry.
    pub prices: BTreeMap<SiteId, Prices>,
    /// By exit, and then by entry.
    pub fares: BTreeMap<SiteId, BTreeMap<SiteId, Prices>>,
    pub rules: Rules,
    #[serde(skip)]
    pub(crate) graph: OnceLock<Graph>,
}

impl Tariff {
    /// For passing `site`, or for leaving there after an entry at `entry`.
    pub fn listed(&self, site: &SiteId, entry: Option<&SiteId>) -> Option<&Prices> {
        entry.map_or_else(|| self.prices.get(site), |entry| self.fares.get(site)?.get(entry))
    }

    /// By the first of its names that has a price: one that the rules give it, its own, or its group's.
    pub fn price_for(&self, prices: &Prices, class: VehicleClass) -> Option<u32> {
        self.rules.names_of(class).find_map(|name| prices.get(&name)).copied()
    }

    pub(crate) fn list_price(
        &self,
        site: &SiteId,
        entry: Option<&SiteId>,
        class: VehicleClass,
    ) -> Option<i64> {
        self.price_for(self.listed(site, entry)?, class).map(i64::from)
    }

    /// The classes that have a price somewhere, and that no class of the register pays by.
    pub fn unused_classes(&self) -> Vec<&str> {
        let used = Vec::from_iter(VehicleClass::all().flat_map(|class| self.rules.names_of(class)));
        let all = self.prices.values().chain(self.fares.values().flat_map(BTreeMap::values));
        let unused =
            all.flat_map(Prices::keys).filter(|name| !used.contains(name)).map(String::as_str);
        std::collections::BTreeSet::from_iter(unused).into_iter().collect()
    }

    pub fn fare_count(&self) -> usize {
        self.fares.values().flat_map(BTreeMap::values).map(Prices::len).sum()
    }
}

#[derive(Clone, Debug)]
pub struct Published {
    pub version: u32,
    pub effective_at: Timestamp,
    pub tariff: Arc<Tariff>,
}

/// The tariffs of a network over some time.
#[derive(Clone, Debug)]
pub struct Tariffs {
    pub currency: Currency,
    pub time_zone: TimeZone,
    first: Published,
    /// In order of start, and then of version.
    later: Vec<Published>,
}

impl Tariffs {
    /// `None` if there is no tariff.
    pub fn new(currency: Currency, time_zone: TimeZone, mut all: Vec<Published>) -> Option<Self> {
        all.sort_by_key(|it| (it.effective_at, it.version));
        let later = all.split_off(all.len().min(1));
        Some(Self { currency, time_zone, first: all.pop()?, later })
    }

    /// One that has always been in force.
    pub fn only(currency: Currency, time_zone: TimeZone, tariff: Tariff) -> Self {
        let first = Published { version: 0, effective_at: Timestamp::MIN, tariff: tariff.into() };
        Self { currency, time_zone, first, later: Vec::new() }
    }

    /// The one that started last. Before any has, the first lends its rules but not its prices.
    pub fn at(&self, time: Timestamp) -> &Published {
        self.later.iter().rfind(|it| it.effective_at <= time).unwrap_or(&self.first)
    }
}
