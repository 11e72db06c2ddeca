//! Probe data, from a unit's memory to a section's travel time.

use jiff::{Timestamp, ToSpan};
use serde_json::json;
use wayside_rc004::its::Position;
use wayside_simulator::its::ItsUnit;

use super::town::{Town, refused, rows};
use crate::harness::eventually;

/// Ten kilometres north, each hundredth of a degree in this many seconds.
fn drive(its: &mut ItsUnit, seconds: i64) {
    let start = Timestamp::now() - 30.minutes();
    for step in 0..=90 {
        its.drive_to(
            start + (i64::from(step) * seconds / 10).seconds(),
            Position { latitude: 35_000_000 + step * 1000, longitude: 139_000_000 },
            0,
        );
    }
}

#[tokio::test]
async fn histories_give_a_travel_time_but_not_of_those_who_opt_out_nor_of_a_trips_start() {
    let town = Town::open().await;
    let put = async |name, from: f64, to: f64| {
        town.api.put(&["probe-sections", name], &json!({ "from_latitude": from, "from_longitude": 139, "to_latitude": to, "to_longitude": 139 })).await
    };
    for (name, from, to) in
        [("main", 35.02, 35.08), ("near-home", 35.003, 35.05), ("southbound", 35.08, 35.02)]
    {
        put(name, from, to).await.unwrap();
    }
    refused(put("short", 35.0, 35.001).await, "at least 200 m apart");
    let sections =
        async || rows(&town.list("probe-sections").await, &["name", "vehicles", "travel_time_s"]);

    let mut private = town.new_car().await;
    private.its.share_probe_data(true);
    drive(&mut private.its, 150);
    private.its.share_probe_data(false);
    drive(&mut private.its, 150);
    town.visit("beacon", &mut private.its).await;
    for (seconds, expected) in [(50, "main 1 null"), (90, "main 2 null"), (60, "main 3 360")] {
        let mut car = town.new_car().await;
        car.its.share_probe_data(true);
        drive(&mut car.its, seconds);
        // Each visit reads the same history, which counts once.
        let counted = async || {
            town.visit("beacon", &mut car.its).await;
            Some(sections().await).filter(|it| it[0] == expected)
        };
        assert_eq!(
            eventually(expected, counted).await[1..],
            ["near-home 0 null", "southbound 0 null"]
        );
    }
}
