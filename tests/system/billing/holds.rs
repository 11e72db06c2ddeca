//! What waits for a person, and what people decide.

use futures_util::future::join_all;
use jiff::{Timestamp, ToSpan};
use serde_json::json;
use wayside_etc::VehicleClass;
use wayside_runtime::Service;

use super::road::{Road, holder, rows};
use crate::harness::tariff;

impl Road {
    async fn queue(&self) -> Vec<String> {
        self.at_rest().await;
        self.rows("holds", &["id", "reason"]).await
    }
}

#[tokio::test]
async fn implausible_trips_are_held_until_they_are_released_or_written_off() {
    let mut road = Road::open().await;
    // S2 is 111 km north of S1, and S3 has no price.
    let network = "site,small,latitude,longitude\nS1,1,30,120\nS2,2,31,120\nS7,7,,\nS8,8,,";
    road.correct(network, "[trips]\nceiling = 10").await;
    let mut car = road.new_car().await;
    for (hour, stations) in [(1, &[1, 2][..]), (6, &[7, 8]), (12, &[3])] {
        road.drive(&mut car, road.time(1, hour), stations).await;
    }
    assert_eq!(
        road.queue().await,
        ["trip-1 impossible_speed", "trip-2 over_ceiling", "trip-3 no_price"]
    );
    assert_eq!(road.list("holds").await[0]["detail"], "111.2 km from S1 to S2 within 601 s");

    // One target that cannot be decided stops them all.
    road.refuses("holds release trip-2 trip-3 --note checked", "trip-3 has no price");
    road.refuses("holds refund trip-1 --note checked", "trip-1 is held");
    assert!(road.entries().await.is_empty());

    road.ask("holds write-off trip-1 --note cloned");
    road.ask("holds release --reason over_ceiling --note checked");
    road.correct(&format!("{network}\nS3,3,,"), "[trips]\nceiling = 10").await;
    assert!(road.queue().await.is_empty());
    assert_eq!(
        road.rows("trips", &["state", "charged"]).await,
        ["written_off 0.00", "charged 15.00", "charged 3.00"]
    );
    road.assert_verified();
}

#[tokio::test]
async fn held_passages_are_decided_in_bulk_and_a_forgery_cannot_be_released() {
    let mut road = Road::open().await;
    let mut car = road.new_car().await;
    let mut passages = road.passages(&mut car, road.time(1, 8), &[1, 2, 3, 4]);
    passages.extend(road.passages(&mut car, road.time(100, 8), &[5]));
    passages[1].proof.class = VehicleClass::TRUCK_5;
    passages[2].proof.class = VehicleClass::TRUCK_5;
    passages[3].proof.tac.0[0] ^= 1;
    road.hand_in(&passages).await;
    assert_eq!(
        road.queue().await,
        [
            "passage-2 class_differs",
            "passage-3 class_differs",
            "passage-4 wrong_tac",
            "passage-5 too_old"
        ]
    );

    road.refuses(
        "holds release passage-4 --note please",
        "is held as wrong_tac, which cannot be set aside",
    );
    road.refuses("holds release passage-1 --note please", "passage-1 is not held");
    road.ask("holds rerate passage-4 --note again");
    let decision = road.ask("holds release --reason class_differs --note misread");
    assert_eq!(decision["targets"], json!(["passage-2", "passage-3"]));
    assert_eq!(road.queue().await, ["passage-4 wrong_tac", "passage-5 too_old"]);
    road.ask("holds write-off passage-4 passage-5 --note lost");

    // By the register's class, and not by the one that was read.
    assert_eq!(road.entries().await, ["charge 1.00", "correction 5.00"]);
    assert_eq!(road.outcomes().await, ["charged", "charged", "charged", "wrong_tac", "too_old"]);
    assert_eq!(road.at_rest().await["passages_written_off"], 2);
    road.assert_verified();
}

#[tokio::test]
async fn passage_from_the_future_is_tried_again_until_its_time_has_come() {
    let mut road = Road::open_with(&[("WAYSIDE_HOLD_RETRY", "1s")]).await;
    let mut car = road.new_car().await;
    let passages = road.passages(&mut car, Timestamp::now() + 24.hours().seconds(5), &[1]);
    road.insider.upload(&passages).await;
    road.services[&Service::TollClearing].logs("held=1").await;

    assert_eq!(road.settled(1).await["receivable"], "1.00");
}

#[tokio::test]
async fn refund_is_made_once_and_outlives_a_late_passage() {
    let mut road = Road::open().await;
    let mut car = road.new_car().await;
    let passages = road.passages(&mut car, road.time(1, 8), &[4, 5, 6]);
    road.hand_in(&passages[..2]).await;
    road.ask("holds dispute 1 --detail detour");
    assert_eq!(road.queue().await, ["trip-1 disputed"]);

    let refund = json!({ "idempotency_key": "case-1", "action": "refund", "targets": ["trip-1"], "amount": "4", "note": "closure" });
    let answers = join_all((0..10).map(|_| road.api.post(&["decisions"], &refund))).await;
    assert!(answers.into_iter().all(|answer| answer.unwrap()["id"] == 1));
    road.refuses(
        "holds refund trip-1 --amount 3 --key case-1 --note closure",
        "decision 1 has this idempotency key",
    );
    road.refuses(
        "holds refund trip-1 --amount 5.01 --key case-2 --note more",
        "has 5.00 left to refund",
    );
    assert!(road.queue().await.is_empty());

    road.hand_in(&passages).await;
    road.ask("holds refund trip-1 --note all");
    road.refuses("holds refund trip-1 --note all", "has 0.00 left to refund");
    assert_eq!(
        road.entries().await,
        ["charge 9.00", "refund -4.00", "correction 6.00", "refund -11.00"]
    );
    assert_eq!(
        rows(&road.ask("explain --trip 1")["decisions"], &["action", "note"]),
        ["refund closure", "refund all"]
    );
    road.assert_verified();
}

#[tokio::test]
async fn dispute_is_rejected_or_rated_by_another_class_or_borne_by_the_issuer() {
    let mut road = Road::open().await;
    let mut bus = road.vehicle(&road.desk, "passenger-3").await;
    for hour in [1, 6, 12] {
        let passage =
            road.insider.passage_with(&mut bus, 5, road.time(1, hour), |it| it.amount_minor = 1000);
        road.hand_in(&[passage]).await;
    }
    for (trip, decision) in
        [(1, "release"), (2, "rerate --vehicle-class passenger-1"), (3, "write-off")]
    {
        road.ask(&format!("holds dispute {trip} --detail wrong"));
        road.ask(&format!("holds {decision} trip-{trip} --note looked"));
    }
    road.ask("holds rerate trip-1 trip-2 trip-3 --note again");

    assert!(road.queue().await.is_empty());
    assert_eq!(road.entries().await[3..], ["correction -5.00", "write_off -10.00"]);
    assert_eq!(road.balance(&holder(&bus)).await, "-15.00");
    assert_eq!(road.at_rest().await["revenue"], "25.00");
    let why = road.ask("explain --trip trip-2");
    assert_eq!(
        (&why["disputes"][0]["detail"], &why["decisions"][0]["vehicle_class"]),
        (&"wrong".into(), &"passenger-1".into())
    );
    assert_eq!(
        rows(&why["rules"], &["rule"])[0],
        "it is priced by another class than the register had then"
    );
    road.correct(&tariff().replace("S5,5.00,10.00", "S5,5.00,9.00"), "").await;
    assert_eq!(road.balance(&holder(&bus)).await, "-14.00");
    road.assert_verified();
}
