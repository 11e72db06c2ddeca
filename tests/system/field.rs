//! What goes wrong in the field, a test for each fault.

use std::time::Duration;

use jiff::SignedDuration;
use serde_json::{Value, json};
use tokio::{io::AsyncWriteExt, net::TcpStream, time::sleep};
use wayside_etc::ObuId;
use wayside_gantry::{ENVELOPE, Message, Sequencer};
use wayside_simulator::Quirks;

use crate::{
    gantry::gantry,
    harness::{
        System,
        rsu::{Rsu, whole},
        tcp_radio,
    },
};

async fn trust(system: &System) {
    system.api.put(&["sites", "S1", "trust"], &json!({ "trusts_rsu": true })).await.unwrap();
}

fn column(passages: &[Value], name: &str) -> Value {
    passages.iter().map(|passage| passage[name].clone()).collect()
}

#[tokio::test]
async fn frames_that_are_longer_miscounted_split_joined_or_behind_garbage_are_read() {
    let system = System::start().await;
    let (gateway, listener) = Rsu::port(&system, "gantry").await;
    let (mut rsu, stranger) = (Rsu::start(&listener).await, ObuId::from([1; 16]));
    gateway.logs(" tolling\n").await;

    let split = async |stream: &mut TcpStream, bytes: Vec<u8>| {
        for piece in bytes.chunks(bytes.len() / 4 + 1) {
            whole(stream, piece.to_vec()).await;
            sleep(Duration::from_millis(10)).await;
        }
    };
    rsu.card_passage(stranger, split).await;
    let heartbeat = ENVELOPE
        .seal(&Sequencer::default().frame(Message::Heartbeat(Default::default())).into())
        .unwrap();
    let joined = async |stream: &mut TcpStream, bytes| {
        whole(stream, [heartbeat.clone(), bytes, heartbeat.clone()].concat()).await
    };
    rsu.card_passage(stranger, joined).await;
    // The second half of the garbage starts a frame of 2,000 bytes that never comes.
    let garbage = [0x12, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0, 1, 0, 0, 0x07, 0xD0];
    rsu.card_passage(stranger, async |stream: &mut TcpStream, bytes| {
        whole(stream, [garbage.to_vec(), bytes].concat()).await
    })
    .await;

    assert_eq!(system.judged(3).await.len(), 3);
    gateway.logs("bad bytes on the link: a message was begun and never finished").await;
}

#[tokio::test]
async fn dead_socket_is_noticed_and_dialled_again() {
    let system = System::start().await;
    for scheme in ["tcp", "gantry"] {
        let (mut gateway, listener) = Rsu::port(&system, scheme).await;
        let mut dead = Rsu::accept(&listener).await;
        // Noise is no sign of life.
        dead.0.stream.write_all(&[0xA5, 0x5A, 3, 0, 0, 0xBA, 0xD0]).await.unwrap();
        let _second = Rsu::accept(&listener).await;
        let link = listener.local_addr().unwrap().to_string();
        let is_named = |it: &Value| {
            it["radios"][0]["link"].as_str().is_some_and(|it| it.ends_with(&link))
                && it["radios"][0]["detail"] == "the radio has been silent for 5s"
        };
        assert_eq!(
            system.health("north", "a dead radio", is_named).await["radios"][0]["state"],
            "down"
        );
        gateway.stop().await;
    }
}

#[tokio::test]
async fn rsu_that_takes_local_time_for_unix_time_has_its_passages_marked() {
    let system = System::start().await;
    let gateway = gantry(
        &system,
        Quirks { clock_offset: SignedDuration::from_hours(8), extra_bytes: 7, ..Quirks::default() },
    )
    .await;
    gateway.toll(&mut system.car(&system.desk().await).await, "S1").await;
    system.settled(1).await;
    let offset_ms = system.list("passages").await[0]["clock_offset_ms"].as_i64().unwrap();
    assert_eq!((offset_ms + 30_000) / 60_000, 8 * 60);
}

#[tokio::test]
async fn second_row_and_next_lane_store_their_reads_and_clearing_charges_one() {
    let system = System::start().await;
    let rows = system
        .gateway_with("north", vec![("S1", tcp_radio().await), ("S1#2", tcp_radio().await)], &[])
        .await;
    let next_lane = system.gateway("beside", &["S1"]).await;
    let mut car = system.car(&system.desk().await).await;
    for (gateway, radio) in [(&rows, "S1"), (&rows, "S1#2"), (&next_lane, "S1")] {
        gateway.toll(&mut car, radio).await;
    }
    system.judged(3).await;
    let mut outcomes = system.outcomes().await;
    outcomes.sort();
    assert_eq!(outcomes, ["charged", "joined", "joined"]);
    assert_eq!(system.settled(1).await["receivable"], "1.00");
}

#[tokio::test]
async fn rows_whose_clocks_differ_still_charge_once() {
    let system = System::start().await;
    let ahead = Quirks { clock_offset: SignedDuration::from_mins(6), ..Quirks::default() };
    let (first, second) = (gantry(&system, ahead).await, system.gateway("beside", &["S1"]).await);
    let desk = system.desk().await;
    let (mut car, mut other) = (system.car(&desk).await, system.car(&desk).await);
    first.toll(&mut car, "S1").await;
    system.judged(1).await;
    second.toll(&mut car, "S1").await;
    system.judged(2).await;
    // And when both are judged in one batch.
    first.toll(&mut other, "S1").await;
    second.toll(&mut other, "S1").await;
    system.judged(4).await;
    assert_eq!(system.settled(2).await["passages_joined"], 2);
}

#[tokio::test]
async fn read_from_the_other_carriageway_is_stored_under_the_site_that_made_it() {
    let system = System::start().await;
    let gateway = system.gateway("both-ways", &["S1", "S2"]).await;
    let mut car = system.car(&system.desk().await).await;
    for site in ["S1", "S2"] {
        gateway.toll(&mut car, site).await;
    }
    assert_eq!(column(&system.judged(2).await, "site"), json!(["S1", "S2"]));
}

#[tokio::test]
async fn zero_tac_is_kept_and_held_unless_the_site_trusts_its_rsu() {
    let system = System::start().await;
    let (desk, gateway) = (
        system.desk().await,
        gantry(&system, Quirks { zero_tac: true, ..Quirks::default() }).await,
    );
    for _ in 0..2 {
        gateway.toll(&mut system.car(&desk).await, "S1").await;
    }
    let passages = system.judged(2).await;
    assert_eq!(column(&passages, "hold_reason"), json!(["unverifiable", "unverifiable"]));
    assert_eq!(
        (column(&passages, "tac_kind"), column(&passages, "terminal_serial")),
        (json!(["missing", "missing"]), json!([1, 2]))
    );

    trust(&system).await;
    gateway.toll(&mut system.car(&desk).await, "S1").await;
    assert_eq!(system.settled(3).await["passages_held"], 0);
}

#[tokio::test]
async fn card_tac_is_kept_and_held_unless_the_site_trusts_its_rsu() {
    let system = System::start().await;
    let known = system.car(&system.desk().await).await.id;
    let (_gateway, listener) = Rsu::port(&system, "gantry").await;
    let mut rsu = Rsu::start(&listener).await;
    for obu in [known, ObuId::from([1; 16])] {
        rsu.card_passage(obu, whole).await;
    }
    assert_eq!(column(&system.judged(2).await, "tac_kind"), json!(["card", "card"]));
    assert_eq!(system.outcomes().await, ["unverifiable"; 2]);
    trust(&system).await;
    system.settled(1).await;
    assert_eq!(system.outcomes().await, ["charged", "unknown_obu"]);
}

#[tokio::test]
async fn plate_stays_gb2312_from_the_register_to_the_entry_record() {
    let system = System::start().await;
    let gateway = system.gateway("north", &["S1:entry"]).await;
    let mut car = system.car(&system.desk().await).await;
    let pass = gateway.toll(&mut car, "S1:entry").await;
    let (_, written) =
        pass.frames.iter().find(|(_, frame)| frame[9..].starts_with(&[0x06, 0x2C])).unwrap();
    assert!(hex::encode_upper(written).contains("BEA95A"), "京Z in GB2312");
    let decoded = crate::decode::decode("air", &[&hex::encode(written)]).unwrap();
    assert_eq!(decoded[0]["t_apdus"][0]["parameter"]["toll_info"]["plate"], car.record["plate"]);
}

#[tokio::test]
async fn class_in_the_obu_that_differs_from_the_registers_is_held() {
    let system = System::start().await;
    let (desk, gateway) = (system.desk().await, system.gateway("north", &["S1"]).await);
    let mut car = system.car(&desk).await;
    system.sql("UPDATE registration_authority.vehicle_facts SET class = 63").await;
    // Renewing publishes the register's class, and leaves the vehicle file as it is.
    system.job(&car, "renew", json!({ "expires_on": "2999-06-01" })).await.unwrap();
    desk.write(&mut car).await;
    gateway.toll(&mut car, "S1").await;
    assert_eq!(column(&system.judged(1).await, "hold_reason"), json!(["class_differs"]));
}
