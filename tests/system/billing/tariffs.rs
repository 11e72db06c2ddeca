//! Trying a tariff out, and putting a wrong one right.

use std::{collections::BTreeSet, fs};

use jiff::{Timestamp, ToSpan};

use super::road::{Road, holder, rows, text};
use crate::{
    harness::{System, public_data, tariff},
    quote::thruway_fares,
};

#[tokio::test]
async fn replay_shows_who_would_pay_more_or_less_and_changes_nothing() {
    let mut road = Road::open().await;
    let mut holders = Vec::new();
    for stations in [[1, 2], [3, 4], [5, 6]] {
        let mut car = road.new_car().await;
        road.drive(&mut car, road.time(1, 8), &stations).await;
        holders.push(holder(&car));
    }
    fs::write(road.path("new.csv"), tariff().replace("S1,1.00", "S1,1.50")).unwrap();
    fs::write(road.path("new.toml"), "[[step]]\nname = 'cap'\ncap = 9").unwrap();

    let replay = road.ask("tariffs replay new.csv --rules new.toml");

    let columns = ["holder_id", "amount_now", "amount_new"];
    assert_eq!(rows(&replay["more"], &columns), [format!("{} 3.00 3.50", holders[0])]);
    assert_eq!(rows(&replay["less"], &columns), [format!("{} 11.00 9.00", holders[2])]);
    assert_eq!(
        (&replay["holders_paying_the_same"], &replay["amount_new"]),
        (&1.into(), &"19.50".into())
    );
    assert_eq!(road.ask(&format!("tariffs replay new.csv --thru {}", road.day(2)))["passages"], 0);
    assert_eq!((road.list("tariffs").await.len(), road.entries().await.len()), (1, 3));
}

#[tokio::test]
async fn correction_charges_only_the_difference_and_only_where_the_wrong_tariff_was_in_force() {
    let mut road = Road::open().await;
    let (mut car, change) = (road.new_car().await, Timestamp::now() + 10.hours());
    fs::write(road.path("next.csv"), tariff().replace("S2,2.00", "S2,2.20")).unwrap();
    road.ask(&format!("tariffs import next.csv --effective-at {change}"));
    road.drive(&mut car, road.time(1, 1), &[1]).await;
    road.drive(&mut car, road.time(1, 8), &[1, 2]).await;
    road.drive(&mut car, change + 1.hour(), &[2]).await;

    fs::write(road.path("right.csv"), tariff().replace("S2,2.00", "S2,1.75")).unwrap();
    for is_published in [true, false] {
        assert_eq!(road.ask("tariffs import right.csv --corrects 1")["published"], is_published);
        road.at_rest().await;
    }

    assert_eq!(
        road.entries().await,
        ["charge 1.00", "charge 3.00", "charge 2.20", "correction -0.25"]
    );
    assert_eq!(road.rows("charges", &["tariff_version"]).await, ["1", "1", "2", "3"]);
    // The wrong one is kept as it was.
    assert!(road.print("tariffs sites 1").contains("4.00, 2.00"));
    road.assert_verified();
}

#[tokio::test]
async fn bad_row_or_rule_imports_nothing() {
    let system = System::start().await;
    fs::write(system.path("bad.csv"), "site,small\nNEW,1\nWORSE,1.005").unwrap();
    fs::write(system.path("good.csv"), "site,small\nNEW,1").unwrap();
    fs::write(system.path("bad.toml"), "[trips]\ntimeuot = '1h'").unwrap();

    system
        .refuses("tariffs import bad.csv", "line 3, column 2: \"1.005\" has more than 2 decimals");
    system.refuses("tariffs import good.csv --rules bad.toml", "line 2: unknown field `timeuot`");
    system.refuses("tariffs import good.csv --corrects 2", "there is no tariff 2");
    assert_eq!((system.list("tariffs").await.len(), system.list("sites").await.len()), (1, 8));
}

#[tokio::test]
async fn every_thruway_fare_is_imported_exactly() {
    let Some(data) = public_data() else { return };
    let (system, csv) =
        (System::start().await, fs::read_to_string(data.join("thruway-fares.csv")).unwrap());
    assert_eq!(system.api.import_tariff(csv.clone().into(), &[]).await.unwrap()["fares"], 16_839);

    let mut published = BTreeSet::new();
    for entry in system.list("tariffs/2/sites").await.iter().map(|it| text(&it["site"])) {
        for exit in
            system.api.list("tariffs/2/sites", &[("entry", Some(&entry))], 1000).await.unwrap()
        {
            let fares = rows(&exit["prices"], &["class", "amount"]);
            published
                .extend(fares.iter().map(|fare| format!("{entry} {} {fare}", text(&exit["site"]))));
        }
    }
    let listed = thruway_fares(&csv).into_iter().map(|([class, entry, exit], price)| {
        format!("{entry} {exit} {} {price}", class.to_lowercase())
    });
    assert_eq!(published, listed.collect());
}
