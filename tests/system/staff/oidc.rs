//! Signing in with an identity provider.

use std::{fs, sync::Arc};

use serde_json::{Value, json};
use wayside::api::Api;
use wayside_runtime::Service;

use super::{
    provider::{CLIENT, CLIENT_SECRET, Provider, encode},
    refused,
};
use crate::harness::{Page, System, Visitor, eventually};

const PUBLIC_URL: &str = "https://wayside.example";

/// With a visitor who signed in with a local account before there was a provider.
async fn start() -> (System, Arc<Provider>, Visitor) {
    let (mut system, provider) = (System::start().await, Provider::start().await);
    let (local, secret_file) =
        (system.visitor("local", "clerk").await, system.path("client-secret"));
    fs::write(&secret_file, format!("{CLIENT_SECRET}\n")).unwrap();
    let admin = system.service(Service::Admin);
    admin.command.env("WAYSIDE_OIDC_CLIENT_SECRET_FILE", secret_file).envs([
        ("WAYSIDE_OIDC_ISSUER", &*provider.issuer),
        ("WAYSIDE_OIDC_CLIENT_ID", CLIENT),
        ("WAYSIDE_OIDC_ROLES_CLAIM", "realm_access.roles"),
        ("WAYSIDE_PUBLIC_URL", PUBLIC_URL),
    ]);
    admin.restart();
    eventually("admin", async || system.api.get(&["me"]).await.ok()).await;
    (system, provider, local)
}

#[tokio::test]
async fn providers_token_is_checked_in_every_way_and_its_keys_can_rotate() {
    let (system, provider, local) = start().await;
    let me = async |token: String| Api::new(&system.url(), &token).unwrap().get(&["me"]).await;
    let good = provider.token("ES256", &json!({ "acts_alone": true }));
    assert_eq!(
        me(good.clone()).await.unwrap(),
        json!({ "name": "職員 7", "roles": ["clerk"], "acts_alone": false })
    );
    for (change, cause) in [
        (json!({ "exp": 1 }), "has expired"),
        (json!({ "exp": null }), "incomplete"),
        (json!({ "aud": CLIENT }), "meant for something else"),
        (json!({ "iss": "https://other.example" }), "meant for something else"),
        (json!({ "iss": "wayside" }), "not signed by this scheme"),
        (json!({ "sub": "a\nb" }), "names nobody"),
        (json!({ "realm_access": {} }), "needs one of these roles"),
    ] {
        refused(me(provider.token("ES256", &change)).await, cause);
    }
    let claims = good.split('.').nth(1).unwrap();
    for token in [
        format!("{}.{claims}.", encode(r#"{"alg":"none"}"#)),
        provider.token("HS256", &Value::Null),
        provider.token("RS256", &Value::Null),
    ] {
        refused(me(token).await, "not signed by this scheme");
    }

    *provider.algorithm.lock().unwrap() = "RS256";
    eventually("the new key", async || me(provider.token("RS256", &Value::Null)).await.ok()).await;
    refused(me(good).await, "not signed by this scheme");

    refused(me(local.cookies["wayside-session"].clone()).await, "the session has ended");
    refused(
        system.api.post(&["sessions"], &json!({ "name": "local", "password": "x" })).await,
        "local accounts are off",
    );
}

/// Goes to the provider, and returns the path to which that sends the browser back.
async fn begin(visitor: &mut Visitor) -> String {
    let away = visitor.get("/sign-in/provider?back=/vehicles").await;
    visitor
        .get(away.header("location"))
        .await
        .header("location")
        .strip_prefix(PUBLIC_URL)
        .unwrap()
        .into()
}

#[tokio::test]
async fn console_signs_in_by_the_code_flow_and_only_in_the_browser_that_began_it() {
    let (system, provider, _) = start().await;
    let (mut visitor, mut thief) = (system.stranger(), system.stranger());
    assert!(visitor.get("/sign-in").await.text.contains("Sign in with your organisation"));
    let fails = |page: Page, cause: &str| {
        assert!(
            page.status >= 400 && page.text.contains(cause) && page.header("set-cookie").is_empty(),
            "{}",
            page.text
        )
    };

    let (theirs, own) = (begin(&mut visitor).await, begin(&mut thief).await);
    fails(thief.get(&theirs).await, "not begun in this browser");
    // With the thief's own state, it is the code's challenge that gives the theft away.
    let mixed = format!("{}&{}", theirs.split_once('&').unwrap().0, own.split_once('&').unwrap().1);
    fails(thief.get(&mixed).await, "did not confirm");
    for (lie, cause) in [
        (json!({ "nonce": "old" }), "another sign-in"),
        (json!({ "aud": "other" }), "something else"),
        (json!({ "realm_access": {} }), "no role"),
    ] {
        *provider.lies.lock().unwrap() = lie;
        let callback = begin(&mut visitor).await;
        fails(visitor.get(&callback).await, cause);
    }

    *provider.lies.lock().unwrap() = Value::Null;
    let callback = begin(&mut visitor).await;
    let entered = visitor.get(&callback).await;
    let cookie = entered.header("set-cookie");
    assert!(
        cookie.starts_with("__Host-wayside-session=")
            && cookie.contains("Secure")
            && cookie.contains("HttpOnly"),
        "{cookie}"
    );
    assert!(visitor.get(entered.header("location")).await.text.contains("職員 7"));
    assert_eq!(visitor.get("/keys").await.status, 403);
    fails(visitor.get(&callback).await, "not begun in this browser");
}
