//! A decision holds, whatever later becomes of its trip.

use super::road::{Road, holder, rows};
use crate::harness::{eventually, tariff};

const SHORT_TRIPS: &str = "trips = { timeout = '5m' }";

#[tokio::test]
async fn refund_and_write_off_cover_every_piece_of_a_trip_that_splits() {
    let mut road = Road::open().await;
    let mut cars = [road.new_car().await, road.new_car().await];
    for car in &mut cars {
        road.drive(car, road.time(1, 8), &[1, 2, 3]).await;
    }
    road.ask("holds refund trip-1 --amount 5 --key one --note closure");
    road.ask("holds write-off trip-2 --note gone");

    road.correct(&tariff(), SHORT_TRIPS).await;
    for car in &mut cars {
        // Only its last piece is rated again.
        road.drive(car, road.time(1, 20), &[4]).await;
    }
    let last = road
        .list("trips")
        .await
        .into_iter()
        .find(|it| it["holder_id"] == holder(&cars[0]) && it["first_site"] == "S3");
    let last = last.unwrap()["id"].clone();
    road.ask(&format!("holds rerate trip-{last} --note again"));

    assert_eq!(
        [road.balance(&holder(&cars[0])).await, road.balance(&holder(&cars[1])).await],
        ["-5.00", "-4.00"]
    );
    assert_eq!(
        rows(&road.ask(&format!("explain --trip {last}"))["decisions"], &["note"]),
        ["closure", "again"]
    );
    road.assert_verified();
}

#[tokio::test]
async fn refund_and_dispute_outlive_a_change_of_payer_that_is_undone() {
    let mut road = Road::open().await;
    let (fleet, mut car) = (holder(&road.new_car().await), road.new_car().await);
    road.drive(&mut car, road.time(1, 8), &[8]).await;
    road.ask("holds refund trip-1 --amount 3 --key one --note closure");
    road.ask("holds dispute trip-1 --detail more");

    let id = holder(&car);
    road.ask(&format!(
        "accounts set-terms {id} --billed-to {fleet} --effective-at {}",
        road.time(1, 0)
    ));
    road.at_rest().await;
    // From earlier on, and so in the place of those.
    let undone = road.ask(&format!("accounts set-terms {id} --effective-at {}", road.time(2, 0)));
    road.at_rest().await;

    assert!(undone["billed_to"].is_null());
    assert_eq!([road.balance(&id).await, road.balance(&fleet).await], ["-5.00", "0.00"]);
    assert_eq!(road.rows("holds", &["id", "detail"]).await, ["trip-1 more"]);
    road.ask("holds release trip-1 --note answered");
    assert!(road.list("holds").await.is_empty());
    road.assert_verified();
}

#[tokio::test]
async fn release_covers_no_higher_amount_and_what_is_written_off_stays_so_when_it_joins_another_trip()
 {
    let mut road = Road::open().await;
    road.correct(&tariff(), "trips = { ceiling = 6 }").await;
    let mut car = road.new_car().await;
    road.drive(&mut car, road.time(1, 4), &[1]).await;
    road.drive(&mut car, road.time(1, 8), &[7]).await;
    road.ask("holds release trip-2 --note seen");
    assert_eq!(road.balance(&holder(&car)).await, "-8.00");

    road.drive(&mut car, road.time(1, 9), &[8]).await;
    assert_eq!(road.rows("holds", &["id", "reason"]).await, ["trip-2 over_ceiling"]);
    road.ask("holds write-off trip-2 --note cloned");
    road.drive(&mut car, road.time(1, 6), &[2]).await;
    assert_eq!(
        road.rows("trips", &["state", "charged"]).await,
        ["written_off 0.00", "replaced 0.00"]
    );
    road.assert_verified();
}

#[tokio::test]
async fn trip_whose_correction_waits_in_a_backlog_is_still_a_charged_one() {
    let mut road = Road::open_with(&[("WAYSIDE_BACKLOG_TRIPS", "1")]).await;
    let mut car = road.new_car().await;
    road.drive(&mut car, road.time(9, 8), &[5]).await;
    let query = [("corrects", Some("1"))];
    road.api.import_tariff(tariff().replace("S5,5.00", "S5,6.00").into(), &query).await.unwrap();
    eventually("the correction", async || {
        (road.rows("trips", &["state", "charged"]).await == ["deferred 5.00"]).then_some(())
    })
    .await;

    road.ask("holds dispute 1 --detail old");
    road.ask("holds write-off trip-1 --note old");
    let summary = road.at_rest().await;
    assert_eq!([&summary["receivable"], &summary["revenue"]], ["0.00", "6.00"]);
}
