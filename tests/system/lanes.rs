//! Entries, exits and a lane's decisions, from a blank OBU to the ledger.

use serde_json::{Value, json};
use wayside_etc::{
    KeySlot, Mmi,
    command::{Command, Sam},
    crypto::Key,
    files::SystemFile,
};
use wayside_simulator::{ObeSam, Obu, Radio, Reception};

use crate::harness::{PATIENCE, System, Vehicle, tcp_radio};

fn trip(passages: &[Value]) -> Vec<Value> {
    passages
        .iter()
        .map(|it| json!([it["site"], it["stage"], it["entry_site"], it["amount"], it["state"]]))
        .collect()
}

async fn blank_obu_is_issued_and_charged(system: &System, [desk, entry, exit]: [Radio; 3]) {
    let (counter, desk) = system.desk_gateway(desk).await;
    let mut gateway =
        system.gateway_with("north", vec![("S1:entry", entry), ("S2:exit", exit)], &[]).await;
    let mut car = system.order(&desk, "passenger-1").await;
    counter.toll(&mut car, "desk").await;
    gateway.toll(&mut car, "S1:entry").await;
    // The entry is in the OBU, and not in the gateway.
    gateway.process.restart();
    gateway.toll(&mut car, "S2:exit").await;

    assert_eq!(system.settled(2).await["receivable"], "7.50");
    let expected = [
        json!(["S1", "entry", null, "0.00", "charged"]),
        json!(["S2", "exit", "S1", "7.50", "charged"]),
    ];
    assert_eq!(trip(&system.list("passages").await), expected);
    assert_eq!(system.list("charges").await[0]["holder_id"], car.record["holder_id"]);
    gateway.process.stop().await;
}

#[tokio::test]
async fn blank_obu_goes_through_issue_entry_exit_and_charge_over_tcp() {
    let radios = [tcp_radio().await, tcp_radio().await, tcp_radio().await];
    blank_obu_is_issued_and_charged(&System::start().await, radios).await;
}

#[tokio::test]
async fn blank_obu_goes_through_issue_entry_exit_and_charge_over_the_serial_link() {
    let system = System::start().await;
    let radios =
        ["tty0", "tty1", "tty2"].map(|name| Radio::on_terminal(&system.path(name)).unwrap());
    blank_obu_is_issued_and_charged(&system, radios).await;
}

#[tokio::test]
async fn car_park_works_with_its_second_key_and_authenticated_reads_in_parts() {
    let system = System::start().await;
    let radios = vec![("S1:other-entry", tcp_radio().await), ("S2:other-exit", tcp_radio().await)];
    let flags = ["--access-key=2", "--authenticate-reads=true", "--read-part-bytes=20"];
    let gateway = system.gateway_with("park", radios, &flags).await;
    let mut car = system.car(&system.desk().await).await;
    gateway.toll(&mut car, "S1:other-entry").await;
    let pass = gateway.toll(&mut car, "S2:other-exit").await;

    let (_, first_read) = pass.frames.iter().find(|(_, frame)| frame[7] == 0x0D).unwrap();
    assert_eq!(
        (&first_read[first_read.len() - 2..], pass.signed[0].0.transaction_type.0),
        (&[0x47, 0x41][..], 0x90)
    );
    assert_eq!(system.settled(2).await["receivable"], "7.50");
}

#[tokio::test]
async fn each_lane_decision_is_signalled_and_reaches_the_back_office() {
    let system = System::start().await;
    let (desk, gateway) = (system.desk().await, system.gateway("north", &["S1", "S2:exit"]).await);
    let mut refused = Vec::new();
    for (signed_on, expires_on) in [("2020-01-01", "2021-01-01"), ("2900-01-01", "2901-01-01")] {
        let mut car = system.order(&desk, "passenger-1").await;
        let order = json!({ "desk": "desk", "transport_key": "factory", "signed_on": signed_on, "expires_on": expires_on });
        let order = system
            .api
            .post(&["vehicles", car.record["id"].as_str().unwrap(), "obus"], &order)
            .await;
        car.id = order.unwrap()["obu_id"].as_str().unwrap().parse().unwrap();
        desk.write(&mut car).await;
        refused.push(car);
    }
    let (mut tampered, denied, mut tired) =
        (system.car(&desk).await, system.car(&desk).await, system.car(&desk).await);
    tampered.obu.take_off_windscreen();
    system.api.post(&["deny-list"], &json!({ "deny": [denied.id.to_string()] })).await.unwrap();
    system.in_step("north").await;
    refused.extend([tampered, denied, clone_without_keys(&mut tired)]);

    for car in &mut refused {
        gateway.refuse(car, "S1").await;
    }
    gateway.refuse(&mut tired, "S2:exit").await;
    tired.obu.battery_low = true;
    gateway.toll(&mut tired, "S1").await;

    let expected = [
        "contract_expired",
        "contract_unsigned",
        "tampered",
        "denied",
        "authentication_failed",
        "exit_without_entry",
        "low_battery",
    ];
    assert_eq!(system.events(expected.len()).await, expected);
    let filter = [("obu", Some(&*tired.id.to_string())), ("kind", Some("low_battery"))];
    let found = system.api.list("events", &filter, 10).await.unwrap();
    assert_eq!(
        Vec::from_iter(found.iter().map(|it| json!([it["site"], it["gateway"]]))),
        [json!(["S1", "north"])]
    );
    assert_eq!(
        (&system.settled(1).await["passages_held"], system.list("passages").await.len()),
        (&json!(0), 1)
    );
}

/// All that anyone can copy from an OBU.
fn clone_without_keys(original: &mut Vehicle) -> Vehicle {
    let sam = original.obu.sam();
    sam.reset();
    let system_file = sam.execute(&Command::read_binary(SystemFile::SHORT_ID, 0, 27)).unwrap();
    let sam =
        ObeSam::personalised(9, |_: KeySlot| Key::new([9; 16]), &system_file, &[0x33; 27]).unwrap();
    Vehicle {
        record: Value::Null,
        id: original.id,
        obu: Obu::new(sam, wayside_dsrc::Address(u32::MAX - 9)),
    }
}

#[tokio::test]
async fn serial_link_survives_lost_and_doubled_frames_and_a_vehicle_that_leaves() {
    let system = System::start().await;
    let radio = Radio::on_terminal(&system.path("tty")).unwrap();
    let gateway = system.gateway_with("north", vec![("S1", radio.clone())], &[]).await;
    let desk = system.desk().await;
    let (mut shaky, mut gone) = (system.car(&desk).await, system.car(&desk).await);

    let by_turns = |sent: usize| [Reception::HeardTwice, Reception::Lost][sent % 2];
    let pass = radio.pass_with(&mut shaky.obu, PATIENCE, by_turns).await;
    assert_eq!((pass.signal, pass.signed.len()), (Some(Mmi::OK), 1));

    let pass = radio
        .pass_with(&mut gone.obu, PATIENCE, |sent| {
            if sent < 1 { Reception::Heard } else { Reception::Gone }
        })
        .await;
    assert_eq!(pass.signal, None);
    assert_eq!(system.events(1).await, ["vehicle_left"]);
    system.settled(1).await;
    assert_eq!(gateway.spooled().await, 0);
}
