//! The three links to a tag, and the gateway at the roadside.

use serde_json::json;
use wayside_gateway::desk::write_tag;
use wayside_runtime::Service;
use wayside_simulator::{Level, Radio, Reception};

use super::{
    roadside::pass,
    scheme::{Scheme, blank, column, new_vin, text},
};
use crate::harness::{PATIENCE, eventually, tcp_radio};

fn noisy(frame: usize) -> Reception {
    match frame % 7 {
        3 => Reception::Lost,
        5 => Reception::HeardTwice,
        _ => Reception::Heard,
    }
}

#[tokio::test]
async fn tag_is_commissioned_over_a_noisy_radio_and_a_noisy_proximity_reader_on_a_serial_line() {
    let scheme = Scheme::start().await;
    let (radio, reader) = (tcp_radio().await, Radio::on_terminal(&scheme.path("tty")).unwrap());
    let _gateway = scheme.gantry(&[("tag-desk", &radio), ("proximity-reader", &reader)]).await;

    let mut first = scheme.order(new_vin(), blank(Level::Both), json!({ "desk": "gantry" })).await;
    radio.pass_tag(&mut first.tag, PATIENCE, noisy).await;
    let mut second = scheme.order(new_vin(), blank(Level::Both), json!({ "desk": "gantry" })).await;
    let blocks = reader.present(&mut second.tag, PATIENCE, noisy).await;
    assert!(
        blocks.iter().any(|(_, block)| matches!(block.first(), Some(0x12 | 0x13))),
        "no I-block was chained"
    );
    for mut car in [first, second] {
        assert_eq!(scheme.tag(&car).await["job"]["state"], "done");
        assert_eq!(scheme.read(&mut car.tag).await, "authenticated");
    }
}

#[tokio::test]
async fn tag_that_is_lifted_or_refused_does_not_keep_the_desk_from_the_next() {
    let scheme = Scheme::start().await;
    let reader = tcp_radio().await;
    let gateway = scheme.gantry(&[("proximity-reader", &reader)]).await;
    let mut car = scheme.order(new_vin(), blank(Level::Both), json!({ "desk": "gantry" })).await;

    reader.present(&mut blank(Level::ReadWrite), PATIENCE, |_| Reception::Heard).await;
    gateway.process.logs("refused by policy").await;
    eventually("the desk to write half", async || {
        tokio::time::sleep(std::time::Duration::from_secs(1)).await;
        reader
            .present(&mut car.tag, PATIENCE, |it| {
                if it < 20 { Reception::Heard } else { Reception::Gone }
            })
            .await;
        (scheme.tag(&car).await["job"]["state"] == "begun").then_some(())
    })
    .await;
    gateway.process.logs("the tag stopped answering").await;
    reader.present(&mut car.tag, PATIENCE, |_| Reception::Heard).await;
    assert_eq!(scheme.read(&mut car.tag).await, "authenticated");
}

#[tokio::test]
async fn relay_in_the_vehicle_does_its_own_jobs_but_brings_no_new_tag() {
    let scheme = Scheme::start().await;
    let relay = scheme.channel(Service::RegistrationAuthority, &scheme.relay("car").await);
    let stranger = scheme.channel(Service::RegistrationAuthority, &scheme.relay("other").await);
    let mut car = scheme.car().await;

    scheme
        .order_job(&car, "update_data", json!({ "desk": "car", "plate": "EL99999" }))
        .await
        .unwrap();
    assert_eq!(write_tag(stranger, &mut car.tag).await.unwrap_err().code(), tonic::Code::NotFound);
    assert_eq!(scheme.tag(&car).await["data_current"], false);
    write_tag(relay.clone(), &mut car.tag).await.unwrap();
    assert_eq!(scheme.tag(&car).await["data_current"], true);

    let mut new = scheme.order(new_vin(), blank(Level::Both), json!({ "desk": "car" })).await;
    assert_eq!(write_tag(relay, &mut new.tag).await.unwrap_err().code(), tonic::Code::NotFound);
    scheme.api.post(&["gateways", "car", "revoke"], &json!({})).await.unwrap();
    assert_eq!(column(&scheme.list("gateways").await, "relay"), json!([true, false, true]));
}

#[tokio::test]
async fn gantry_reads_a_crowd_through_noise_and_keeps_reads_until_they_are_taken() {
    let scheme = Scheme::start().await;
    let radio = tcp_radio().await;
    let mut gateway = scheme.gantry(&[("tag-readers=NEW", &radio)]).await;
    let mut cars = Vec::new();
    for _ in 0..4 {
        cars.push(scheme.car().await);
    }
    radio.inject(vec![0xFF; 3]);
    futures_util::future::join_all(
        cars.iter_mut().map(|car| radio.pass_tag(&mut car.tag, PATIENCE, noisy)),
    )
    .await;
    assert!(
        scheme
            .alarm("gantry", "reads_refused")
            .await
            .contains("NEW is not a reader site of gateway gantry")
    );
    scheme.health("gantry", "four reads", |it| it["tag_reads_waiting"] == 4).await;

    scheme.site("new", json!({})).await;
    gateway.process.restart();
    let reads = scheme.reads(4).await;
    let mut vehicles = Vec::from_iter(reads.iter().map(|it| text(&it["vehicle"])));
    vehicles.sort_unstable();
    assert_eq!(vehicles, Vec::from_iter(cars.iter().map(|it| &it.vin)));
    assert!(reads.iter().all(|it| it["state"] == "authenticated" && it["site"] == "NEW"));

    pass(&radio, &mut blank(Level::Both)).await;
    assert_eq!(scheme.reads(5).await[4]["cause"], "the tag refused getEriData with notCustomized");
    scheme
        .health("gantry", "an empty spool", |it| {
            it["tag_reads_waiting"] == 0 && it["alarms"] == json!([])
        })
        .await;
}
