//! Trips are written as `SITE@SECOND`, with `>` before an entry and `ENTRY>` before an exit.

use jiff::{SignedDuration, Timestamp, tz::TimeZone};
use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};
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

#[test]
fn pause_or_a_new_holder_ends_a_trip_and_repeats_are_joined() {
    check(
        "",
        &[
            ("A@0 B@10800", "A B = 300"),
            ("A@0 B@10801", "A = 100 | B = 200"),
            ("A@0 A@256 A@512 A@768 A@1069", "A -A -A -A A = 200"),
        ],
    );
    check("trips = { longest = '4h' }", &[("A@0 AW@9000 A@14401", "A AW = 250 | A = 100")]);
    let mut sold = passages("2026-06-01T00:00:00Z", "A@0 B@600");
    sold[1].holder = 2;
    assert_eq!(told(&tariffs(""), sold), "A = 100 | B = 200");
}

#[test]
fn other_carriageway_is_dropped_by_the_neighbours_or_else_by_the_price() {
    check(
        "",
        &[
            ("A@0 BW@600 B@601", "A -BW B = 300"),
            ("B@0 BW@1 AW@600", "-B BW AW = 400"),
            ("AW@0 A@2", "-AW A = 100"),
            ("A@0 AW@400", "A AW = 250"),
            ("A@0 BW@600 C@1200", "A ~B C = 700"),
        ],
    );
}

#[test]
fn gap_is_filled_only_where_the_vehicle_cannot_have_left_and_by_the_cheapest_way() {
    check(
        "",
        &[
            ("B@0 D@1200", "B +C D = 1400"),
            ("A@0 C@1200", "A +B C = 700"),
            ("B@0 A@3000", "B +C +D A = 1500"),
            ("D@0 B@3000", "D B = 1000"),
            ("B@0 ROUND@600 D@1800", "B ROUND D = 1500"),
        ],
    );
}

#[test]
fn closed_trip_costs_its_fare_or_else_its_route_or_else_the_minimum() {
    check(
        "",
        &[
            (">IN@0 IN@0>MID@20000", "IN MID = 700"),
            (">IN@0 >IN@9 IN@9>MID@600 IN@9>MID@5000 IN@9>OUT@6000", "IN -IN MID -MID -OUT = 700"),
            (">IN@0 IN@0>OUT@3000", "IN +A +B +C +D OUT = 1500"),
            ("D@0 ROUND@5000 IN@3000>OUT@6000", "D = 800 | +A +B ROUND +D OUT = 1600"),
            (">IN@0 IN@0>FAR@600", "IN FAR = 0 NoPrice"),
            (">IN@0 >FAR@600 IN@900>MID@1200", "IN = 0 | FAR = 0 | MID = 700"),
        ],
    );
    check(
        "trips = { minimum_fare = 9 }",
        &[
            (">IN@0 IN@0>FAR@600", "IN FAR = 900"),
            (">IN@0 A@300", "IN A = 900"),
            (">IN@0 IN@0>MID@600 A@900", "IN MID = 700 | A = 100"),
        ],
    );
    let mut parked = passages("2026-06-01T00:00:00Z", ">IN@0 >FAR@600 IN@0>MID@9000");
    parked[1].is_parking = true;
    assert_eq!(told(&tariffs(""), parked), "IN MID = 700 | FAR = 0");
}

#[test]
fn implausible_trip_is_doubted() {
    check(
        "trips = { ceiling = 14 }",
        &[
            ("A@0 B@150", "A B = 300 ImpossibleSpeed"),
            ("A@0 B@160 D@900", "A B +C D = 1500 OverCeiling"),
            ("IN@0", "IN = 0 NoPrice"),
        ],
    );
}

#[test]
fn bands_follow_the_wall_clock_through_both_changes_of_daylight_saving() {
    let rules = "holidays = [2026-12-25, '2026-12-26']
        band = [{ name = 'free', days = ['holiday'], percent = 0, classes = ['small'] },
                { name = 'night', days = ['sat'], from = '22:00', to = 02:30:00, percent = 50 },
                { name = 'rush', days = ['mon', 'fri'], from = '7:00', to = '09:00', percent = 150, sites = ['a'] }]";
    let oslo = tariffs_in("Europe/Oslo", NETWORK, rules);
    for (time, amount) in [
        ("2026-03-27T05:59:59Z", 100),
        ("2026-03-27T06:00:00Z", 150),
        ("2026-03-30T05:00:00Z", 150),
        ("2026-03-30T07:00:00Z", 100),
        // The clocks go from 02:00 to 03:00, and in the autumn from 03:00 to 02:00.
        ("2026-03-29T00:59:59Z", 50),
        ("2026-03-29T01:00:00Z", 100),
        ("2026-10-25T00:29:00Z", 50),
        ("2026-10-25T00:45:00Z", 100),
        ("2026-10-25T01:15:00Z", 50),
        ("2026-10-24T00:00:00Z", 100),
        ("2026-12-24T23:00:00Z", 0),
        ("2026-12-25T07:00:00Z", 0),
    ] {
        assert_eq!(told(&oslo, passages(time, "A@0")), format!("A = {amount}"), "{time}");
    }
}

#[test]
fn shipped_rules_give_the_amounts_worked_out_by_hand() {
    let amounts = |network, rules, text, is_prepaid| {
        let (tariffs, payer) =
            (tariffs_in("Asia/Taipei", network, rules), Payer { is_prepaid, groups: Vec::new() });
        Vec::from_iter(
            rate(&tariffs, passages("2026-06-01T00:00:00+08:00", text), &payer)
                .iter()
                .map(|it| it.amount_minor),
        )
    };
    // At 1.20 a kilometre: 15 km, then 5 free and 175 at the full rate, then 5 more at that and 45 at 0.90.
    let (road, day) = ("site,km,small\nA,15,18\nB,180,216\nC,50,60", "A@0 B@20000 C@40000 C@86400");
    let taiwan = include_str!("../../../examples/rules/taiwan.toml");
    assert_eq!(amounts(road, taiwan, day, false), [0, 21_000, 4700, 3600]);
    assert_eq!(amounts(road, taiwan, day, true), [0, 18_900, 4200, 3200]);
    let china = include_str!("../../../examples/rules/china.toml");
    assert_eq!(
        amounts("site,small\nA,3.25\nB,8\nC,5.7", china, "A@0 B@400 C@800 A@20000", false),
        [1615, 285]
    );
}

#[test]
fn caps_and_exemptions_apply_in_order_and_the_shares_add_up() {
    let rules = "issuer_fee_percent = 2.5
        step = [{ name = 'exempt', groups = ['police'], percent = 0 }, { name = 'trip', cap = 13.01 }, { name = 'day', daily_cap = 14 }]";
    check(
        rules,
        &[("B@0 D@1200 B@20000 B@40000 B@90000", "B +C D = 1301 | B = 99 | B = 0 | B = 200")],
    );
    let trip = || passages("2026-06-01T00:00:00Z", "B@0 D@1200");
    assert_eq!(
        rate(&tariffs(rules), trip(), &Payer::default())[0].shares(),
        (32, vec![("east", 1088), ("home", 181)])
    );
    assert_eq!(
        rate(&tariffs(rules), trip(), &Payer { is_prepaid: false, groups: vec!["police".into()] })
            [0]
        .amount_minor,
        0
    );
}

#[test]
fn bad_rules_are_refused_with_their_place_and_cause() {
    for (rules, cause) in [
        ("\n[trips]\ntimout = '3h'", "line 3: unknown field `timout`"),
        ("trips = { timeout = '25h' }", "trips.timeout must not"),
        ("trips = { minimum_fare = 1.005 }", "trips.minimum_fare has more than 2 decimals"),
        ("holidays = ['2026-02-30']", "line 1"),
        ("classes = { a = ['bus'] }", "classes.a: \"bus\" must be"),
        ("step = [{ name = 'x', percent = -5 }]", "must be a number"),
        ("step = [{ name = 'x', percent = 5, cap = 1 }]", "step \"x\": it needs one of"),
        ("step = [{ name = 'x', round_to = 0 }]", "round_to is zero"),
        ("step = [{ percent = 5 }]", "its name must"),
        ("step = [{ name = 'x', percent = 5, classes = ['smal'] }]", "there is no class \"smal\""),
        (
            "step = [{ name = 'x', daily_tiers = [{ from_km = 5, percent = 0 }] }]",
            "must begin at 0",
        ),
        ("band = [{ name = 'x', percent = 1e9 }]", "percent is over"),
    ] {
        let error = Rules::parse(rules, 2).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    let rules = Rules::parse(include_str!("../../../examples/rules/city.toml"), 2).unwrap();
    assert_eq!(Rules::parse(&rules.to_toml(), 2), Ok(rules));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Default::default() })]

    #[test]
    fn order_of_arrival_changes_nothing_and_each_passage_is_in_one_trip(
        (words, shuffled) in vec((select(vec!["A", "AW", "B", "BW", "C", "D", ">IN", "IN@0>MID", "IN@3000>OUT"]), 0..40i64, select(vec![1, 100, 3000])), 1..25)
            .prop_map(|it| Vec::from_iter(it.iter().map(|(word, count, unit)| format!("{word}@{}", count * unit))))
            .prop_flat_map(|words| (Just(words.clone()), Just(words).prop_shuffle()))
    ) {
        let tariffs = tariffs(include_str!("../../../examples/rules/taiwan.toml"));
        let [one, other] = [&words, &shuffled].map(|it| passages("2026-06-01T00:00:00Z", &it.join(" ")));
        prop_assert_eq!(tariffs.join(one.clone()).iter().map(|it| it.reads.len()).sum::<usize>(), words.len());
        prop_assert_eq!(told(&tariffs, one), told(&tariffs, other));
    }
}
