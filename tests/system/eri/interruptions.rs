//! Writes that are cut off.

use serde_json::json;
use wayside_eri::{Ert, Request, per::Per};
use wayside_simulator::{Level, Tag};

use super::scheme::{Car, Scheme, blank, new_vin, refused};

/// The link fails at one step. Step 2n is before the tag gets request n, and 2n + 1 after it has acted on it.
struct CutOff<'a>(&'a mut Tag, usize);

impl Ert for CutOff<'_> {
    fn transact(&mut self, request: &[u8]) -> Option<Vec<u8>> {
        self.1 = self.1.checked_sub(1)?;
        let response = self.0.transact(request);
        self.1 = self.1.checked_sub(1)?;
        response
    }
}

/// The tag does this transaction, and its answer is lost.
struct LosesAnswerTo<'a>(&'a mut Tag, &'a str);

impl Ert for LosesAnswerTo<'_> {
    fn transact(&mut self, request: &[u8]) -> Option<Vec<u8>> {
        self.0
            .transact(request)
            .filter(|_| Request::from_per(request).unwrap().code.name() != Some(self.1))
    }
}

struct FailsToCommission(Tag);

impl Ert for FailsToCommission {
    fn transact(&mut self, request: &[u8]) -> Option<Vec<u8>> {
        self.0.memory_failing =
            Request::from_per(request).unwrap().code.name() == Some("commissionErt");
        self.0.transact(request)
    }
}

/// Returns whether the job got through before that step. If not, it is finished at the next contact.
async fn write_with_cut(scheme: &Scheme, car: &mut Car, step: usize) -> bool {
    let is_whole = scheme.write(&mut CutOff(&mut car.tag, step)).await.is_ok();
    if !is_whole {
        scheme
            .write(&mut car.tag)
            .await
            .unwrap_or_else(|error| panic!("after step {step}: {error}"));
    }
    assert_eq!(scheme.tag(car).await["job"]["state"], "done", "after step {step}");
    is_whole
}

/// The register and the tag agree on its keys, its PIN, its data and its readers.
async fn require_agreement(scheme: &Scheme, car: &mut Car, pin: &str) {
    assert_eq!(scheme.read(&mut car.tag).await, "authenticated");
    let report = scheme.work(car, "holder_history", json!({ "pin": pin })).await.unwrap();
    assert_eq!(
        (&report["findings"], &scheme.tag(car).await["data_current"]),
        (&json!([]), &json!(true))
    );
}

#[tokio::test]
async fn issue_that_is_cut_off_at_any_step_is_finished_at_the_next_contact() {
    let scheme = Scheme::start().await;
    for step in 0.. {
        let mut car = scheme.order(new_vin(), blank(Level::Both), json!({})).await;
        let is_whole = write_with_cut(&scheme, &mut car, step).await;
        let pin = scheme.pin(&car).await.unwrap();
        require_agreement(&scheme, &mut car, &pin).await;
        if is_whole {
            return assert!(step > 10);
        }
    }
}

#[tokio::test]
async fn each_job_that_is_cut_off_at_any_step_is_finished_at_the_next_contact() {
    let scheme = Scheme::start().await;
    scheme.party("NO-2", "authority").await;
    let mut car = scheme.car().await;
    let mut pin = scheme.pin(&car).await.unwrap();
    for kind in ["update_data", "grant_reader", "revoke_reader", "rotate_keys", "reset_pin"] {
        // The first six steps only read.
        for step in 6.. {
            let fields = match kind {
                "update_data" => json!({ "plate": format!("EL{step:05}") }),
                "grant_reader" => json!({ "reader": "NO-2", "reader_key_id": step }),
                "revoke_reader" => {
                    scheme
                        .work(
                            &mut car,
                            "grant_reader",
                            json!({ "reader": "NO-2", "reader_key_id": 1 }),
                        )
                        .await
                        .unwrap();
                    json!({ "reader": "NO-2" })
                }
                _ => json!({}),
            };
            scheme.order_job(&car, kind, fields).await.unwrap();
            let is_whole = write_with_cut(&scheme, &mut car, step).await;
            if kind == "reset_pin" {
                pin = scheme.pin(&car).await.unwrap();
            }
            require_agreement(&scheme, &mut car, &pin).await;
            if is_whole {
                break;
            }
        }
    }
    scheme.order_job(&car, "withdraw", json!({})).await.unwrap();
    refused(
        scheme.write(&mut LosesAnswerTo(&mut car.tag, "withdrawCommissioning")).await,
        "stopped answering",
    );
    refused(scheme.order_job(&car, "check", json!({})).await, "has been begun");
    scheme.write(&mut car.tag).await.unwrap();
    assert_eq!(scheme.tag(&car).await["state"], "withdrawn");
}

#[tokio::test]
async fn take_over_that_is_cut_off_at_any_step_is_finished_at_the_next_contact() {
    let (home, abroad) = (Scheme::start().await, Scheme::start_as("SE-1", &[]).await);
    // Beyond these it only reads the history.
    for step in 6..20 {
        let Car { vin, tag, .. } = home.car().await;
        let mut car = abroad.order(vin, tag, json!({ "take_over": true })).await;
        assert!(!write_with_cut(&abroad, &mut car, step).await);
        let pin = abroad.pin(&car).await.unwrap();
        require_agreement(&abroad, &mut car, &pin).await;
    }
    let Car { vin, tag, .. } = home.car().await;
    let mut car = abroad.order(vin, tag, json!({ "take_over": true })).await;
    refused(
        abroad.write(&mut LosesAnswerTo(&mut car.tag, "commissionErt")).await,
        "stopped answering",
    );
    assert_eq!(abroad.read(&mut car.tag).await, "authenticated");
    assert!(write_with_cut(&abroad, &mut car, usize::MAX).await);
}

#[tokio::test]
async fn commissioning_whose_answer_was_lost_is_settled_by_the_next_read_at_the_roadside() {
    let scheme = Scheme::start().await;
    let mut car = scheme.order(new_vin(), blank(Level::Both), json!({})).await;
    refused(
        scheme.write(&mut LosesAnswerTo(&mut car.tag, "commissionErt")).await,
        "stopped answering",
    );
    assert_eq!(scheme.tag(&car).await["state"], "ordered");
    refused(scheme.pin(&car).await, "only an active tag");
    assert_eq!(scheme.read(&mut car.tag).await, "authenticated");
    assert_eq!(scheme.tag(&car).await["state"], "active");

    scheme.write(&mut car.tag).await.unwrap();
    let mut old = car.tag.clone();
    scheme.order_job(&car, "rotate_keys", json!({})).await.unwrap();
    refused(
        scheme.write(&mut LosesAnswerTo(&mut car.tag, "commissionErt")).await,
        "stopped answering",
    );
    assert_eq!(scheme.read(&mut car.tag).await, "authenticated");
    assert_eq!(scheme.read(&mut old).await, "refused tag_not_current");
}

#[tokio::test]
async fn job_that_the_tag_refuses_fails_and_leaves_it_as_it_was() {
    let scheme = Scheme::start().await;
    let mut car = scheme.car().await;
    let pin = scheme.pin(&car).await.unwrap();
    car.tag.memory_failing = true;
    refused(
        scheme.work(&mut car, "reset_pin", json!({})).await,
        "the tag refused commissionErt with otherError",
    );
    assert_eq!(scheme.tag(&car).await["job"]["state"], "failed");
    car.tag.memory_failing = false;
    require_agreement(&scheme, &mut car, &pin).await;
}

#[tokio::test]
async fn tag_that_is_retired_with_a_commissioning_in_doubt_can_still_be_withdrawn() {
    let scheme = Scheme::start().await;
    let rotated = scheme.car().await;
    scheme.order_job(&rotated, "rotate_keys", json!({})).await.unwrap();
    for mut car in [rotated, scheme.order(new_vin(), blank(Level::Both), json!({})).await] {
        refused(
            scheme.write(&mut LosesAnswerTo(&mut car.tag, "commissionErt")).await,
            "stopped answering",
        );
        scheme
            .post(&format!("tags/{}/retire", car.tag_id), json!({ "state": "lost" }))
            .await
            .unwrap();
        scheme.work(&mut car, "withdraw", json!({})).await.unwrap();
        assert!(car.tag.signature_key().is_none());
    }
}

#[tokio::test]
async fn order_outlasts_a_tag_that_refuses_its_commissioning() {
    let scheme = Scheme::start().await;
    let (mut car, mut broken) =
        (scheme.order(new_vin(), blank(Level::Both), json!({})).await, blank(Level::Both));
    scheme.party("DE-7", "manufacturer").await.customize(&mut broken, &car.vin);
    refused(scheme.write(&mut FailsToCommission(broken)).await, "the tag refused commissionErt");
    scheme.write(&mut car.tag).await.unwrap();
    let pin = scheme.pin(&car).await.unwrap();
    require_agreement(&scheme, &mut car, &pin).await;
}

#[tokio::test]
async fn of_two_blanks_that_meet_one_order_at_once_one_becomes_the_vehicles_tag() {
    let scheme = Scheme::start().await;
    for _ in 0..4 {
        let (mut car, mut other) =
            (scheme.order(new_vin(), blank(Level::Both), json!({})).await, blank(Level::Both));
        let (first, second) = tokio::join!(scheme.write(&mut car.tag), scheme.write(&mut other));
        assert_ne!(first.is_ok(), second.is_ok());
        if second.is_ok() {
            car.tag = other;
        }
        scheme.work(&mut car, "reset_pin", json!({})).await.unwrap();
        assert_eq!(scheme.read(&mut car.tag).await, "authenticated");
    }
}
