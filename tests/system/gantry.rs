//! Through the 2019 gantry interface.

use std::net::Ipv4Addr;

use futures_util::future::join_all;
use nix::sys::signal::Signal;
use serde_json::json;
use wayside_etc::Mmi;
use wayside_simulator::{Quirks, Radio, Reception};

use crate::harness::{Gateway, PATIENCE, System, eventually};

/// A gateway named `north`, with a simulated RSU at S1.
pub async fn gantry(system: &System, quirks: Quirks) -> Gateway {
    let psam = system.insider("psam", &[]).await.psam();
    let rsu = Radio::rsu((Ipv4Addr::LOCALHOST, 0).into(), psam, quirks).await.unwrap();
    system.gateway_with("north", vec![("S1", rsu)], &[]).await
}

#[tokio::test]
async fn free_flow_passages_are_charged_through_the_gantry_interface() {
    let system = System::start().await;
    let (desk, mut gateway) = (system.desk().await, gantry(&system, Quirks::default()).await);
    let classes = ["passenger-1", "truck-3"].into_iter().cycle().take(8);
    let mut vehicles = join_all(classes.map(|class| system.vehicle(&desk, class))).await;
    join_all(vehicles.iter_mut().map(|vehicle| gateway.toll(vehicle, "S1"))).await;
    assert_eq!(system.settled(8).await["receivable"], "12.00");

    let mut tampered = system.car(&desk).await;
    tampered.obu.take_off_windscreen();
    gateway.refuse(&mut tampered, "S1").await;
    assert_eq!(system.events(1).await, ["tampered"]);
    assert_eq!(system.in_step("north").await["radios"][0]["state"], "working");
    gateway.process.stop().await;
}

#[tokio::test]
async fn gateway_killed_between_the_charge_and_its_outcome_loses_nothing() {
    let system = System::start().await;
    let (desk, mut gateway) = (system.desk().await, gantry(&system, Quirks::default()).await);
    let (mut car, rsu) = (system.car(&desk).await, gateway.radios["S1"].clone());

    // The OBU's answers are its VST, two parts of its files, and its proof.
    let process = std::cell::RefCell::new(&mut gateway.process);
    let freeze_at_the_proof = |sent| {
        if sent == 3 {
            process.borrow_mut().signal(Signal::SIGSTOP);
        }
        Reception::Heard
    };
    assert_eq!(
        rsu.pass_with(&mut car.obu, PATIENCE, freeze_at_the_proof).await.signal,
        Some(Mmi::OK)
    );
    gateway.process.kill();
    let intents = "SELECT count(*) FROM intents";
    let waiting: i64 =
        sqlx::query_scalar(intents).fetch_one(&mut gateway.spool().await).await.unwrap();
    assert_eq!((waiting, gateway.spooled().await), (1, 0));

    gateway.process.restart();
    assert_eq!(system.settled(1).await["receivable"], "1.00");
    assert_eq!(json!(system.list("events").await), json!([]));
    let waiting =
        async || sqlx::query_scalar(intents).fetch_one(&mut gateway.spool().await).await.ok();
    eventually("no intent", async || (waiting().await == Some(0)).then_some(())).await;
}
