//! The health of gateways, as the API shows it.

use std::time::Duration;

use jiff::{Timestamp, ToSpan};
use serde_json::json;
use tokio::sync::watch;
use wayside_gateway::{Clock, Settings, Tuning};
use wayside_runtime::{Service, Tasks};

use crate::harness::{PATIENCE, System, tcp_radio};

#[tokio::test]
async fn health_shows_versions_radios_and_silence() {
    let system = System::start_with(&[("WAYSIDE_GATEWAY_SILENCE", "3s")]).await;
    system.admit("idle", &["S8"]).await;
    assert_eq!(system.alarm("idle", "silent").await, "it has never reported");

    let mut gateway = system.gateway("north", &["S1", "S2:exit"]).await;
    gateway.toll(&mut system.car(&system.desk().await).await, "S1").await;
    system
        .health("north", "an empty spool", |it| it["last_sequence"] == 1 && it["spool_depth"] == 0)
        .await;
    let health = system.in_step("north").await;
    let link = gateway.radios["S2:exit"].link().to_owned();
    assert_eq!(
        health["radios"][1],
        json!({ "site": "S2", "role": "exit", "link": link, "state": "working", "detail": null })
    );
    assert_eq!(
        json!([health["software_version"], health["gaps"]]),
        json!([env!("CARGO_PKG_VERSION"), []])
    );
    assert!(
        health["lease_expires_at"].as_str().unwrap().parse::<Timestamp>().unwrap()
            > Timestamp::now() + 167.hours()
    );

    gateway.radios.remove("S2:exit");
    assert!(system.alarm("north", "radio_not_working").await.starts_with(&link));
    gateway.process.kill();
    assert!(system.alarm("north", "silent").await.starts_with("it last reported at"));
}

#[tokio::test]
async fn passages_that_never_arrive_show_as_gaps() {
    let system = System::start().await;
    let (desk, mut gateway) = (system.desk().await, system.gateway("north", &["S1"]).await);
    gateway.restart_with("WAYSIDE_TOLL_CLEARING", system.nowhere());
    for _ in 0..5 {
        gateway.toll(&mut system.car(&desk).await, "S1").await;
    }
    gateway.process.stop().await;
    sqlx::query("DELETE FROM passages WHERE sequence IN (2, 3, 5)")
        .execute(&mut gateway.spool().await)
        .await
        .unwrap();
    gateway
        .restart_with("WAYSIDE_TOLL_CLEARING", system.address(Service::TollClearing).to_string());
    system.settled(2).await;
    let before = system
        .health("north", "the gaps", |it| it["passages_missing"] == 3 && it["spool_depth"] == 0)
        .await;
    let runs =
        before["gaps"].as_array().unwrap().iter().map(|gap| json!([gap["first"], gap["last"]]));
    assert_eq!(Vec::from_iter(runs), [json!([2, 3]), json!([5, 5])]);

    // A new spool counts from 1 again, which neither hides those gaps nor makes new ones.
    gateway.process.stop().await;
    std::fs::remove_file(gateway.folder.join("spool.sqlite")).unwrap();
    gateway.process.restart();
    for _ in 0..2 {
        gateway.toll(&mut system.car(&desk).await, "S1").await;
    }
    let after = system
        .health("north", "the new spool", |it| it["last_sequence"] == 2 && it["spool_depth"] == 0)
        .await;
    assert_eq!(after["gaps"], before["gaps"]);
}

#[tokio::test]
async fn full_disk_is_an_alarm_and_never_a_good_signal() {
    let system = System::start().await;
    let desk = system.desk().await;
    let gateway = system
        .gateway_with(
            "north",
            vec![("S1", tcp_radio().await), ("S2", tcp_radio().await)],
            &["--spool-limit-mib=1"],
        )
        .await;
    // Ballast takes every page that the spool may have, and passages fill the one that they have.
    let mut spool = gateway.spool().await;
    sqlx::raw_sql("PRAGMA max_page_count = 256; CREATE TABLE ballast (bytes)")
        .execute(&mut spool)
        .await
        .unwrap();
    let add = "INSERT INTO ballast VALUES (zeroblob(4000))";
    while sqlx::query(add).execute(&mut spool).await.is_ok() {}
    let keep = "CREATE TRIGGER keep BEFORE DELETE ON passages BEGIN SELECT RAISE(IGNORE); END";
    sqlx::query(keep).execute(&mut spool).await.unwrap();
    while sqlx::query("INSERT INTO passages (record) VALUES (x'00')")
        .execute(&mut spool)
        .await
        .is_ok()
    {}

    let mut car = system.car(&desk).await;
    gateway.refuse(&mut car, "S1").await;
    assert!(system.alarm("north", "spool_failing").await.contains("database or disk is full"));
    assert_eq!(system.alarm("north", "disk_low").await, "the spool is 100% full");

    sqlx::raw_sql("DROP TABLE ballast; DROP TRIGGER keep; DELETE FROM passages")
        .execute(&mut spool)
        .await
        .unwrap();
    gateway.toll(&mut car, "S2").await;
    assert_eq!(system.settled(1).await["receivable"], "2.00");
    system.in_step("north").await;
}

#[tokio::test]
async fn clock_that_is_wrong_by_two_minutes_or_eight_hours_is_shown_and_marks_its_passages() {
    let system = System::start().await;
    let (desk, radio) = (system.desk().await, tcp_radio().await);
    let (clock, time) = watch::channel(Timestamp::now());
    let settings = Settings {
        data_dir: system.path("north"),
        radios: vec![format!("S1={}", radio.link()).parse().unwrap()],
        desk: None,
        tags: Default::default(),
        its: Default::default(),
        trust_file: system.path("identities/trust.pem"),
        enrolment_token: Some(system.admit("north", &["S1"]).await.parse().unwrap()),
        enrolment: system.enrolment().into(),
        certification_authority: system.address(Service::CertificationAuthority).into(),
        key_management: system.address(Service::KeyManagement).into(),
        toll_clearing: system.address(Service::TollClearing).into(),
        registration_authority: None,
        tuning: Tuning {
            sync_interval: Duration::from_millis(500),
            response_timeout: Duration::from_secs(1),
            ..Tuning::default()
        },
    };
    let mut tasks = Tasks::default();
    wayside_gateway::start(settings, Clock::Simulated(time), &mut tasks).await.unwrap();
    radio.beaconing().await;

    for minutes in [0, -2, 8 * 60] {
        let mut car = system.car(&desk).await;
        clock.send_replace(Timestamp::now() + minutes.minutes());
        radio.pass(&mut car.obu, PATIENCE).await;
    }
    let in_minutes =
        |offset: &serde_json::Value| offset.as_i64().map(|ms| (ms + 30_000).div_euclid(60_000));
    system
        .health("north", "the offset", |it| in_minutes(&it["clock_offset_ms"]) == Some(8 * 60))
        .await;
    assert!(system.alarm("north", "clock_wrong").await.ends_with("ahead"));
    system.settled(3).await;
    let marks =
        system.list("passages").await.into_iter().map(|it| in_minutes(&it["clock_offset_ms"]));
    assert_eq!(Vec::from_iter(marks), [None, Some(-2), Some(8 * 60)]);
    tasks.shut_down().await.unwrap();
}
