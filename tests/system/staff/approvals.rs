//! A second person's approval.

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};
use wayside::api::Api;

use super::refused;
use crate::{
    billing::road::{Road, holder, rows, text},
    harness::{ISSUER, System},
};

/// Returns the id of the request for approval.
async fn ask(api: &Api, method: Method, route: &[&str], body: Value) -> String {
    let response = api.request(method, route).json(&body).send().await.unwrap();
    assert_eq!(response.status(), 202, "{route:?}");
    response.headers()["location"].to_str().unwrap().strip_prefix("/v1/approvals/").unwrap().into()
}

async fn decide(api: &Api, id: &str, verb: &str) -> Result<Value, String> {
    api.post(&["approvals", id, verb], &json!({})).await.map_err(|it| it.to_string())
}

#[tokio::test]
async fn key_work_waits_for_another_officer_and_its_secrets_stay_with_its_author() {
    let system = System::start().await;
    let [first, second, auditor, clerk] = [
        ("first", "key_officer"),
        ("second", "key_officer"),
        ("auditor", "auditor"),
        ("clerk", "clerk"),
    ]
    .map(|(name, role)| system.person(name, role));
    let (keys, value) = (system.list("keys").await.len(), "5EC2E75EC2E75EC2E75EC2E75EC2E700");
    let import = async || {
        ask(&first, Method::PUT, &["transport-keys", "factory"], json!({ "value": value })).await
    };
    let id = import().await;
    assert_eq!(import().await, id);
    assert_eq!(
        second.get(&["approvals", &id]).await.unwrap()["request"],
        json!({ "name": "factory" })
    );
    let stored = sqlx::query_scalar(
        "SELECT count(*) FROM admin.approvals WHERE position($1 in sealed_call) > 0",
    )
    .bind(value.as_bytes());
    assert_eq!(stored.fetch_one(&mut system.database("wayside").await).await.ok(), Some(0_i64));
    assert_eq!(system.api.get(&["transport-keys"]).await.unwrap()["names"], json!([]));

    refused(decide(&first, &id, "approve").await, "somebody else must approve");
    refused(decide(&auditor, &id, "approve").await, "needs a supervisor, or an officer");
    refused(decide(&clerk, &id, "approve").await, "no request");
    let outcomes =
        join_all([&second, &system.api, &second].map(|it| decide(it, &id, "approve"))).await;
    assert_eq!(outcomes.iter().filter(|it| it.is_ok()).count(), 1);
    assert_eq!(system.api.get(&["transport-keys"]).await.unwrap()["names"], json!(["factory"]));
    assert!(system.list("keys").await.len() > keys);

    let id =
        ask(&first, Method::POST, &["gateways"], json!({ "name": "north", "sites": ["S1"] })).await;
    assert_eq!(system.list("sites").await[0]["gateways"], json!([]));
    assert_eq!(decide(&second, &id, "approve").await.unwrap()["result"], Value::Null);
    let token = text(&first.get(&["approvals", &id]).await.unwrap()["result"]["enrolment_token"]);
    system.enrol("north", &token).await.unwrap();
    let recorded =
        sqlx::query_as("SELECT person, approver FROM certification_authority.staff_calls");
    assert_eq!(
        recorded.fetch_one(&mut system.database("wayside").await).await.ok(),
        Some(("first".to_owned(), "second".to_owned()))
    );

    for (version, by, verb) in
        [("2", &second, "reject"), ("2", &first, "reject"), ("9", &second, "approve")]
    {
        let id = ask(&first, Method::PUT, &["issuers", ISSUER, "key-versions", version], json!({}))
            .await;
        assert_eq!(decide(by, &id, verb).await.is_ok(), verb == "reject");
        refused(decide(&second, &id, "approve").await, "no longer waiting");
    }
    assert_eq!(
        rows(&system.ask("approvals list"), &["state"]),
        ["done", "done", "rejected", "withdrawn", "failed"]
    );
}

#[tokio::test]
async fn tariff_is_checked_before_anybody_is_asked_and_names_both_people() {
    let system = System::start().await;
    let (officer, supervisor) =
        (system.person("officer", "clearing_officer"), system.person("supervisor", "supervisor"));
    refused(officer.import_tariff("site,small\nS1,free".into(), &[]).await, "line 2, column 2");
    refused(
        officer.import_tariff("site,small\nS1,9".into(), &[]).await,
        "closes 7 sites: a second person must run `wayside approvals approve 1`",
    );
    assert_eq!(
        (system.list("tariffs").await.len(), system.print("approvals file 1")),
        (1, "site,small\nS1,9".into())
    );
    decide(&supervisor, "1", "approve").await.unwrap();
    assert_eq!(
        rows(&system.ask("tariffs list"), &["published_by", "approved_by"]),
        ["tester null", "officer supervisor"]
    );
}

#[tokio::test]
async fn large_refund_needs_approval_even_in_parts_and_for_what_it_is_by_then() {
    let mut road = Road::open_with(&[("WAYSIDE_LARGE_REFUND", "5")]).await;
    let mut car = road.new_car().await;
    road.drive(&mut car, road.time(1, 9), &[6, 7, 8]).await;
    let (officer, supervisor, account) = (
        road.person("officer", "clearing_officer"),
        road.person("supervisor", "supervisor"),
        holder(&car),
    );
    let refund = |key: &str, amount: &str| json!({ "idempotency_key": key, "action": "refund", "targets": ["trip-1"], "note": "Goodwill", "amount": amount });

    officer.post(&["decisions"], &refund("a", "4")).await.unwrap();
    let part = ask(&officer, Method::POST, &["decisions"], refund("b", "4")).await;
    let rest = ask(&officer, Method::POST, &["decisions"], refund("c", "")).await;
    assert_eq!(road.balance(&account).await, "-17.00");
    decide(&supervisor, &part, "approve").await.unwrap();
    refused(
        decide(&supervisor, &rest, "approve").await,
        "now it gives back 13.00 CNY, after 8.00 CNY before",
    );
    let as_first_read = json!({ "effect": "it gives back 17.00 CNY, after 4.00 CNY before" });
    refused(
        supervisor.post(&["approvals", &rest, "approve"], &as_first_read).await,
        "things have changed",
    );
    decide(&supervisor, &rest, "approve").await.unwrap();
    assert_eq!(
        road.entries().await,
        ["charge 21.00", "refund -4.00", "refund -4.00", "refund -13.00"]
    );

    let (clerk, other) = (road.person("clerk", "clerk"), road.person("other", "clerk"));
    let (payments, payment) = (
        ["accounts", &account, "payments"],
        |kind| json!({ "idempotency_key": kind, "kind": kind, "amount": "50" }),
    );
    clerk.post(&payments, &payment("top_up")).await.unwrap();
    let id = ask(&clerk, Method::POST, &payments, payment("payout")).await;
    refused(decide(&other, &id, "approve").await, "no request");
    decide(&officer, &id, "approve").await.unwrap();
    assert_eq!(road.balance(&account).await, "0.00");
    road.assert_verified();
}

#[tokio::test]
async fn trip_that_rises_does_not_hide_one_that_falls() {
    let mut road = Road::open_with(&[("WAYSIDE_LARGE_REFUND", "5")]).await;
    for class in ["passenger-3", "passenger-1"] {
        let mut car = road.vehicle(&road.desk, class).await;
        road.drive(&mut car, road.time(1, 9), &[8]).await;
    }
    road.correct("site,small,large,trailer\nS8,1,20,10", "").await;
    let rerate = json!({ "idempotency_key": "a", "action": "rerate", "targets": ["trip-1", "trip-2"], "vehicle_class": "truck-6", "note": "Seen" });
    refused(
        road.person("officer", "clearing_officer").post(&["decisions"], &rerate).await,
        "it gives back 10.00 CNY",
    );
}
