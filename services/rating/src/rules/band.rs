//! Prices that go by the local day and time.

use std::{fmt::Display, str::FromStr};

use jiff::civil::{Date, DateTime, Time};
use serde::{Deserialize, Deserializer, Serialize, de::Error};
use wayside_etc::VehicleClass;
use wayside_runtime::SiteId;

use super::{Rules, check_name, check_percent};
use crate::Decimal;

/// A list that is empty is for all.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Band {
    pub(crate) name: String,
    /// Of the list price.
    pub(crate) percent: Decimal,
    #[serde(default)]
    days: Vec<Day>,
    #[serde(default, deserialize_with = "time")]
    from: Time,
    /// If it is not after `from`, it is on the next day.
    #[serde(default, deserialize_with = "end")]
    to: Time,
    #[serde(default)]
    classes: Vec<String>,
    #[serde(default)]
    pub(super) sites: Vec<SiteId>,
}

/// A holiday is none of the other seven.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Day {
    Mon,
    Tue,
    Wed,
    Thu,
    Fri,
    Sat,
    Sun,
    Holiday,
}

impl Band {
    pub(super) fn check(&self, rules: &Rules) -> Result<(), String> {
        check_name(&self.name)
            .and(check_percent(self.percent))
            .and(rules.check_classes(&self.classes))
    }

    /// By the clock on the wall, so an hour that comes twice is in the band both times.
    fn covers(&self, rules: &Rules, local: DateTime) -> bool {
        let (time, wraps) = (local.time(), self.to <= self.from);
        let began_on = match () {
            () if time >= self.from && (wraps || time < self.to) => Some(local.date()),
            () if wraps && time < self.to => local.date().yesterday().ok(),
            () => None,
        };
        began_on.is_some_and(|date| self.days.is_empty() || self.days.contains(&rules.day_of(date)))
    }
}

impl Rules {
    /// The first that applies.
    pub(crate) fn band_at(
        &self,
        site: &SiteId,
        class: VehicleClass,
        local: DateTime,
    ) -> Option<&Band> {
        self.band.iter().find(|band| {
            band.covers(self, local)
                && (band.sites.is_empty() || band.sites.contains(site))
                && self.is_among(class, &band.classes)
        })
    }

    fn day_of(&self, date: Date) -> Day {
        use Day::*;
        let weekday = usize::from(date.weekday().to_monday_zero_offset().unsigned_abs());
        if self.holidays.contains(&date) {
            Holiday
        } else {
            [Mon, Tue, Wed, Thu, Fri, Sat, Sun][weekday]
        }
    }
}

/// TOML has dates and times of its own, and people write them with and without quotes.
fn parse<T: FromStr<Err: Display>, E: Error>(value: toml::Value) -> Result<T, E> {
    match value {
        toml::Value::String(text) => text.parse(),
        other => other.to_string().parse(),
    }
    .map_err(E::custom)
}

pub(super) fn written<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Date>, D::Error> {
    Vec::deserialize(from)?.into_iter().map(parse).collect()
}

fn time<'de, D: Deserializer<'de>>(from: D) -> Result<Time, D::Error> {
    match toml::Value::deserialize(from)? {
        toml::Value::String(text) if text.find(':') == Some(1) => parse(format!("0{text}").into()),
        value => parse(value),
    }
}

fn end<'de, D: Deserializer<'de>>(from: D) -> Result<Time, D::Error> {
    match toml::Value::deserialize(from)? {
        toml::Value::String(text) if text == "24:00" => Ok(Time::midnight()),
        toml::Value::Datetime(value) => parse(toml::Value::Datetime(value)),
        value => time(value).map_err(D::Error::custom),
    }
}
