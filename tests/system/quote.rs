//! `wayside quote`.

use std::{collections::BTreeMap, fs, path::Path};

use serde_json::{Value, json};
use wayside_rating::{Rules, file};

use crate::harness::{
    process::{WAYSIDE, command, run},
    public_data,
};

/// `line` is split at its spaces.
fn quote(folder: &Path, line: &str) -> Result<Value, String> {
    let mut command = command(WAYSIDE, ["quote", "--json"]);
    run(command.args(line.split(' ')).current_dir(folder))
        .map(|json| serde_json::from_str(&json).unwrap())
}

/// By class, entry and exit, with two decimals.
pub fn thruway_fares(csv: &str) -> BTreeMap<[&str; 3], String> {
    BTreeMap::from_iter(csv.lines().skip(1).map(|line| {
        let [class, entry, exit, price] = Vec::from_iter(line.split(','))[..] else {
            panic!("{line}")
        };
        let (whole, cents) = price.split_once('.').unwrap_or((price, ""));
        ([class, entry, exit], format!("{whole}.{cents:0<2}"))
    }))
}

#[test]
fn recorded_trips_of_taiwans_freeways_are_115_and_none_is_held_or_filled() {
    let Some(data) = public_data() else { return };
    let quote =
        quote(&data, "--network taiwan-gantry-tariff.csv --trips taiwan-trips.csv").unwrap();
    let totals = ["trip_count", "trips_held", "list_amount", "amount"].map(|it| quote[it].clone());
    assert_eq!(json!(totals), json!([115, 0, "5151.60", "5151.60"]));
    let trips = quote["trips"].as_array().unwrap();
    assert_eq!(trips.iter().filter_map(|it| it["passages"].as_u64()).sum::<u64>(), 795);
}

#[test]
fn every_thruway_fare_is_read_exactly_and_an_unlisted_pair_is_an_error() {
    let Some(data) = public_data() else { return };
    let csv = fs::read_to_string(data.join("thruway-fares.csv")).unwrap();
    let fares = thruway_fares(&csv);
    let tariff = file::read(csv.as_bytes(), None, 2, Rules::default()).unwrap().tariff;
    assert_eq!((fares.len(), tariff.fare_count()), (16_839, 16_839));
    for ([class, entry, exit], price) in &fares {
        let prices = tariff.listed(&exit.parse().unwrap(), Some(&entry.parse().unwrap())).unwrap();
        assert_eq!(Ok(prices[&class.to_lowercase()]), price.replace('.', "").parse());
    }

    let fare = |[class, entry, exit]: [&str; 3]| {
        quote(
            &data,
            &format!("--network thruway-fares.csv --class {class} --entry {entry} --exit {exit}"),
        )
    };
    let free = fares.iter().find(|(_, price)| *price == "0.00").unwrap();
    for (&pair, price) in fares.iter().step_by(3000).chain([free]) {
        assert_eq!(fare(pair).unwrap()["list_amount"], **price);
    }
    assert_eq!(fare(["h2", "15", "17"]).unwrap()["amount"], "2.63");
    for (pair, cause) in [
        (["H2", "15", "15"], "the network has no fare from 15 to 15"),
        (["H2", "15", "99"], "the network has no site 99"),
        (["H9", "15", "17"], "the network has no fare for H9 from 15 to 17"),
    ] {
        let error = fare(pair).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn shipped_rules_price_the_shipped_examples() {
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples");
    let quote =
        quote(&examples, "--network network.csv --trips trips.csv --rules rules/china.toml")
            .unwrap();
    let amounts =
        quote["trips"].as_array().unwrap().iter().map(|it| [&it["list_amount"], &it["amount"]]);
    assert_eq!(
        Vec::from_iter(amounts),
        [["16.95", "16.15"], ["27.40", "25.65"], ["33.75", "32.30"]]
    );
}
