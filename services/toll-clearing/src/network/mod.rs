//! The road: its currency and clock, its sites, and the gateways that serve them.

pub(crate) mod rpc;
pub(crate) mod store;

use jiff::tz::TimeZone;
use wayside_proto::types::v1::Money;
pub use wayside_runtime::SiteId;
use wayside_runtime::{Error, Result};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Site {
    pub(crate) id: SiteId,
    pub(crate) road: String,
    pub(crate) direction: String,
    pub(crate) from_place: String,
    pub(crate) to_place: String,
    pub(crate) length_m: Option<i32>,
    pub(crate) latitude: Option<f64>,
    pub(crate) longitude: Option<f64>,
}

impl Site {
    /// A site of which only the name is known.
    pub(crate) fn named(id: SiteId) -> Self {
        let [road, direction, from_place, to_place] = Default::default();
        Self {
            id,
            road,
            direction,
            from_place,
            to_place,
            length_m: None,
            latitude: None,
            longitude: None,
        }
    }
}

/// What the first tariff fixes for good.
#[derive(Clone, Debug)]
pub(crate) struct Network {
    pub(crate) currency: String,
    pub(crate) decimals: u8,
    pub(crate) time_zone: TimeZone,
}

impl Network {
    pub(crate) fn new(currency: &str, time_zone: &str) -> Result<Self> {
        let currency = currency.to_ascii_uppercase();
        let decimals = iso_currency::Currency::from_code(&currency).and_then(|it| it.exponent());
        let decimals = decimals.and_then(|decimals| u8::try_from(decimals).ok());
        let time_zone = TimeZone::get(time_zone).ok().filter(|zone| zone.iana_name().is_some());
        Ok(Self {
            currency,
            decimals: decimals.ok_or_else(|| {
                Error::invalid("currency", "must be an ISO 4217 code, such as CNY")
            })?,
            time_zone: time_zone.ok_or_else(|| {
                Error::invalid("time_zone", "must be an IANA zone, such as Asia/Shanghai")
            })?,
        })
    }

    pub(crate) fn zone_name(&self) -> &str {
        self.time_zone.iana_name().unwrap_or("UTC")
    }

    pub(crate) fn money(&self, amount_minor: i64) -> Money {
        Money { currency: self.currency.clone(), amount_minor, decimals: self.decimals.into() }
    }
}
