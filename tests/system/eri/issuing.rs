//! Which tags an authority accepts, and what becomes of the one before.

use serde_json::json;
use wayside_eri::{ErtNumber, HashingAlgorithm};
use wayside_simulator::{Level, Model, Tag};

use super::scheme::{Car, LENIENT, Scheme, blank, blank_of, new_key, new_vin, refused, text};

#[tokio::test]
async fn tag_of_each_level_is_issued_where_policy_allows_and_only_a_signed_read_is_authenticated() {
    let scheme = Scheme::start_as("NO-1", &LENIENT).await;
    for (level, form, verdict) in [
        (Level::IdOnly, "cleartext", "unsigned"),
        (Level::ReadOnly, "cleartext", "unsigned"),
        (Level::ReadWrite, "cleartext", "unsigned"),
        (Level::Authentication, "authenticated", "authenticated"),
        (Level::Confidentiality, "encrypted", "unsigned"),
        (Level::Both, "authenticated_and_encrypted", "authenticated"),
    ] {
        let mut car = scheme.car_with(level).await;
        let tag = scheme.tag(&car).await;
        assert_eq!(
            json!([tag["state"], tag["form"], tag["data_current"]]),
            json!(["active", form, true]),
            "{level:?}"
        );
        assert_eq!(scheme.read(&mut car.tag).await, verdict, "{level:?}");
        assert_eq!(scheme.pin(&car).await.is_ok(), form.ends_with("encrypted"), "{level:?}");
        assert_eq!(
            scheme.work(&mut car, "check", json!({})).await.unwrap()["findings"],
            json!([]),
            "{level:?}"
        );
        scheme.work(&mut car, "withdraw", json!({})).await.unwrap();
        assert_eq!(scheme.read(&mut car.tag).await, "refused tag_not_current", "{level:?}");
    }
    let mut car = scheme.order(new_vin(), blank(Level::Both), json!({ "cleartext": true })).await;
    scheme.write(&mut car.tag).await.unwrap();
    assert_eq!(scheme.tag(&car).await["form"], "authenticated");
}

#[tokio::test]
async fn tag_that_policy_or_the_certificates_do_not_allow_is_left_blank_and_the_order_open() {
    let scheme = Scheme::start().await;
    let mut car = scheme.order(new_vin(), blank(Level::Both), json!({})).await;
    let sha1_only = Model { hashes: vec![HashingAlgorithm::SHA1], ..Model::new(Level::Both) };
    let of_another_scheme =
        Tag::blank(Model::new(Level::Both), ErtNumber(1), (9, new_key().public_key()), new_key());
    for (mut tag, cause) in [
        (blank(Level::ReadWrite), "does not sign"),
        (blank(Level::Authentication), "does not encipher"),
        (blank_of(sha1_only), "SHA-1 needs the setting `allow_sha1`"),
        (of_another_scheme, "no certificate in force for a signing key under top-level key 9"),
    ] {
        refused(scheme.write(&mut tag).await, cause);
        assert!(text(&scheme.tag(&car).await["job"]["failure"]).contains(cause));
        assert!(
            text(&scheme.judge(super::roadside::sighting(&mut tag, "A", 0)).await.0["cause"])
                .ends_with("notCustomized")
        );
    }
    scheme.write(&mut car.tag).await.unwrap();
    refused(
        scheme.reorder(&mut car, json!({ "replace": true, "cleartext": true })).await,
        "tags_must_encipher",
    );
}

#[tokio::test]
async fn tag_with_only_sha1_is_issued_and_read_where_that_is_allowed() {
    let scheme = Scheme::start_as("NO-1", &[("WAYSIDE_ALLOW_SHA1", "true")]).await;
    let tag = blank_of(Model { hashes: vec![HashingAlgorithm::SHA1], ..Model::new(Level::Both) });
    let mut car = scheme.order(new_vin(), tag, json!({})).await;
    refused(scheme.write(&mut car.tag).await, "no certificate in force");
    let key = &scheme.certificate["public_key"];
    scheme.certify(json!({ "entity": "NO-1", "role": "registration_authority", "public_key": key, "sha1": true })).await;
    scheme.write(&mut car.tag).await.unwrap();
    assert_eq!(scheme.read(&mut car.tag).await, "authenticated");
}

#[tokio::test]
async fn makers_tag_is_taken_only_for_its_own_vehicle_and_from_a_maker_in_good_standing() {
    let scheme = Scheme::start().await;
    let maker = scheme.party("DE-7", "manufacturer").await;
    let (mut car, mut other) =
        (scheme.order(new_vin(), blank(Level::Both), json!({})).await, blank(Level::Both));
    maker.customize(&mut other, &new_vin());
    refused(scheme.write(&mut other).await, "desk has no job for this tag");
    maker.customize(&mut car.tag, &car.vin);
    scheme.revoke(&maker.certificate).await;
    refused(scheme.write(&mut car.tag).await, "the certificate of DE-7 is revoked");
}

#[tokio::test]
async fn replaced_tag_is_current_until_its_successor_is_commissioned_and_can_then_be_silenced() {
    let scheme = Scheme::start().await;
    let mut car = scheme.car().await;
    let tag = std::mem::replace(&mut car.tag, blank(Level::Both));
    let mut old = Car {
        tag,
        vin: car.vin.clone(),
        vehicle_id: car.vehicle_id.clone(),
        tag_id: car.tag_id.clone(),
    };
    refused(scheme.reorder(&mut car, json!({})).await, "the vehicle has a tag");
    scheme.reorder(&mut car, json!({ "replace": true })).await.unwrap();
    assert_eq!(scheme.read(&mut old.tag).await, "authenticated");
    let from_before = super::roadside::sighting(&mut old.tag, "A", 0);

    scheme.write(&mut car.tag).await.unwrap();
    assert_eq!(scheme.tag(&old).await["state"], "replaced");
    assert_eq!(scheme.read(&mut car.tag).await, "authenticated");
    assert_eq!(scheme.read(&mut old.tag).await, "refused tag_not_current");
    assert_eq!(scheme.verdict(from_before).await, "authenticated");

    scheme.work(&mut old, "withdraw", json!({})).await.unwrap();
    assert!(old.tag.signature_key().is_none());
    assert_eq!(scheme.tag(&car).await["state"], "active");
}

#[tokio::test]
async fn foreign_tag_is_taken_over_only_on_an_order_for_its_own_vehicle_and_loses_its_readers() {
    let (home, abroad) = (Scheme::start().await, Scheme::start_as("SE-1", &[]).await);
    let (mut car, mut other) = (home.car().await, home.car().await);
    home.party("NO-2", "authority").await;
    home.work(&mut car, "grant_reader", json!({ "reader": "NO-2", "reader_key_id": 1 }))
        .await
        .unwrap();

    let mut car = abroad.order(car.vin, car.tag, json!({})).await;
    refused(abroad.write(&mut car.tag).await, "no job for this tag");
    abroad.reorder(&mut car, json!({ "take_over": true })).await.unwrap();
    refused(abroad.write(&mut other.tag).await, "no job for this tag");
    assert_eq!(home.read(&mut other.tag).await, "authenticated");
    abroad.write(&mut car.tag).await.unwrap();
    let records = &abroad.tag(&car).await["job"]["report"]["records"];
    assert!(
        records
            .as_array()
            .unwrap()
            .iter()
            .all(|it| it["kind"] != "reader" && it["verified"] == true),
        "{records}"
    );
}
