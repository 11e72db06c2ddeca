//! Pricing a trip.

use std::collections::HashSet;

use jiff::{Timestamp, civil::Date};
use wayside_etc::VehicleClass;
use wayside_runtime::SiteId;

use crate::{
    Decimal, Doubt, HOME, Leg, Rating, Read, Stage, Tariffs, Treatment, Trip, rules::Band,
};

/// Sites nearer than this may hear the same stretch of road.
const SAME_PLACE_M: f64 = 1000.0;
/// Beyond what an OBU can sign, a trip is held whatever the rules say.
const HIGHEST_CEILING_MINOR: i64 = u32::MAX as i64;

/// What the rules may ask about whoever pays.
#[derive(Clone, Debug, Default)]
pub struct Payer {
    pub is_prepaid: bool,
    pub groups: Vec<String>,
}

/// What a vehicle's trips have used of one day, under one holder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DayUsage {
    pub distance_m: i64,
    pub charged_minor: i64,
}

impl DayUsage {
    pub fn add(&mut self, other: Self) {
        self.distance_m += other.distance_m;
        self.charged_minor += other.charged_minor;
    }
}

impl Tariffs {
    /// The local day whose tiers and caps a trip counts towards.
    pub fn day_of(&self, started_at: Timestamp) -> Date {
        self.time_zone.to_datetime(started_at).date()
    }

    pub fn price(&self, trip: &Trip, class: VehicleClass, payer: &Payer, day: DayUsage) -> Rating {
        let published = self.at(trip.started_at());
        let (rules, decimals) = (&published.tariff.rules, self.currency.decimals);
        let rating = Rating {
            class: class.0,
            tariff_version: published.version,
            legs: Vec::new(),
            changes: Vec::new(),
            amount_minor: trip.reads.iter().map(|it| i64::from(it.passage.signed_minor)).sum(),
            doubts: Vec::new(),
            issuer_fee_percent: rules.issuer_fee_percent,
        };
        let mut pricing = Pricing { tariffs: self, class, rating };
        let lacks_fare = pricing.add_legs(trip);
        let mut rating = pricing.rating;
        if let Some(minimum) = rules.trips.minimum_fare_minor(decimals).filter(|_| lacks_fare) {
            rating.change("the minimum fare", (minimum - rating.amount_minor).max(0));
        }
        for step in rules.step.iter().filter(|step| step.is_for(rules, class, payer)) {
            let total = step.apply(rating.amount_minor, &rating.legs, day, rules, decimals);
            rating.change(&step.name, total - rating.amount_minor);
        }
        let ceiling = rules
            .trips
            .ceiling
            .map_or(i64::MAX, |it| it.scaled(decimals))
            .min(HIGHEST_CEILING_MINOR);
        if rating.amount_minor > ceiling {
            let [amount, ceiling] =
                [rating.amount_minor, ceiling].map(|it| self.currency.format(it));
            rating
                .doubts
                .push((Doubt::OverCeiling, format!("{amount} is over the ceiling of {ceiling}")));
        }
        rating
    }
}

struct Pricing<'a> {
    tariffs: &'a Tariffs,
    class: VehicleClass,
    rating: Rating,
}

impl<'a> Pricing<'a> {
    fn band(&self, site: &SiteId, at: Timestamp) -> Option<&'a Band> {
        self.tariffs.at(at).tariff.rules.band_at(
            site,
            self.class,
            self.tariffs.time_zone.to_datetime(at),
        )
    }

    /// Returns whether it is a closed trip for which the table has no fare.
    fn add_legs(&mut self, trip: &Trip) -> bool {
        let (tariffs, class) = (self.tariffs, self.class);
        let exit = trip.exit().map(|exit| (exit, &tariffs.at(exit.at).tariff));
        let seen_entry = trip.has_entry().then(|| &trip.reads[0].site);
        let entry = exit.and_then(|(exit, _)| {
            if let Stage::Exit { entry, .. } = &exit.stage {
                entry.as_ref().or(seen_entry)
            } else {
                None
            }
        });
        let fare = exit
            .zip(entry)
            .and_then(|((exit, tariff), entry)| tariff.list_price(&exit.site, Some(entry), class));
        // A fare pays for the way, and without one a closed road is priced by its gantries.
        let goes_by_route = exit.is_some() && fare.is_none();
        let (mut last, mut previous) =
            (entry.filter(|_| goes_by_route && !trip.has_entry()), None::<&Read>);
        // None is filled that has been seen or filled, or reads a moment out of order would cost a lap.
        let mut passed = HashSet::<_>::from_iter(trip.counted().map(|read| &read.site));
        for read in &trip.reads {
            if read.treatment.is_dropped() {
                self.add(Some(read), &read.site, read.passage.at, Some(0));
                continue;
            }
            let (at, tariff) = (read.passage.at, &tariffs.at(read.passage.at).tariff);
            let missed = last
                .filter(|_| fare.is_none())
                .and_then(|last| tariff.between(last, &read.site, class, !goes_by_route));
            for site in missed.into_iter().flatten().filter(|&site| passed.insert(site)) {
                // It was passed between two reads, and the driver gets the cheaper band of the two.
                let percent =
                    |time| self.band(site, time).map_or(Decimal::HUNDRED, |it| it.percent);
                let earlier =
                    previous.map(|it| it.passage.at).filter(|&it| percent(it) < percent(at));
                self.add(None, site, earlier.unwrap_or(at), tariff.list_price(site, None, class));
            }
            let has_other_price = || {
                self.rating.legs.iter().any(|it| it.list_minor > 0)
                    || tariff.rules.trips.minimum_fare.is_some()
            };
            let list = match read.passage.stage {
                Stage::Entry => Some(0),
                Stage::Gantry => tariff.list_price(&read.site, None, class),
                Stage::Exit { .. } => fare.or(has_other_price().then_some(0)),
            };
            self.add(Some(read), &read.site, at, list);
            previous.into_iter().for_each(|previous| self.check_speed(previous, read));
            (last, previous) = (Some(&read.site), Some(read));
        }
        fare.is_none() && (exit.is_some() || trip.has_entry())
    }

    fn add(&mut self, read: Option<&Read>, site: &SiteId, at: Timestamp, list: Option<i64>) {
        let published = self.tariffs.at(at);
        let (rules, described) = (&published.tariff.rules, published.tariff.sites.get(site));
        let treatment = read.map_or(Treatment::Filled, |it| it.treatment);
        let list = list.filter(|_| published.effective_at <= at || treatment.is_dropped());
        if list.is_none() {
            self.rating.doubts.push((
                Doubt::NoPrice,
                format!("no tariff has a price for {} at {site}", self.class),
            ));
        }
        let (list_minor, signed_minor) =
            (list.unwrap_or(0), read.map_or(0, |it| it.passage.signed_minor.into()));
        let rule = match treatment {
            Treatment::Counted if read.is_some_and(|it| it.passage.class != self.class) => {
                "it is priced by another class than the register had then"
            }
            Treatment::Counted => "the tariff's price is not what the OBU signed",
            Treatment::Moved => "a read of the other carriageway is priced as the vehicle's own",
            Treatment::Repeat => "repeat reads are joined",
            Treatment::OtherCarriageway => "reads of the other carriageway are dropped",
            Treatment::Filled => "gantries that the vehicle must have passed are filled in",
        };
        self.rating.change(rule, list_minor - signed_minor);
        let band = self.band(site, at);
        let amount_minor =
            band.map_or(list_minor, |band| band.percent.percent_of(list_minor, rules.rounding));
        band.into_iter().for_each(|band| self.rating.change(&band.name, amount_minor - list_minor));
        let is_section =
            read.is_none_or(|it| it.passage.stage == Stage::Gantry) && !treatment.is_dropped();
        self.rating.legs.push(Leg {
            passage_id: read.map(|it| it.passage.id),
            site: site.clone(),
            at,
            treatment,
            tariff_version: published.version,
            operator: described.map_or(HOME, |it| &it.operator).into(),
            length_m: described
                .and_then(|it| it.length_m)
                .filter(|_| is_section)
                .map_or(0, i64::from),
            signed_minor,
            list_minor,
            amount_minor,
        });
    }

    fn check_speed(&mut self, first: &Read, second: &Read) {
        let tariff = &self.tariffs.at(second.passage.at).tariff;
        let distance_m = tariff
            .sites
            .get(&first.site)
            .zip(tariff.sites.get(&second.site))
            .and_then(|(a, b)| a.distance_m(b));
        // An OBU signs whole seconds.
        let seconds = second.passage.at.duration_since(first.passage.at).as_secs_f64() + 1.0;
        let is_impossible = |it: &f64| {
            *it > SAME_PLACE_M && 3.6 * it / seconds > tariff.rules.trips.max_speed_kmh.into()
        };
        if let Some(distance_m) = distance_m.filter(is_impossible) {
            let detail = format!(
                "{:.1} km from {} to {} within {seconds:.0} s",
                distance_m / 1000.0,
                first.site,
                second.site
            );
            self.rating.doubts.push((Doubt::ImpossibleSpeed, detail));
        }
    }
}
