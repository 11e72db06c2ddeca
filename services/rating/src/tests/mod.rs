//! Trips are written as `SITE@SECOND`, with `>` before an entry and `ENTRY>` before an exit.

mod rules;
mod trips;

use jiff::{SignedDuration, Timestamp, tz::TimeZone};
use wayside_etc::VehicleClass;

use super::*;

/// A road from P to T with no ramp at R or S, and a dearer way round from Q to S.
const NETWORK: &str = "site,entry,kind,from,to,ramp,km,small,operator,lat,lon
    A,,,P,Q,,10,1,,60.0,10
    B,,,Q,R,no,10,2,,60.1,10
    C,,,R,S,no,10,4,east
    D,,,S,T,,10,8,east,60.3,10
    ROUND,,,R,S,no,30,5
    AW,,,Q,P,,10,1.5
    BW,,,R,Q,,10,2.5
    IN,,station,P,,,,
    OUT,,station,T,,,,
    FAR,,station,,,,,
    MID,IN,,Q,,,,7";
const CAR: VehicleClass = VehicleClass::PASSENGER_1;

fn tariffs_in(zone: &str, network: &str, rules: &str) -> Tariffs {
    let tariff =
        file::read(network.as_bytes(), None, 2, Rules::parse(rules, 2).unwrap()).unwrap().tariff;
    // As it comes back from the database.
    let tariff = serde_json::from_value(serde_json::to_value(tariff).unwrap()).unwrap();
    Tariffs::only("EUR".parse().unwrap(), TimeZone::get(zone).unwrap(), tariff)
}

fn tariffs(rules: &str) -> Tariffs {
    tariffs_in("UTC", NETWORK, rules)
}

fn passages(start: &str, text: &str) -> Vec<Passage> {
    let at = |second: &str| {
        start.parse::<Timestamp>().unwrap() + SignedDuration::from_secs(second.parse().unwrap())
    };
    let passage = |(id, word): (u32, &str)| {
        let (entry, rest) =
            word.split_once('>').map_or((None, word), |(entry, rest)| (Some(entry), rest));
        let (site, second) = rest.split_once('@').unwrap();
        let stage = match entry.map(|it| it.split_once('@')) {
            None => Stage::Gantry,
            Some(None) => Stage::Entry,
            Some(Some((entry, second))) => {
                Stage::Exit { entry: entry.parse().ok(), entered_at: at(second) }
            }
        };
        let (site, serial) = (site.parse().unwrap(), ([0; 6], id));
        Passage {
            at: at(second),
            stage,
            site,
            signed_minor: 100,
            serial,
            class: CAR,
            holder: 1,
            is_parking: false,
            id: id.into(),
        }
    };
    (1..).zip(text.split(' ')).map(passage).collect()
}

fn rate(tariffs: &Tariffs, passages: Vec<Passage>, payer: &Payer) -> Vec<Rating> {
    let mut days = std::collections::HashMap::<_, DayUsage>::new();
    let rate = |trip: &Trip| {
        let day = days.entry(tariffs.day_of(trip.started_at())).or_default();
        let rating = tariffs.price(trip, CAR, payer, *day);
        day.add(rating.usage());
        assert_eq!(
            rating.signed_minor() + rating.changes.iter().map(|it| it.by_minor).sum::<i64>(),
            rating.amount_minor
        );
        rating
    };
    tariffs.join(passages).iter().map(rate).collect()
}

/// Each trip's sites and amount. A filled site has a `+`, a dropped one a `-`, and a moved one a `~`.
fn told(tariffs: &Tariffs, passages: Vec<Passage>) -> String {
    let tell = |rating: &Rating| {
        let legs = rating.legs.iter().map(|leg| {
            format!("{}{} ", ["", "~", "-", "-", "+"][leg.treatment as usize], leg.site)
        });
        let doubts = rating.doubts.iter().map(|(doubt, _)| format!(" {doubt:?}"));
        format!("{}= {}{}", String::from_iter(legs), rating.amount_minor, String::from_iter(doubts))
    };
    Vec::from_iter(rate(tariffs, passages, &Payer::default()).iter().map(tell)).join(" | ")
}

#[track_caller]
fn check(rules: &str, cases: &[(&str, &str)]) {
    for (text, expected) in cases {
        assert_eq!(
            told(&tariffs(rules), passages("2026-06-01T00:00:00Z", text)),
            *expected,
            "{text}"
        );
    }
}
