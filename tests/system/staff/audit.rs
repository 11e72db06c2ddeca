//! The audit trail.

use serde_json::{Value, json};
use wayside_runtime::Service;

use super::refused;
use crate::{
    billing::road::{rows, text},
    harness::{System, eventually, role},
};

const OFTEN: [(&str, &str); 1] = [("WAYSIDE_AUDIT_CHECKPOINT_INTERVAL", "100ms")];

async fn signed(system: &System, record: u64) {
    let is_signed = |it: &Value| it["record"].as_u64() >= Some(record);
    eventually("a checkpoint", async || {
        system.list("audit/checkpoints").await.iter().any(is_signed).then_some(())
    })
    .await;
}

#[tokio::test]
async fn changes_looks_and_refusals_are_recorded_without_personal_data() {
    let system = System::start().await;
    let (clerk, officer) =
        (system.person("clerk", "clerk"), system.person("officer", "key_officer"));
    let registration =
        json!({ "vin": "WVWZZZ1JZXW000001", "plate": "京A12345", "holder_name": "Haulage" });
    let id = text(&clerk.post(&["vehicles"], &registration).await.unwrap()["id"]);
    clerk.list("vehicles", &[("q", Some("haulage"))], 10).await.unwrap();
    system.visitor("browser", "auditor").await.get(&format!("/vehicles/{id}")).await;
    refused(officer.get(&["vehicles", &id]).await, "needs one of these roles");
    refused(
        clerk
            .post(&["vehicles", &id, "status"], &json!({ "status": "stolen", "note": "\n" }))
            .await,
        "note: must be",
    );

    let mut about_it =
        rows(&system.ask(&format!("audit list --subject {id}")), &["person", "action", "outcome"]);
    about_it.retain(|it| !it.starts_with("browser list_"));
    let expected = [
        "clerk change_status refused",
        "clerk change_status begun",
        "officer get_vehicle forbidden",
        "browser get_vehicle seen",
        "clerk list_vehicles seen",
        "clerk register_vehicle done",
    ];
    assert_eq!(about_it, expected);
    refused(
        clerk.post(&["vehicles", "WVWZZZ1JZXW000001", "holder"], &json!({})).await,
        "must be a UUID",
    );
    let trail = system.print("audit list --json").to_lowercase();
    assert!(["wvwzzz", "a12345", "haulage"].iter().all(|it| !trail.contains(it)), "{trail}");

    // What cannot be recorded is neither done nor shown.
    system.sql("REVOKE INSERT ON admin.audit_records FROM wayside_admin").await;
    refused(clerk.get(&["vehicles", &id]).await, "a service failed");
    refused(clerk.post(&["vehicles"], &json!({ "vin": "6".repeat(17) })).await, "a service failed");
    system.sql("GRANT INSERT ON admin.audit_records TO wayside_admin").await;
    assert_eq!(
        (system.list("vehicles").await.len(), &system.ask("audit verify")["intact"]),
        (1, &json!(true))
    );
}

#[tokio::test]
async fn verify_finds_an_altered_a_removed_and_a_truncated_record() {
    let system = System::start_with(&OFTEN).await;
    futures_util::future::join_all((0..20).map(|_| system.list("vehicles"))).await;
    signed(&system, 22).await;
    let first = system.ask("audit verify");
    let pinned = format!(
        "audit verify --public-key {} --since {}",
        text(&first["public_key"]),
        text(&first["last_signed"])
    );
    system.ask(&pinned);
    system.refuses(
        &format!(
            "audit verify --public-key {}",
            text(&system.api.get(&["settlement-key"]).await.unwrap()["public_key"])
        ),
        "is not signed by this key",
    );

    let mut as_admin = system.database(&role(Service::Admin)).await;
    for statement in [
        "UPDATE admin.audit_records SET person = 'x'",
        "DELETE FROM admin.audit_records",
        "DELETE FROM key_management.audit_checkpoints",
    ] {
        refused(sqlx::query(statement).execute(&mut as_admin).await, "permission denied");
    }
    let prune = sqlx::query_scalar("SELECT admin.prune_audit_records(5)");
    assert_eq!(prune.fetch_one(&mut as_admin).await.ok(), Some(0_i64));

    system.sql("UPDATE admin.audit_records SET person = 'other' WHERE id = 3").await;
    system.refuses("audit verify", "record 3 has been altered");
    system.sql("DELETE FROM admin.audit_records WHERE id = 6").await;
    system.refuses("audit verify", "record 6 has been removed");
    // With the head put back, as by somebody who knows how the trail is kept.
    let truncate = "DELETE FROM admin.audit_records WHERE id > 10; UPDATE admin.audit_head SET (id, hash) = (SELECT id, hash FROM admin.audit_records WHERE id = 10)";
    system.sql(truncate).await;
    system.refuses("audit verify", "the trail has been truncated");
    system.sql("DELETE FROM key_management.audit_checkpoints WHERE record > 10").await;
    system.refuses(&pinned, "that an earlier check saw is gone");
}

#[tokio::test]
async fn records_past_their_retention_go_and_the_rest_still_verifies() {
    let mut system = System::start_with(&OFTEN).await;
    signed(&system, 2).await;
    system.sql("UPDATE admin.audit_records SET at = at - interval '31 days'").await;
    // Only records that are signed can go, and an aged one that stayed would count as altered.
    let head = sqlx::query_scalar("SELECT id FROM admin.audit_head");
    let head: i64 = head.fetch_one(&mut system.database("wayside").await).await.unwrap();
    eventually("the last checkpoint", async || {
        let last = sqlx::query_scalar("SELECT max(record) FROM key_management.audit_checkpoints");
        last.fetch_one(&mut system.database("wayside").await)
            .await
            .ok()
            .filter(|it: &i64| *it == head)
    })
    .await;
    system.service(Service::Admin).command.env("WAYSIDE_AUDIT_RETENTION", "1ms");
    system.service(Service::Admin).restart();
    eventually("the pruning", async || {
        let first = sqlx::query_scalar("SELECT min(id) FROM admin.audit_records");
        first
            .fetch_one(&mut system.database("wayside").await)
            .await
            .ok()
            .filter(|it: &i64| *it > head)
    })
    .await;
    system.refuses("audit verify", "removed before their retention period was over");
    let verdict = system.ask("audit verify --retention 1ms");
    assert!(verdict["intact"] == true && verdict["pruned_until"].is_string(), "{verdict}");
}
