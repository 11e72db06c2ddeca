use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

use super::*;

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
            ("A@0 A@15 A@30 AW@31", "A -A -A -AW = 100"),
            ("BW@0 C@600", "~B C = 600"),
        ],
    );
    // Free on the way back, and the names of its places do not match.
    let bridge =
        "site,road,direction,from,to,small,lat,lon\nE,R,E,A,B,8,60,10\nW,R,W,B1,A1,0,60.001,10";
    let trip = passages("2026-06-01T00:00:00Z", "E@0 W@7200 E@7201");
    assert_eq!(told(&tariffs_in("UTC", bridge, ""), trip), "E W -E = 800");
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
            ("A@0 C@600 B@601 D@1800", "A C B D = 1500"),
            ("B@0 B@360 C@900 D@1500", "B B C D = 1600"),
        ],
    );
    check(
        "band = [{ name = 'rush', from = '01:00', to = '03:00', percent = 200 }]",
        &[("B@0 D@7200", "B +C D = 2200")],
    );
    // Only the eastbound carriageway has no ramp at M.
    let road = "site,from,to,ramp,small\nE1,A,M,no,1\nE2,M,B,,2\nW2,B,M,,2\nW1,M,A,,1\nX,,,,4";
    for (trip, expected) in [
        ("W2@0 X@900", "W2 X = 600"),
        ("E1@0 X@900", "E1 +E2 X = 700"),
        ("E1@0 W2@120", "E1 ~E2 = 300"),
    ] {
        assert_eq!(
            told(&tariffs_in("UTC", road, ""), passages("2026-06-01T00:00:00Z", trip)),
            expected
        );
    }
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
            (">IN@0 @2>MID@600", "IN MID = 700"),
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

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Default::default() })]

    #[test]
    fn order_of_arrival_changes_nothing_and_each_passage_is_in_one_trip(
        (words, shuffled) in vec((select(vec!["A", "AW", "B", "BW", "C", "D", ">IN", "IN@0>MID", "IN@3000>OUT"]), 0..40i64, select(vec![1, 100, 3000])), 1..25)
            .prop_map(|it| Vec::from_iter(it.iter().map(|(word, count, unit)| format!("{word}@{}", count * unit))))
            .prop_flat_map(|words| (Just(words.clone()), Just(words).prop_shuffle()))
    ) {
        let tariffs = tariffs(include_str!("../../../../examples/rules/taiwan.toml"));
        let [one, other] = [&words, &shuffled].map(|it| passages("2026-06-01T00:00:00Z", &it.join(" ")));
        prop_assert_eq!(tariffs.join(one.clone()).iter().map(|it| it.reads.len()).sum::<usize>(), words.len());
        prop_assert_eq!(told(&tariffs, one), told(&tariffs, other));
    }
}
