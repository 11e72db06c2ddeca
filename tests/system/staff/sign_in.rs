//! Local accounts.

use std::{io::Write, process::Stdio};

use futures_util::future::join_all;
use serde_json::json;
use wayside::api::Api;
use wayside_runtime::Service;

use super::refused;
use crate::{billing::road::text, harness::System};

async fn sign_in(system: &System, name: &str, password: &str) -> Result<Api, String> {
    let session = Api::new(&system.url(), "")
        .unwrap()
        .post(&["sessions"], &json!({ "name": name, "password": password }))
        .await;
    session
        .map(|it| Api::new(&system.url(), &text(&it["token"])).unwrap())
        .map_err(|it| it.to_string())
}

#[tokio::test]
async fn five_wrong_passwords_lock_an_account_for_a_while() {
    let mut system = System::start().await;
    let password = system.account("clerk", "clerk").await;
    let wrong = join_all((0..8).map(|_| sign_in(&system, "clerk", "a wrong password"))).await;
    let locked = sign_in(&system, "clerk", &password).await.err();
    assert!(locked.is_some() && wrong.into_iter().all(|it| it.err() == locked));
    assert_eq!(sign_in(&system, "nobody", &password).await.err(), locked);
    assert_eq!(system.list("users").await[0]["locked"], true);
    assert_eq!(
        system.api.list("audit/records", &[("person", Some("clerk"))], 99).await.unwrap().len(),
        9
    );

    system.sql("UPDATE admin.users SET tried_at = tried_at - interval '16 minutes'").await;
    let mut login =
        system.staff("login Clerk").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    writeln!(login.stdin.take().unwrap(), "{password}").unwrap();
    let token = String::from_utf8(login.wait_with_output().unwrap().stdout).unwrap();
    let me = Api::new(&system.url(), &token).unwrap().get(&["me"]).await.unwrap();
    assert_eq!(me, json!({ "name": "clerk", "roles": ["clerk"], "acts_alone": false }));

    let stored = sqlx::query_scalar(
        "SELECT (SELECT json_agg(u) FROM admin.users u)::text || (SELECT json_agg(s) FROM admin.sessions s)",
    );
    let kept: String = stored.fetch_one(&mut system.database("wayside").await).await.unwrap();
    assert!(kept.contains("$argon2id$"));
    let kept = kept + &system.service(Service::Admin).log();
    assert!(!kept.contains(&password) && !kept.contains(token.trim()));
}

#[tokio::test]
async fn session_ends_with_its_password_its_rights_and_its_time() {
    let system = System::start().await;
    let (old, new) = (system.account("officer", "key_officer,clerk").await, "正しい horse battery");
    let session = sign_in(&system, "officer", &old).await.unwrap();
    let change = async |password: &str, new: &str| {
        session
            .put(&["me", "password"], &json!({ "password": password, "new_password": new }))
            .await
    };
    refused(change(&old, "short").await, "new_password: must have 12");
    refused(change("wrong", new).await, "password: is wrong");
    change(&old, new).await.unwrap();
    refused(session.get(&["me"]).await, "the session has ended");
    assert!(sign_in(&system, "officer", &old).await.is_err());

    let (session, supervisor) = (
        sign_in(&system, "officer", new).await.unwrap(),
        system.person("supervisor", "supervisor"),
    );
    refused(session.post(&["gateways"], &json!({ "name": "north" })).await, "a second person");
    refused(
        supervisor.put(&["users", "officer"], &json!({ "roles": ["auditor"] })).await,
        "a second person",
    );
    refused(
        supervisor.post(&["users"], &json!({ "name": "puppet", "roles": ["supervisor"] })).await,
        "a second person",
    );
    supervisor.put(&["users", "officer"], &json!({ "roles": ["clerk"] })).await.unwrap();
    refused(session.get(&["me"]).await, "the session has ended");
    assert_eq!(system.ask("approvals show 1")["state"], "withdrawn");

    let session = sign_in(&system, "officer", new).await.unwrap();
    system.sql("UPDATE admin.sessions SET expires_at = now()").await;
    refused(session.get(&["me"]).await, "the session has ended");
    system.ask("users change officer --disabled true");
    system.refuses("approvals approve 2", "and disabled");
    assert!(sign_in(&system, "officer", new).await.is_err());
}
