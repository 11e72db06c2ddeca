//! From the radio to the ledger.

use std::fs;

use futures_util::future::join_all;
use jiff::{Timestamp, ToSpan};
use serde_json::json;
use wayside_etc::{KeySlot, Mmi};

use crate::harness::{ISSUER, System, eventually, tariff};

#[tokio::test]
async fn vehicles_side_by_side_are_each_charged_once_at_their_class_price() {
    let system = System::start().await;
    let (desk, mut gateway) = (system.desk().await, system.gateway("north", &["S3"]).await);
    let classes = ["passenger-1", "truck-3"].into_iter().cycle().take(32);
    let mut vehicles = join_all(classes.map(|class| system.vehicle(&desk, class))).await;
    join_all(vehicles.iter_mut().map(|vehicle| gateway.toll(vehicle, "S3"))).await;

    assert_eq!(system.settled(32).await["list_amount"], "144.00");
    for (vehicle, price) in vehicles.iter().zip(["3.00", "6.00"].into_iter().cycle()) {
        let holder = [("holder_id", vehicle.record["holder_id"].as_str())];
        let charges = system.api.list("charges", &holder, 10).await.unwrap();
        let found: Vec<_> =
            charges.iter().map(|it| json!([it["vehicle_id"], it["site"], it["amount"]])).collect();
        assert_eq!(found, [json!([vehicle.record["id"], "S3", price])]);
    }
    eventually("an empty spool", async || (gateway.spooled().await == 0).then_some(())).await;
    gateway.process.stop().await;
}

#[tokio::test]
async fn obus_from_before_and_after_a_key_rotation_are_both_charged() {
    let system = System::start().await;
    let desk = system.desk().await;
    let mut old = system.car(&desk).await;
    let rotate = async |version| {
        system.api.put(&["issuers", ISSUER, "key-versions", version], &json!({})).await
    };
    assert!(
        rotate("3")
            .await
            .unwrap_err()
            .to_string()
            .contains("must follow the active version, which is 1")
    );
    rotate("2").await.unwrap();
    rotate("2").await.unwrap();
    let mut new = system.car(&desk).await;

    let gateway = system.gateway("north", &["S1"]).await;
    gateway.toll(&mut old, "S1").await;
    gateway.toll(&mut new, "S1").await;
    system.settled(2).await;
    let versions: Vec<_> =
        system.list("vehicles").await.iter().map(|it| it["obu"]["key_version"].clone()).collect();
    assert_eq!(versions, [1, 2]);
    let tac_keys =
        system.list("keys").await.into_iter().filter(|key| key["purpose"] == "TACK_DF01");
    assert_eq!(tac_keys.map(|key| key["state"].clone()).collect::<Vec<_>>(), ["retired", "active"]);
}

#[tokio::test]
async fn new_tariff_reaches_the_gantry_and_leaves_earlier_passages_at_the_old_price() {
    let system = System::start_with(&[("WAYSIDE_TARIFF_NOTICE", "1s")]).await;
    let (desk, gateway) = (system.desk().await, system.gateway("north", &["S1"]).await);
    let mut early = system.car(&desk).await;
    let mut insider = system.insider("south", &["S1"]).await;
    let delayed = insider.passage_with(&mut early, 1, Timestamp::now() - 1.hour(), |_| {});

    let dearer = || tariff().replace("S1,1.00", "S1,1.50").replace("S8,", "S9,").into_bytes();
    let backdated =
        system.api.import_tariff(dearer(), &[("effective_at", Some("2025-01-01T00:00:00Z"))]).await;
    assert!(
        backdated.unwrap_err().to_string().contains("so that gateways have the tariff in time")
    );
    let imported = system.api.import_tariff(dearer(), &[]).await.unwrap();
    assert_eq!((&imported["version"], &imported["published"]), (&json!(2), &json!(true)));
    assert_eq!(imported["sites_left_out"], 1);
    assert_eq!(system.api.import_tariff(dearer(), &[]).await.unwrap()["published"], false);

    // Each try needs a new vehicle, since an OBU ignores a gantry that has just released it.
    let late = eventually("the gantry to ask the new price", async || {
        let mut car = system.car(&desk).await;
        (gateway.toll(&mut car, "S1").await.signed[0].0.amount_minor == 150).then_some(car)
    })
    .await;
    insider.upload(&[delayed]).await;
    eventually("an empty spool", async || (gateway.spooled().await == 0).then_some(())).await;
    system.at_rest().await;
    for (vehicle, expected) in [(early, json!(["1.00", 1])), (late, json!(["1.50", 2]))] {
        let holder = [("holder_id", vehicle.record["holder_id"].as_str())];
        let charge = system.api.list("charges", &holder, 1).await.unwrap().remove(0);
        assert_eq!(json!([charge["amount"], charge["tariff_version"]]), expected);
    }
}

#[tokio::test]
async fn malformed_frames_are_named_and_tolling_goes_on() {
    let system = System::start().await;
    let (desk, gateway) = (system.desk().await, system.gateway("north", &["S1"]).await);
    gateway.radios["S1"].inject(vec![0, 0, 0, 9, 0xC0, 0x03, 0x91, 0xD0, 0, 1]);
    gateway.process.logs("malformed frame: application at offset 10: cut short").await;

    let mut blank = system.order(&desk, "passenger-1").await;
    assert_eq!(gateway.signal(&mut blank, "S1").await, Some(Mmi::ERROR));
    gateway.process.logs("EVENT_KIND_CONTRACT_UNSIGNED").await;

    gateway.toll(&mut system.car(&desk).await, "S1").await;
    assert_eq!(system.settled(1).await["passages_held"], 0);
}

#[tokio::test]
async fn no_log_holds_personal_data_and_no_store_holds_a_key_in_the_clear() {
    let system = System::start().await;
    let token = system.admit("north", &["S1"]).await;
    let (desk, gateway) =
        (system.desk().await, system.spawn_gateway("north", &["S1"], &token).await);
    let mut car = system.car(&desk).await;
    gateway.toll(&mut car, "S1").await;
    system.settled(1).await;
    system.api.post(&["vehicles"], &json!({ "vin": car.record["vin"] })).await.unwrap_err();

    let master = system.insider("south", &[]).await.key(KeySlot::LTK_DF01);
    let keys = [master.expose(), desk.transport_key.expose()];
    let mut secrets: Vec<Vec<u8>> = keys.iter().map(|key| key.to_vec()).collect();
    secrets.extend(
        keys.iter()
            .flat_map(|key| [hex::encode(key), hex::encode_upper(key)])
            .map(String::into_bytes),
    );
    secrets.extend([token.into_bytes(), system.token.clone().into_bytes()]);
    secrets.extend(
        ["vin", "plate", "holder_name"].map(|field| car.record[field].as_str().unwrap().into()),
    );

    let files = [system.folder.path(), &gateway.folder].map(|folder| fs::read_dir(folder).unwrap());
    let files = files
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_file());
    let mut places: Vec<_> =
        files.map(|path| (path.display().to_string(), fs::read(path).unwrap())).collect();
    let dump = "SELECT (SELECT string_agg(k::text, '') FROM key_management.keys k)
                    || (SELECT string_agg(g::text, '') FROM certification_authority.gateways g)";
    let dump: String =
        sqlx::query_scalar(dump).fetch_one(&mut system.database("wayside").await).await.unwrap();
    places.push(("the database".into(), dump.into_bytes()));

    for name in [
        "postgres.log",
        "admin.log",
        "north.log",
        "spool.sqlite-wal",
        "lease.sealed",
        "the database",
    ] {
        assert!(
            places.iter().any(|(place, bytes)| place.ends_with(name) && !bytes.is_empty()),
            "{name}"
        );
    }
    for (place, bytes) in &places {
        for (index, secret) in secrets.iter().enumerate() {
            assert!(
                !bytes.windows(secret.len()).any(|window| window == secret),
                "secret {index} is in {place}"
            );
        }
    }
}
