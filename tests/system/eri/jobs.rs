//! What an authority does to a tag that it has commissioned.

use serde_json::{Value, json};
use wayside_eri::{Flags, Response, transaction::GetEriData};

use super::{
    roadside::{sighting, sighting_for},
    scheme::{Car, Party, Scheme, column, refused},
};

/// The vehicle's id, if the tag seals its answer for that party.
pub fn read_as(party: &Party, car: &mut Car) -> Option<String> {
    let read = sighting_for(party.certificate["entity"].as_str(), &mut car.tag, "A", 0);
    let secured = Response::read::<GetEriData>(&read.response).unwrap().eri_result_data;
    let plain = party.key.decipher(secured.sealed().unwrap()).ok()?;
    Some(secured.open(&plain).unwrap().content().vehicle_id().to_string())
}

fn records(report: &Value, kind: &str) -> Vec<Value> {
    report["records"].as_array().unwrap().iter().filter(|it| it["kind"] == kind).cloned().collect()
}

#[tokio::test]
async fn update_changes_register_and_tag_and_the_history_shows_both_states() {
    let scheme = Scheme::start().await;
    let mut car = scheme.car().await;
    scheme
        .work(&mut car, "update_data", json!({ "plate": "EK55555", "vehicle_class": "truck-2" }))
        .await
        .unwrap();
    assert_eq!(scheme.api.get(&["vehicles", &car.vehicle_id]).await.unwrap()["plate"], "EK55555");
    let report = scheme.work(&mut car, "check", json!({})).await.unwrap();
    let data = records(&report, "data");
    assert_eq!(column(&data, "plate"), json!(["EL12345", "EK55555"]));
    assert_eq!(column(&data, "vehicle_class"), json!(["passenger-1", "truck-2"]));
    assert_eq!(json!([report["authenticated"], report["findings"]]), json!([true, []]));
}

#[tokio::test]
async fn check_finds_a_tag_that_has_been_put_back_to_an_earlier_state() {
    let scheme = Scheme::start().await;
    scheme.party("NO-2", "authority").await;
    let mut car = scheme.car().await;
    let earlier = car.tag.clone();
    scheme.work(&mut car, "update_data", json!({ "plate": "EK55555" })).await.unwrap();
    scheme
        .work(&mut car, "grant_reader", json!({ "reader": "NO-2", "reader_key_id": 1 }))
        .await
        .unwrap();
    car.tag = earlier;
    let findings = &scheme.work(&mut car, "check", json!({})).await.unwrap()["findings"];
    assert_eq!(
        findings,
        &json!(["the tag lacks the reader NO-2", "its data is not what the register last wrote"])
    );
    assert_eq!(column(&scheme.list("eri/alerts").await, "kind"), json!(["history_differs"]));
}

#[tokio::test]
async fn granted_reader_opens_reads_until_it_is_revoked() {
    let scheme = Scheme::start().await;
    let (mut car, grant) = (scheme.car().await, json!({ "reader": "NO-2", "reader_key_id": 4 }));
    refused(
        scheme.order_job(&car, "grant_reader", grant.clone()).await,
        "NO-2 has no certificate in force",
    );
    let police = scheme.party("NO-2", "authority").await;
    assert_eq!(read_as(&police, &mut car), None);
    scheme.work(&mut car, "grant_reader", grant.clone()).await.unwrap();
    assert_eq!(read_as(&police, &mut car), Some(car.vin.clone()));
    assert_eq!(scheme.tag(&car).await["readers"], json!(["NO-2"]));

    scheme.revoke(&police.certificate).await;
    refused(
        scheme.order_job(&car, "grant_reader", grant).await,
        "NO-2 has no certificate in force",
    );
    let findings = &scheme.work(&mut car, "check", json!({})).await.unwrap()["findings"];
    assert_eq!(findings, &json!(["reader 1: the key of NO-2 is revoked"]));
    scheme.work(&mut car, "revoke_reader", json!({ "reader": "NO-2" })).await.unwrap();
    assert_eq!(
        (read_as(&police, &mut car), &scheme.tag(&car).await["readers"]),
        (None, &json!([]))
    );
}

#[tokio::test]
async fn revoked_authority_key_stops_its_tags_until_each_is_given_the_next() {
    let scheme = Scheme::start().await;
    let (mut car, mut other) = (scheme.car().await, scheme.car().await);
    let (pin, (read, _)) =
        (scheme.pin(&car).await.unwrap(), scheme.judge(sighting(&mut car.tag, "A", 0)).await);
    refused(
        scheme.post("authority/keys", json!({ "purpose": "signing", "key_id": 3 })).await,
        "key_id: must follow",
    );
    scheme.post("authority/keys", json!({ "purpose": "encipherment", "key_id": 2 })).await.unwrap();
    let authority =
        scheme.post("authority/keys", json!({ "purpose": "signing", "key_id": 2 })).await.unwrap();
    assert_eq!(scheme.read(&mut car.tag).await, "authenticated");

    assert_eq!(
        column(authority["signing_keys"].as_array().unwrap(), "certified"),
        json!([false, true])
    );
    scheme.revoke(&scheme.certificate).await;
    assert_eq!(scheme.read(&mut car.tag).await, "refused certificate_revoked");
    refused(
        scheme.work(&mut car, "rotate_keys", json!({})).await,
        "NO-1 has no certificate in force",
    );
    let key = &authority["signing_keys"][0]["public_key"];
    scheme
        .certify(json!({ "entity": "NO-1", "role": "registration_authority", "public_key": key }))
        .await;
    refused(scheme.get(&format!("reads/{}/evidence", read["id"])).await, "is revoked");
    scheme.work(&mut car, "rotate_keys", json!({})).await.unwrap();

    assert_eq!(scheme.read(&mut car.tag).await, "authenticated");
    assert_eq!(scheme.read(&mut other.tag).await, "refused certificate_revoked");
    scheme.work(&mut car, "holder_read", json!({ "pin": pin })).await.unwrap();
    let authority = scheme.get("authority").await.unwrap();
    for keys in ["signing_keys", "encipherment_keys"] {
        assert_eq!(column(authority[keys].as_array().unwrap(), "tags"), json!([1, 1]));
    }
}

#[tokio::test]
async fn raised_flag_is_an_alert_until_the_authority_resets_it() {
    let scheme = Scheme::start().await;
    let mut car = scheme.car().await;
    car.tag.detect(Flags::LOW_SUPPLY_VOLTAGE);
    scheme.work(&mut car, "rotate_keys", json!({})).await.unwrap();
    assert_eq!(scheme.read(&mut car.tag).await, "authenticated security_flags");
    assert_eq!(scheme.list("eri/alerts").await[0]["detail"], "low_supply_voltage");
    scheme.work(&mut car, "rotate_keys", json!({ "reset_flags": true })).await.unwrap();
    assert_eq!(scheme.read(&mut car.tag).await, "authenticated");
}

#[tokio::test]
async fn bad_request_is_refused_by_its_field_and_changes_nothing() {
    let scheme = Scheme::start().await;
    let car = scheme.car().await;
    let jobs = format!("tags/{}/jobs", car.tag_id);
    for (route, body, cause) in [
        (&*jobs, json!({ "kind": "issue", "desk": "desk" }), "kind: must be"),
        (&jobs, json!({ "kind": "paint", "desk": "desk" }), "unknown variant `paint`"),
        (&jobs, json!({ "kind": "check" }), "desk: "),
        (
            &jobs,
            json!({ "kind": "check", "desk": "desk", "plate": "A" }),
            "plate: is not for this kind",
        ),
        (&jobs, json!({ "kind": "check", "desk": "desk", "tag_id": "1" }), "tag_id: differs"),
        (
            &jobs,
            json!({ "kind": "grant_reader", "desk": "desk", "reader": "NO-2" }),
            "reader_key_id: ",
        ),
        (&jobs, json!({ "kind": "holder_read", "desk": "desk", "pin": "12" }), "pin: "),
        (
            &jobs,
            json!({ "kind": "update_data", "desk": "desk", "vehicle_class": "tank" }),
            "vehicle_class: ",
        ),
        (
            &jobs,
            json!({ "kind": "revoke_reader", "desk": "desk", "reader": "SE-11" }),
            "reader: is not among",
        ),
        (
            &format!("tags/{}/retire", car.tag_id),
            json!({ "state": "cancelled" }),
            "only an order is cancelled",
        ),
        (
            "agreements",
            json!({ "authority": "NO-1", "reference": "a", "purposes": ["a"] }),
            "authority: is this authority",
        ),
        (
            "agreements",
            json!({ "authority": "SE-1", "reference": "a", "purposes": ["a"], "valid_thru": "2025-01-01" }),
            "valid_thru: has passed",
        ),
        ("tags", json!({ "vehicle_id": "7", "desk": "desk" }), "vehicle_id: "),
        ("tags", json!({ "vehicle": car.vehicle_id }), "vehicle: is an unknown field"),
        (&format!("tags/{}/retire", car.tag_id), json!({ "state": "active" }), "state: must be"),
        ("wanted", json!({ "vehicle": "ABC", "reason": "stolen" }), "vehicle: "),
        ("wanted", json!({ "vehicle": car.vin, "reason": "a\0b" }), "reason: "),
        ("agreements", json!({ "authority": "SE-1", "reference": "treaty" }), "purposes: "),
        ("certificates/import", json!({ "certificate": "0g" }), "hex digits"),
        ("reads/18446744073709551615/holder", json!({ "purpose": "tolls" }), "read_id: "),
    ] {
        refused(scheme.post(route, body).await, cause);
    }
    refused(scheme.put("authority", json!({ "id": "SE-1" })).await, "this authority is NO-1");
    refused(scheme.put("sites/D", json!({ "latitude": 91, "longitude": 0 })).await, "latitude: ");
    let section = json!({ "entry_site": "A", "exit_site": "Z", "length_m": 10, "limit_kmh": 50 });
    refused(scheme.put("sections/tunnel", section).await, "exit_site: is not a reader site");
    for (filter, value, cause) in [
        ("state", "x", "state: unknown variant"),
        ("colour", "x", "colour: is an unknown field"),
        ("vehicle", "x\0", "vehicle: "),
    ] {
        refused(
            scheme
                .api
                .list("eri/reads", &[(filter, Some(value))], 1)
                .await
                .map_err(|it| it.to_string()),
            cause,
        );
    }
    assert_eq!(scheme.tag(&car).await["job"]["kind"], "issue");
}
