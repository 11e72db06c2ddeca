//! The register's daily work.

use jiff::Timestamp;
use serde_json::{Value, json};
use wayside_simulator::blank_obu;

use super::refused;
use crate::{
    billing::road::{Road, holder, rows, text},
    harness::{System, Vehicle, eventually},
};

async fn denied_for(system: &System, causes: Value) {
    eventually("the deny list", async || {
        (system.list("deny-list").await.first().map_or(json!([]), |it| it["causes"].clone())
            == causes)
            .then_some(())
    })
    .await;
}

#[tokio::test]
async fn record_keeps_each_change_with_its_author_and_can_be_read_as_of_any_time() {
    let system = System::start().await;
    let (clerk, vin) = (system.person("counter-3", "clerk"), "1M8GDM9AXKP042788");
    refused(
        clerk.post(&["vehicles"], &json!({ "vin": "1M8GDM9AXKP042789" })).await,
        "vin: fails the check digit",
    );
    let registration = json!({ "vin": "1m8 gdm9ax-kp042788", "plate": "A1", "vehicle_class": "truck-1", "holder_name": "First" });
    clerk.post(&["vehicles"], &registration).await.unwrap();
    let before = Timestamp::now();
    for change in [
        "change VIN --plate B2 --vehicle-class truck-2",
        "change VIN --plate B2",
        "change-holder VIN --holder-name Second",
        "change-status VIN exported --note Shipped",
    ] {
        system.ask(&format!("vehicles {}", change.replace("VIN", vin)));
    }
    system.refuses(
        &format!("vehicles change {vin} --plate C3"),
        "is exported, and its record is closed",
    );
    system.ask(&format!("vehicles change-status {vin} scrapped"));
    system
        .refuses(&format!("vehicles change-status {vin} active"), "is scrapped, and that is final");

    assert_eq!(
        rows(
            &system.ask(&format!("vehicles history {vin}")),
            &["status", "plate", "holder_name", "changed_by", "note"]
        ),
        [
            "active A1 First counter-3 null",
            "active B2 First tester null",
            "active B2 Second tester null",
            "exported B2 Second tester Shipped",
            "scrapped B2 Second tester null"
        ]
    );
    let then = system.ask(&format!("vehicles show {vin} --as-of {before}"));
    assert_eq!(
        json!([then["plate"], then["vehicle_class"], then["holder_name"], then["status"]]),
        json!(["A1", "truck-1", "First", "active"])
    );
    system.refuses(
        &format!("vehicles show {vin} --as-of 2020-01-01"),
        "was not in the register until",
    );
    assert_eq!(
        system.ask(&format!("vehicles show {vin} --as-of 2999-01-01"))["status"],
        "scrapped"
    );
    let recorded = sqlx::query_scalar(
        "SELECT person FROM registration_authority.staff_calls WHERE rpc LIKE '%RegisterVehicle'",
    );
    let people: Vec<String> =
        recorded.fetch_all(&mut system.database("wayside").await).await.unwrap();
    assert_eq!(people, ["counter-3", "counter-3"]);
}

#[tokio::test]
async fn suspension_and_theft_reach_the_roadside_and_the_victim_does_not_pay() {
    let mut road = Road::open().await;
    let mut car = road.new_car().await;
    let (id, obu) = (text(&car.record["id"]), car.id);
    road.refuses(&format!("vehicles change {id} --plate B2"), "would be left with the old values");
    road.drive(&mut car, road.time(1, 9), &[1]).await;

    // The theft is reported after the thief has been charged.
    let stolen_at = Timestamp::now();
    tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    road.drive(&mut car, Timestamp::now(), &[5]).await;
    assert_eq!(road.balance(&holder(&car)).await, "-6.00");
    road.ask(&format!("vehicles change-status {id} stolen --effective-at {stolen_at}"));
    denied_for(&road, json!(["stolen"])).await;
    road.at_rest().await;
    assert_eq!(
        (road.outcomes().await, road.balance(&holder(&car)).await),
        (vec!["charged".into(), "stolen".into()], "-1.00".into())
    );
    road.refuses(
        &format!("vehicles change-status {id} stolen --effective-at {stolen_at}"),
        "cannot change",
    );
    road.refuses(
        &format!("devices replace {id} --desk desk --transport-key factory"),
        "is stolen, and only an active one",
    );

    for (status, causes) in [
        ("suspended", json!(["suspended"])),
        ("active", json!([])),
        ("scrapped", json!(["cancelled"])),
    ] {
        road.ask(&format!("vehicles change-status {id} {status}"));
        denied_for(&road, causes).await;
    }
    assert_eq!(road.ask(&format!("devices show {obu}"))["state"], "cancelled");
    road.at_rest().await;
    assert_eq!(road.balance(&holder(&car)).await, "-1.00");
    road.assert_verified();
}

#[tokio::test]
async fn older_vehicle_gets_an_own_id_and_is_tolled_like_any_other() {
    let mut road = Road::open().await;
    let register = "vehicles register --chassis-number ae86-5012345 --plate A1 --vehicle-class passenger-1 --holder-name Club";
    let record = road.ask(register);
    assert!(text(&record["vin"]).starts_with("OWN-") && record["chassis_number"] == "AE865012345");
    road.refuses(register, "a vehicle with this chassis number is registered");
    assert_eq!(road.ask(&format!("vehicles show {}", text(&record["vin"]))), record);

    let order = road.ask(&format!(
        "devices issue {} --desk desk --transport-key factory --signed-on 2025-01-01",
        text(&record["id"])
    ));
    let mut car = Vehicle {
        record,
        id: text(&order["obu_id"]).parse().unwrap(),
        obu: blank_obu(1, &road.desk.transport_key),
    };
    road.desk.write(&mut car).await;
    road.drive(&mut car, road.time(1, 9), &[2]).await;
    assert_eq!(road.balance(&holder(&car)).await, "-2.00");
}

#[tokio::test]
async fn search_finds_what_people_type_and_takes_nothing_for_sql() {
    let system = System::start().await;
    let car = system.car(&system.desk().await).await;
    for (vin, plate, name) in [
        ("JM8GDM9AXKP042789", "品川 500 さ 12-34", "試験 運送株式会社"),
        ("WVWZZZ1JZXW000001", "京A·12345", "Müller-O'Neil 100% Haulage"),
    ] {
        system
            .api
            .post(&["vehicles"], &json!({ "vin": vin, "plate": plate, "holder_name": name }))
            .await
            .unwrap();
    }
    system.ask("vehicles change WVWZZZ1JZXW000001 --plate 沪B99999");
    let (japanese, german, own) =
        (["JM8GDM9AXKP042789"], ["WVWZZZ1JZXW000001"], [car.record["vin"].as_str().unwrap()]);
    let (obu, serial, holder_id) = (car.id.to_string(), car.id.serial.to_string(), holder(&car));
    let cases: [(_, &str, &[&str]); 19] = [
        ("q", "jm8g", &japanese),
        ("q", "042789", &japanese),
        ("q", "品川５００さ", &japanese),
        ("q", "12-34", &japanese),
        ("q", "運送", &japanese),
        ("q", "試験運送", &japanese),
        ("q", "京a123", &german),
        ("q", "沪B 9", &german),
        ("q", "haul muller", &german),
        ("q", "o’neil", &german),
        ("q", &obu, &own),
        ("q", &holder_id, &own),
        ("serial", &serial[..10], &own),
        ("vin", "wvwzzz", &german),
        ("plate", "wvwzzz", &[]),
        ("holder", "haul 運送", &[]),
        ("q", "x%' OR '1'='1", &[]),
        ("plate", "__%%ab", &[]),
        ("q", "'); DROP TABLE vehicles; --", &[]),
    ];
    for (field, typed, vins) in cases {
        let found = system.api.list("vehicles", &[(field, Some(typed))], 10).await.unwrap();
        assert_eq!(rows(&found.into(), &["vin"]), vins, "{field}={typed}");
    }
    refused(
        system.api.list("vehicles", &[("q", Some("%"))], 10).await,
        "q: must have at least two",
    );
}

#[tokio::test]
async fn clerk_clears_a_detail_sells_to_a_known_holder_and_cannot_date_far_back_alone() {
    let system = System::start().await;
    let vehicle = system
        .ask("vehicles register 66666666666666666 --plate A1 --colour red --holder-name Seller");
    let fleet =
        system.ask("vehicles register 88888888888888888 --holder-name Fleet")["holder_id"].clone();
    let (id, mut clerk) = (text(&vehicle["id"]), system.visitor("clerk", "clerk").await);
    clerk
        .submit(&format!("/do/change_vehicle?vehicle_id={id}"), &[("plate", "A1"), ("colour", "")])
        .await;
    let sale = format!("/do/change_holder?vehicle_id={id}");
    assert_eq!(clerk.submit(&sale, &[("holder_id", "Flee")]).await.status, 422);
    clerk.submit(&sale, &[("holder_id", "fleet")]).await;
    let now = system.ask(&format!("vehicles show {id}"));
    assert_eq!(json!([now["plate"], now["colour"], now["holder_id"]]), json!(["A1", null, fleet]));

    system.sql("UPDATE registration_authority.vehicle_facts SET effective_at = effective_at - interval '30 days'").await;
    let week_ago = (Timestamp::now() - std::time::Duration::from_hours(7 * 24)).to_string();
    let theft = clerk
        .submit(
            &format!("/do/change_status?vehicle_id={id}"),
            &[("status", "stolen"), ("effective_at", &week_ago)],
        )
        .await;
    assert_eq!(theft.header("location"), "/approvals/1");
    system.ask("approvals approve 1");
    assert_eq!(system.ask(&format!("vehicles show {id}"))["status"], "stolen");
}
