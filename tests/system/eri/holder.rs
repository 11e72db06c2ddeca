//! What a holder does with the PIN.

use serde_json::json;
use wayside_eri::{
    Count, HashingAlgorithm,
    opened::{Opened, Reading},
    per::Per,
};
use wayside_simulator::Level;

use super::{
    jobs::read_as,
    scheme::{Scheme, blank, column, new_vin, refused, text},
};

#[tokio::test]
async fn holder_gets_a_signed_answer_to_anyones_challenge_and_grants_a_service_provider() {
    let scheme = Scheme::start().await;
    let (mut car, insurer) = (scheme.car().await, scheme.party("NO-50", "service_provider").await);
    let pin = scheme.pin(&car).await.unwrap();
    refused(scheme.pin(&car).await, "the PIN has been shown");

    let report =
        scheme.work(&mut car, "holder_read", json!({ "pin": pin, "challenge": 77 })).await.unwrap();
    let answer: Reading = Opened::Signed(
        Per::from_per(&hex::decode(text(&report["signed_answer"])).unwrap()).unwrap(),
    );
    let key = hex::decode(text(&scheme.certificate["public_key"])).unwrap();
    answer
        .verify(&key, &car.vin.parse().unwrap(), Count::new(77), &[HashingAlgorithm::SHA256])
        .unwrap();

    let grant = json!({ "pin": pin, "reader": "NO-50", "reader_key_id": 1 });
    scheme.work(&mut car, "holder_grant", grant).await.unwrap();
    assert_eq!(read_as(&insurer, &mut car), Some(car.vin.clone()));
    let named =
        sqlx::query_scalar::<_, i64>("SELECT count(reader) FROM registration_authority.tag_jobs");
    assert_eq!(named.fetch_one(&mut scheme.database("wayside").await).await.unwrap(), 0);
    let report = scheme.work(&mut car, "holder_history", json!({ "pin": pin })).await.unwrap();
    assert_eq!(
        column(report["records"].as_array().unwrap(), "kind"),
        json!(["data", "commissioning", "service_provider"])
    );
    scheme.work(&mut car, "holder_revoke", json!({ "pin": pin })).await.unwrap();
    assert_eq!(read_as(&insurer, &mut car), None);
}

#[tokio::test]
async fn five_wrong_pins_in_a_row_lock_the_holder_out_until_the_pin_is_reset() {
    let scheme = Scheme::start().await;
    let mut car = scheme.car().await;
    let pin = scheme.pin(&car).await.unwrap();
    let (right, wrong) =
        (json!({ "pin": pin }), json!({ "pin": if pin == "0000" { "0001" } else { "0000" } }));
    for _ in 0..2 {
        scheme.work(&mut car, "holder_read", right.clone()).await.unwrap();
        for left in (1..5).rev() {
            refused(
                scheme.order_job(&car, "holder_read", wrong.clone()).await,
                &format!("tries left: {left}"),
            );
        }
    }
    for tried in [wrong, right] {
        refused(scheme.order_job(&car, "holder_read", tried).await, "the PIN is locked");
    }
    scheme.work(&mut car, "reset_pin", json!({})).await.unwrap();
    let pin = scheme.pin(&car).await.unwrap();
    scheme.work(&mut car, "holder_read", json!({ "pin": pin })).await.unwrap();
}

#[tokio::test]
async fn pin_is_sent_to_no_tag_that_only_claims_to_be_the_holders() {
    let scheme = Scheme::start().await;
    let mut car = scheme.order(new_vin(), blank(Level::Both), json!({})).await;
    let mut impostor = car.tag.clone();
    scheme.party("DE-7", "manufacturer").await.customize(&mut impostor, &car.vin);
    scheme.write(&mut car.tag).await.unwrap();
    scheme
        .order_job(&car, "holder_read", json!({ "pin": scheme.pin(&car).await.unwrap() }))
        .await
        .unwrap();
    refused(scheme.write(&mut impostor).await, "does not answer as it was commissioned to");
    scheme.write(&mut car.tag).await.unwrap();
}
