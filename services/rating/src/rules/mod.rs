//! How trips are joined and priced, beyond the table of prices. `docs/tariff-rules.md` describes the file.

mod band;
mod step;

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp, civil::Date};
use serde::{Deserialize, Serialize};
use wayside_etc::VehicleClass;

pub(crate) use self::{band::Band, step::Step};
use crate::{Decimal, Rounding, Tariff};

const MAX_BYTES: usize = 16 << 10;
const LONGEST_TIME: SignedDuration = SignedDuration::from_hours(31 * 24);
/// Of a band or step, so that no product overflows.
const MAX_PERCENT: i128 = 10_000;

/// Stored with every default written out, so a later default cannot change a published tariff.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rules {
    /// To the minor unit, after each band and step.
    pub(crate) rounding: Rounding,
    /// Of each trip, for the issuer of its OBU. The operators share the rest.
    pub(crate) issuer_fee_percent: Decimal,
    #[serde(deserialize_with = "band::written")]
    pub(crate) holidays: Vec<Date>,
    /// The register's classes that each of the tariff's own stands for.
    pub(crate) classes: BTreeMap<String, Vec<String>>,
    /// By class, for gantries that have a length and no price.
    pub(crate) per_km: BTreeMap<String, Decimal>,
    pub trips: TripRules,
    pub(crate) band: Vec<Band>,
    pub(crate) step: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TripRules {
    /// A longer pause ends a trip on an open road.
    pub timeout: SignedDuration,
    /// Only repeats make a trip last longer, and so no exit is awaited for longer.
    pub longest: SignedDuration,
    /// `None` until the default of the service is filled in.
    pub repeat_window: Option<SignedDuration>,
    pub(crate) carriageway_window: SignedDuration,
    pub(crate) max_speed_kmh: u16,
    pub(crate) ceiling: Option<Decimal>,
    pub(crate) minimum_fare: Option<Decimal>,
}

impl Default for TripRules {
    fn default() -> Self {
        Self {
            timeout: SignedDuration::from_hours(3),
            longest: SignedDuration::from_hours(24),
            repeat_window: None,
            carriageway_window: SignedDuration::from_secs(20),
            max_speed_kmh: 250,
            ceiling: None,
            minimum_fare: None,
        }
    }
}

impl TripRules {
    pub fn repeat_window(&self) -> SignedDuration {
        self.repeat_window.unwrap_or(SignedDuration::from_mins(5))
    }

    /// What an exit says of its entry is believed only within the longest trip.
    pub fn entry_time(&self, entered_at: Timestamp, left_at: Timestamp) -> Timestamp {
        entered_at.clamp(left_at - self.longest, left_at)
    }

    /// For a closed trip that has no fare.
    pub fn minimum_fare_minor(&self, decimals: u8) -> Option<i64> {
        self.minimum_fare.map(|it| it.scaled(decimals))
    }
}

impl Rules {
    /// An error names the line, or the rule.
    pub fn parse(text: &str, decimals: u8) -> Result<Self, String> {
        if text.len() > MAX_BYTES {
            return Err(format!("must be at most {} KiB", MAX_BYTES >> 10));
        }
        let mut rules: Self = toml::from_str(text).map_err(|error| {
            let line = error
                .span()
                .and_then(|span| text.get(..span.start))
                .map_or(0, |it| it.matches('\n').count());
            format!("line {}: {}", line + 1, error.message())
        })?;
        rules.classes =
            rules.classes.into_iter().map(|(name, it)| (name.to_lowercase(), it)).collect();
        rules.per_km =
            rules.per_km.into_iter().map(|(name, it)| (name.to_lowercase(), it)).collect();
        rules.check(decimals).map(|()| rules)
    }

    pub fn to_toml(&self) -> String {
        toml::to_string(self).unwrap_or_default()
    }

    fn check(&self, decimals: u8) -> Result<(), String> {
        let trips = &self.trips;
        for (name, time) in [
            ("timeout", trips.timeout),
            ("longest", trips.longest),
            ("repeat_window", trips.repeat_window()),
            ("carriageway_window", trips.carriageway_window),
        ] {
            require(!time.is_negative() && time <= trips.longest.min(LONGEST_TIME), || {
                format!("trips.{name} must not be negative, nor over trips.longest or 744h")
            })?;
        }
        for (name, amount) in [("ceiling", trips.ceiling), ("minimum_fare", trips.minimum_fare)] {
            amount
                .unwrap_or_default()
                .exact(decimals)
                .map_err(|problem| format!("trips.{name} {problem}"))?;
        }
        let can_be_signed = u32::try_from(trips.minimum_fare_minor(decimals).unwrap_or(0)).is_ok();
        require(can_be_signed, || "trips.minimum_fare is more than an OBU can sign".into())?;
        require(self.issuer_fee_percent <= Decimal::HUNDRED, || {
            "issuer_fee_percent is over 100".into()
        })?;
        let mut seen = Vec::new();
        for (name, class) in
            self.classes.iter().flat_map(|(name, classes)| classes.iter().map(move |it| (name, it)))
        {
            let class: VehicleClass =
                class.parse().map_err(|problem| format!("classes.{name}: {class:?} {problem}"))?;
            require(!seen.contains(&class), || format!("classes: {class} is there twice"))?;
            seen.push(class);
        }
        let per_km = Vec::from_iter(self.per_km.keys().cloned());
        self.check_classes(&per_km).map_err(|problem| format!("per_km: {problem}"))?;
        // A day counts what was charged, so a later step would make it depend on how the day splits.
        require(self.step.is_sorted_by_key(|it| it.daily_cap.is_some()), || {
            "a step with a daily_cap must come after all others".into()
        })?;
        for band in &self.band {
            band.check(self).map_err(|problem| format!("band {:?}: {problem}", band.name))?;
        }
        self.step.iter().try_for_each(|step| {
            step.check(self, decimals).map_err(|problem| format!("step {:?}: {problem}", step.name))
        })
    }

    /// What can be checked only beside the table.
    pub(crate) fn check_against(&self, tariff: &Tariff) -> Result<(), String> {
        let mut named =
            self.band.iter().flat_map(|band| band.sites.iter().map(move |site| (&band.name, site)));
        let unknown = named.find(|(_, site)| !tariff.sites.contains_key(*site));
        unknown.map_or(Ok(()), |(name, site)| {
            Err(format!("the rules' band {name:?} names {site}, which is not in the file"))
        })
    }

    /// What a class goes by, best first.
    pub fn names_of(&self, class: VehicleClass) -> impl Iterator<Item = String> {
        let own = class.to_string();
        let given = self
            .classes
            .iter()
            .find(|(_, classes)| classes.iter().any(|it| it.eq_ignore_ascii_case(&own)));
        let group = class.kind_and_rank().map(|(_, rank)| match rank {
            1 => "small",
            5.. => "trailer",
            _ => "large",
        });
        given.map(|(name, _)| name.clone()).into_iter().chain([own]).chain(group.map(Into::into))
    }

    /// An empty list is for all.
    pub(crate) fn is_among(&self, class: VehicleClass, names: &[String]) -> bool {
        names.is_empty()
            || self.names_of(class).any(|own| names.iter().any(|it| it.to_lowercase() == own))
    }

    fn check_classes(&self, names: &[String]) -> Result<(), String> {
        let is_known = |name: &&String| {
            VehicleClass::all().any(|class| self.is_among(class, std::slice::from_ref(name)))
        };
        names
            .iter()
            .find(|name| !is_known(name))
            .map_or(Ok(()), |name| Err(format!("there is no class {name:?}")))
    }
}

fn require(holds: bool, problem: impl FnOnce() -> String) -> Result<(), String> {
    holds.then_some(()).ok_or_else(problem)
}

fn check_percent(percent: Decimal) -> Result<(), String> {
    require(percent.millionths() <= MAX_PERCENT * Decimal::ONE, || {
        format!("percent is over {MAX_PERCENT}")
    })
}

fn check_name(name: &str) -> Result<(), String> {
    let is_line = (1..=100).contains(&name.chars().count()) && !name.contains(char::is_control);
    require(is_line, || "its name must be one line of up to 100 characters".into())
}
