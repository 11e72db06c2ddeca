//! Tariffs, the deny list and keys on their way to a gateway.

use serde_json::json;
use wayside_etc::{ContractSerial, ObuId};
use wayside_proto::toll_clearing::v1 as wire;
use wayside_runtime::Service;

use crate::harness::{ISSUER, System, tariff};

/// `count` OBUs that no vehicle has.
fn strangers(count: u64) -> Vec<String> {
    let obu = |number: u64| ObuId {
        issuer: ISSUER.parse().unwrap(),
        serial: ContractSerial((number << 32 | 0xFF).to_be_bytes()),
    };
    (0..count).map(|number| obu(number).to_string()).collect()
}

async fn change(system: &System, field: &str, obus: &[String]) -> serde_json::Value {
    system.api.post(&["deny-list"], &json!({ field: obus })).await.unwrap()
}

#[tokio::test]
async fn deny_list_comes_whole_and_then_as_deltas_and_holds_through_a_restart_in_an_outage() {
    let mut system = System::start().await;
    let desk = system.desk().await;
    let (mut denied, mut forgiven) = (system.car(&desk).await, system.car(&desk).await);
    for page in strangers(25_000).chunks(10_000) {
        change(&system, "deny", page).await;
    }
    let first = change(&system, "deny", &[forgiven.id.to_string()]).await;
    assert_eq!(change(&system, "deny", &[forgiven.id.to_string()]).await, first);
    let mut gateway = system.gateway("north", &["S1", "S2"]).await;
    gateway.process.logs("fetched the deny list whole: 25001 OBUs").await;
    gateway.refuse(&mut forgiven, "S1").await;

    gateway.process.stop().await;
    change(&system, "lift", &strangers(10_000)).await;
    change(&system, "deny", &[denied.id.to_string()]).await;
    let last = change(&system, "lift", &[forgiven.id.to_string()]).await;
    gateway.process.restart();
    assert_eq!(system.in_step("north").await["deny_list_version"], last["version"]);
    gateway.process.logs("fetched the deny list as a delta: 15001 OBUs").await;
    assert_eq!(system.list("deny-list").await.len(), 15_001);

    system.services.values_mut().for_each(|service| service.kill());
    gateway.process.restart();
    gateway.refuse(&mut denied, "S2").await;
    gateway.toll(&mut forgiven, "S2").await;
}

#[tokio::test]
async fn truncated_or_stale_deny_list_is_refused_and_the_last_good_one_kept() {
    let system = System::start().await;
    let mut car = system.car(&system.desk().await).await;
    let good = change(&system, "deny", &[car.id.to_string()]).await;
    let gateway = system.gateway("north", &["S1", "S2"]).await;

    // A version that promises an OBU more than it has, and lifts the car.
    system.sql(
        "INSERT INTO toll_clearing.deny_list_versions SELECT max(version) + 1, 1, 2 FROM toll_clearing.deny_list_versions;
         UPDATE toll_clearing.denials SET lifted_in = added_in + 1",
    )
    .await;
    assert!(system.alarm("north", "deny_list_failing").await.ends_with("it gives 0 OBUs of 1"));
    gateway.refuse(&mut car, "S1").await;

    // The database is restored to before the denial.
    system.sql("DELETE FROM toll_clearing.denials; DELETE FROM toll_clearing.deny_list_versions WHERE version > 1").await;
    gateway.process.logs("refused: version 1 is stale").await;
    gateway.refuse(&mut car, "S2").await;
    let health = system.api.get(&["gateways", "north", "health"]).await.unwrap();
    assert_eq!(
        json!([health["deny_list_version"], health["deny_list_current"]]),
        json!([good["version"], false])
    );

    // Any change after the restore is newer than both.
    change(&system, "deny", &strangers(1)).await;
    system.in_step("north").await;
    gateway.toll(&mut car, "S1").await;
}

#[tokio::test]
async fn stale_tariff_and_stale_keys_are_refused_and_the_last_good_ones_kept() {
    let system = System::start().await;
    let desk = system.desk().await;
    system.api.put(&["issuers", ISSUER, "key-versions", "2"], &json!({})).await.unwrap();
    let (mut car, gateway) = (system.car(&desk).await, system.gateway("north", &["S1"]).await);
    system
        .sql(
            "UPDATE toll_clearing.roadside_revision SET revision = 2;
         UPDATE toll_clearing.tariffs SET digest = '', content = replace(content, ':100', ':999');
         DELETE FROM key_management.keys WHERE version = 2",
        )
        .await;
    for alarm in ["tariff_failing", "lease_failing"] {
        assert!(system.alarm("north", alarm).await.contains("is stale"));
    }
    assert_eq!(gateway.toll(&mut car, "S1").await.signed[0].0.amount_minor, 100);
}

#[tokio::test]
async fn tariff_travels_only_when_it_changes_and_then_without_the_prices_that_are_held() {
    let system = System::start().await;
    let mut clearing = system.insider("north", &["S2"]).await.clearing;
    let mut fetch =
        async |request| clearing.get_roadside_tariff(request).await.unwrap().into_inner();
    let first = fetch(wire::GetRoadsideTariffRequest::default()).await;
    assert_eq!(first.sites[0].tariffs[0].fares[&1].amounts_minor[&0x33], 750);
    let held = wire::GetRoadsideTariffRequest {
        revision: first.revision,
        held: vec![wire::HeldPrices { station_id: 2, version: 1 }],
    };
    assert_eq!(fetch(held.clone()).await.sites, []);

    system.api.import_tariff(tariff().replace("7.50", "8.00").into(), &[]).await.unwrap();
    let delta = fetch(held).await;
    let found = delta.sites[0].tariffs.iter().map(|it| (it.version, it.held, it.fares.len()));
    assert_eq!(Vec::from_iter(found), [(1, true, 0), (2, false, 1)]);
}

#[tokio::test]
async fn damaged_stored_state_is_fetched_again() {
    let system = System::start().await;
    let (mut car, mut gateway) =
        (system.car(&system.desk().await).await, system.gateway("north", &["S1"]).await);
    gateway.process.stop().await;
    for name in ["tariff.pb", "lease.sealed", "deny-list.sqlite"] {
        let bytes = std::fs::read(gateway.folder.join(name)).unwrap();
        std::fs::write(gateway.folder.join(name), &bytes[1..bytes.len() - 9]).unwrap();
    }
    gateway.restart_with("WAYSIDE_TOLL_CLEARING", system.nowhere());
    gateway.process.logs("fetching the tariff must succeed before tolling").await;
    assert_eq!(gateway.signal(&mut car, "S1").await, None);
    gateway
        .restart_with("WAYSIDE_TOLL_CLEARING", system.address(Service::TollClearing).to_string());
    gateway.toll(&mut car, "S1").await;
}
