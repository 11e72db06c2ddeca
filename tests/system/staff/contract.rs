//! What the REST API promises of every route: its description, repeats, ETags and limits.

use std::{fs, process::Command};

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};
use wayside_runtime::Service;

use crate::{
    billing::road::{Road, holder, text},
    harness::{
        System,
        process::{WAYSIDE, command, is_installed, run},
    },
    rest::problem,
};

#[test]
fn openapi_file_is_the_one_that_the_code_gives() {
    let is_same = run(&mut command(WAYSIDE, ["openapi"])).unwrap()
        == include_str!("../../../docs/openapi.json");
    assert!(is_same, "run `make openapi`, and look at what changes");
}

#[tokio::test]
async fn repeat_with_one_key_gets_the_first_answer_and_another_body_is_refused() {
    let system = System::start().await;
    let post = |api: &wayside::api::Api, route: &[&str], key: &str, body: Value| {
        api.request(Method::POST, route).header("Idempotency-Key", key).json(&body)
    };
    let register = |key, vin: &str| {
        post(
            &system.api,
            &["vehicles"],
            key,
            json!({ "vin": vin.repeat(17), "holder_name": "Haulage" }),
        )
    };
    let responses =
        join_all((0..20).map(|_| register("a", "6").send())).await.into_iter().map(Result::unwrap);
    let answers = join_all(responses.map(async |it| {
        (
            it.headers().contains_key("idempotent-replayed"),
            it.status(),
            it.json::<Value>().await.unwrap(),
        )
    }))
    .await;
    assert!(answers.iter().all(|(_, status, body)| *status == 201 && *body == answers[0].2));
    assert_eq!(
        (answers.iter().filter(|it| !it.0).count(), system.list("vehicles").await.len()),
        (1, 1)
    );
    assert_eq!(
        problem(register("a", "8")).await,
        (422, "Idempotency-Key: has been used for another request".into())
    );

    // A failure gives its key back, and another person's key is another key.
    assert_eq!(problem(register("b", "I")).await.0, 422);
    system.api.send(register("b", "8")).await.unwrap();
    let clerk = system.person("clerk", "clerk");
    clerk.send(post(&clerk, &["vehicles"], "a", json!({ "vin": "9".repeat(17) }))).await.unwrap();

    let top_up = json!({ "kind": "top_up", "amount": "5" });
    for _ in 0..2 {
        clerk
            .send(post(
                &clerk,
                &["accounts", &text(&answers[0].2["holder_id"]), "payments"],
                "c",
                top_up.clone(),
            ))
            .await
            .unwrap();
    }
    assert_eq!(system.list("ledger/entries").await.len(), 1);
    let readable = sqlx::query_scalar(
        "SELECT count(*) FROM admin.idempotency_keys WHERE position('Haulage' in sealed_answer) > 0",
    );
    assert_eq!(readable.fetch_one(&mut system.database("wayside").await).await.ok(), Some(0_i64));
}

#[tokio::test]
async fn of_changes_made_from_one_reading_only_one_is_taken() {
    let system = System::start().await;
    let vehicle = system
        .api
        .post(&["vehicles"], &json!({ "vin": "6".repeat(17), "holder_name": "Haulage" }))
        .await
        .unwrap();
    let (id, holder) = (text(&vehicle["id"]), text(&vehicle["holder_id"]));
    let cases: [(_, &[&str], _); 3] = [
        (Method::PATCH, &["vehicles", &id], "plate"),
        (Method::PUT, &["holders", &holder], "name"),
        (Method::PUT, &["accounts", &holder, "terms"], "minimum_balance"),
    ];
    for (method, route, field) in cases {
        let tag = async || {
            system.api.request(Method::GET, route).send().await.unwrap().headers()["etag"].clone()
        };
        let change = |tag, value: u8| {
            system
                .api
                .request(method.clone(), route)
                .header("If-Match", tag)
                .json(&json!({ field: value.to_string() }))
        };
        let read = tag().await;
        let mut statuses = join_all((1..9).map(async |value| {
            change(read.clone(), value).send().await.unwrap().status().as_u16()
        }))
        .await;
        statuses.sort_unstable();
        assert_eq!(statuses, [200, 412, 412, 412, 412, 412, 412, 412], "{route:?}");
        assert_eq!(problem(change(read, 9)).await.0, 412);
        system.api.send(change(tag().await, 9)).await.unwrap();
    }
}

#[tokio::test]
async fn person_over_the_rate_limit_waits_and_nobody_else_does() {
    let mut system = System::start().await;
    let other = system.person("other", "clerk");
    system.service(Service::Admin).command.env("WAYSIDE_RATE_LIMIT", "2");
    system.service(Service::Admin).restart();
    system.ready().await;
    crate::harness::eventually("admin", async || system.api.get(&["me"]).await.ok()).await;
    let answers = join_all((0..40).map(|_| system.api.request(Method::GET, &["me"]).send())).await;
    let limited = answers.into_iter().map(Result::unwrap).find(|it| it.status() == 429).unwrap();
    assert_eq!(limited.headers()["retry-after"], "1");
    assert_eq!(other.request(Method::GET, &["me"]).send().await.unwrap().status(), 200);
    assert_eq!(system.ask("whoami")["name"], "tester");
}

#[tokio::test]
async fn schemathesis_finds_no_server_error_and_no_answer_outside_the_schema() {
    if !is_installed("schemathesis") {
        return;
    }
    let mut road = Road::open().await;
    let mut car = road.new_car().await;
    road.drive(&mut car, road.time(2, 9), &[1, 2]).await;
    road.print("eri setup NO-1");
    road.account("north", "clerk").await;
    // Real ids, so that requests get past "not found".
    let (vehicle, holder, obu, day) = (text(&car.record["id"]), holder(&car), car.id, road.day(2));
    let ids = format!(
        "[parameters]\n'path.vehicle_id' = '{vehicle}'\n'path.holder_id' = '{holder}'\n'path.obu' = '{obu}'\n'path.day' = '{day}'\n\
         'path.name' = 'north'\n'path.site' = 'S1'\n'path.id' = 1\n'path.trip_id' = 1\n'path.charge_id' = 1\n'path.version' = 1"
    );
    let examples = std::env::var("WAYSIDE_FUZZ_EXAMPLES").unwrap_or("10".into());
    for (config, phases) in [("", "coverage"), (&*ids, "fuzzing")] {
        fs::write(road.path("schemathesis.toml"), config).unwrap();
        let output = Command::new("schemathesis")
            .current_dir(road.path(""))
            .env("NO_PROXY", "*")
            .args(["run", &format!("{}/v1/openapi.json", road.url()), "--header", &format!("Authorization: Bearer {}", road.token)])
            .args(["--checks", "not_a_server_error,status_code_conformance,content_type_conformance,response_headers_conformance,response_schema_conformance"])
            .args(["--phases", phases, "--max-examples", &examples, "--seed", "35", "--generation-database", "none", "--no-color"])
            .args(["--suppress-health-check", "all", "--request-timeout", "60"])
            .output()
            .unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        assert!(
            output.status.success() && report.contains("generated"),
            "{report}{}",
            String::from_utf8_lossy(&output.stderr)
        );
        eprintln!("{}", report.split("SUMMARY").last().unwrap());
    }
    road.at_rest().await;
    road.assert_verified();
}
