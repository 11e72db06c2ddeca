//! The gateway as an issuing desk, over the air.

use std::time::Duration;

use serde_json::json;
use wayside_etc::{Mmi, crypto::Key};
use wayside_runtime::Service;
use wayside_simulator::{Reception, blank_obu};

use crate::harness::{PATIENCE, System, eventually, tcp_radio};

#[tokio::test]
async fn desk_finds_each_obus_job_and_finishes_one_that_was_lifted_half_way() {
    let system = System::start().await;
    let (counter, desk) = system.desk_gateway(tcp_radio().await).await;
    let reader = &counter.radios["desk"];
    let (mut first, mut second) =
        (system.order(&desk, "passenger-1").await, system.order(&desk, "truck-3").await);

    let lifted = |sent| if sent < 20 { Reception::Heard } else { Reception::Gone };
    assert_eq!(reader.pass_with(&mut first.obu, PATIENCE, lifted).await.signal, None);
    // The first order is now that chip's, so the next blank gets the second.
    let shaky = |sent: usize| [Reception::Heard, Reception::HeardTwice, Reception::Lost][sent % 3];
    assert_eq!(reader.pass_with(&mut second.obu, PATIENCE, shaky).await.signal, Some(Mmi::OK));
    counter.toll(&mut first, "desk").await;

    // Without a job it is let go in silence.
    assert_eq!(reader.pass(&mut first.obu, PATIENCE).await.signal, None);
    system.job(&first, "change_vehicle", json!({ "vehicle_class": "truck-5" })).await.unwrap();
    system.job(&first, "change_vehicle", json!({ "vehicle_class": "truck-2" })).await.unwrap();
    counter.toll(&mut first, "desk").await;

    let gateway = system.gateway("north", &["S1"]).await;
    for vehicle in [&mut first, &mut second] {
        gateway.toll(vehicle, "S1").await;
    }
    system.settled(2).await;
    let classes = system.list("passages").await.into_iter().map(|it| it["vehicle_class"].clone());
    assert_eq!(Vec::from_iter(classes), ["truck-2", "truck-3"]);
    assert!(!counter.folder.join("lease.sealed").exists(), "a desk leases no key");
}

#[tokio::test]
async fn obu_that_is_put_back_at_once_or_outlasts_the_authority_is_finished() {
    let mut system = System::start().await;
    let (counter, desk) = system.desk_gateway(tcp_radio().await).await;
    let (reader, mut car) = (&counter.radios["desk"], system.order(&desk, "passenger-1").await);
    let gone_after =
        |count| move |sent| if sent < count { Reception::Heard } else { Reception::Gone };
    reader.pass_with(&mut car.obu, PATIENCE, gone_after(12)).await;
    // It has lost its link, and gets no new one in mid-job, which would select another directory.
    assert_eq!(
        reader
            .pass(&mut car.obu, Duration::from_secs(1))
            .await
            .frames
            .iter()
            .find(|(_, it)| it[4] == 0xC0),
        None
    );

    system.service(Service::RegistrationAuthority).kill();
    counter.refuse(&mut car, "desk").await;
    system.service(Service::RegistrationAuthority).restart();
    eventually("the job", async || {
        reader.pass(&mut car.obu, PATIENCE).await.signal.filter(|&it| it == Mmi::OK)
    })
    .await;
    assert_eq!(system.list("obus").await[0]["state"], "active");
}

#[tokio::test]
async fn foreign_blank_gets_one_try_however_long_it_lies_there() {
    let system = System::start().await;
    let (counter, desk) = system.desk_gateway(tcp_radio().await).await;
    let (reader, mut car) = (&counter.radios["desk"], system.order(&desk, "passenger-1").await);
    let mut foreign = blank_obu(u32::MAX - 1, &Key::new([9; 16]));
    assert_eq!(reader.pass(&mut foreign, PATIENCE).await.signal, Some(Mmi::ERROR));
    let lying = reader.pass(&mut foreign, Duration::from_secs(4)).await;
    assert!(
        lying.frames.len() > 10 && lying.frames.iter().all(|(_, frame)| frame[5] == 0x03),
        "only beacons and VSTs"
    );

    let job = system.list("obus").await[0]["job"].clone();
    assert!(
        job["state"] == "waiting" && job["failure"].as_str().unwrap().contains("is not a blank"),
        "{job}"
    );
    // Lifted and laid down again, it is not offered that key a second time.
    tokio::time::sleep(Duration::from_secs(3)).await;
    assert_eq!(reader.pass(&mut foreign, PATIENCE).await.signal, None);
    counter.toll(&mut car, "desk").await;
}
