//! The REST API.

use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};
use wayside_runtime::Service;

use crate::harness::System;

const VIN: &str = "TEST0000000000001";

/// The status and detail of a request that must fail.
pub async fn problem(request: RequestBuilder) -> (u16, String) {
    let response = request.send().await.unwrap();
    assert_eq!(response.headers()["content-type"], "application/problem+json");
    let (status, body) = (response.status().as_u16(), response.json::<Value>().await.unwrap());
    assert_eq!(body["status"], status);
    assert!(
        body["field"].as_str().is_none_or(|it| body["detail"].as_str().unwrap().starts_with(it)),
        "{body}"
    );
    (status, body["detail"].as_str().unwrap().to_owned())
}

#[tokio::test]
async fn vehicle_is_registered_normalised_and_listed_page_by_page() {
    let system = System::start().await;
    let vehicle = json!({ "vin": format!(" {} ", VIN.to_lowercase()), "plate": "品川 500 さ 12-34", "holder_name": "試験 運送" });
    let first = system.api.post(&["vehicles"], &vehicle).await.unwrap();
    assert_eq!(
        json!([first["vin"], first["plate"], first["holder_name"]]),
        json!([VIN, vehicle["plate"], vehicle["holder_name"]])
    );
    assert_eq!(system.api.get(&["vehicles", first["id"].as_str().unwrap()]).await.unwrap(), first);
    for digit in ["6", "8"] {
        let same_holder = json!({ "vin": digit.repeat(17), "holder_id": first["holder_id"] });
        assert_eq!(
            system.api.post(&["vehicles"], &same_holder).await.unwrap()["holder_name"],
            first["holder_name"]
        );
    }

    let page = async |token: &str| {
        let request = system
            .api
            .request(Method::GET, &["vehicles"])
            .query(&[("page_size", "2"), ("page_token", token)]);
        system.api.send(request).await.unwrap()
    };
    let one = page("").await;
    let two = page(one["next_page_token"].as_str().unwrap()).await;
    assert_eq!((&one["items"][0], &two["items"][0]["vin"]), (&first, &json!("8".repeat(17))));
    assert_eq!(
        (two["items"].as_array().unwrap().len(), &two["next_page_token"]),
        (1, &Value::Null)
    );
}

#[tokio::test]
async fn bad_request_gets_a_problem_that_names_the_cause() {
    let mut system = System::start().await;
    let api = system.api.clone();
    api.post(&["vehicles"], &json!({ "vin": VIN })).await.unwrap();
    let post = |name, body: Value| api.request(Method::POST, &[name]).json(&body);
    let get =
        |name, key: &str, value: &str| api.request(Method::GET, &[name]).query(&[(key, value)]);
    let import = |file: &str| api.request(Method::POST, &["tariffs"]).body(file.to_owned());
    let (other, nil) = ("6".repeat(17), "00000000-0000-0000-0000-000000000000");
    let obu = format!("{0}-{0}", "1".repeat(16));
    let cases = [
        (post("vehicles", json!({ "vin": VIN })), 409, "a vehicle with this VIN is registered"),
        (post("vehicles", json!({ "vin": "123" })), 422, "vin: must have 17 characters, not 3"),
        (post("vehicles", json!({})), 422, "vin: is missing"),
        (
            post("vehicles", json!({ "vin": other, "wheels": 1 })),
            422,
            "wheels: is an unknown field",
        ),
        (post("vehicles", json!({ "vin": other, "colour": 1 })), 422, "colour: invalid type"),
        (
            post("vehicles", json!({ "vin": other, "vehicle_class": "bus" })),
            422,
            "vehicle_class: must be passenger-1",
        ),
        (
            post("vehicles", json!({ "vin": other, "plate": "A\nB" })),
            422,
            "plate: must be one line",
        ),
        (
            post("vehicles", json!({ "vin": other, "holder_id": nil })),
            422,
            "holder_id: names no holder",
        ),
        (post("vehicles", json!({ "vin": "x".repeat(70_000) })), 413, "over the limit of 64 KiB"),
        (post("vehicles", json!({})).body("{"), 400, "EOF while parsing"),
        (api.request(Method::POST, &["vehicles"]).body("vin=1"), 415, "application/json"),
        (api.request(Method::GET, &["vehicles", "7"]), 422, "vehicle_id: must be a UUID"),
        (api.request(Method::GET, &["vehicles", nil]), 404, "there is no vehicle"),
        (api.request(Method::DELETE, &["charges"]), 405, "does not take that method"),
        (api.request(Method::GET, &["tolls"]), 404, "no such route"),
        (get("passages", "state", "lost"), 422, "state: unknown variant `lost`"),
        (get("passages", "page_size", "1001"), 422, "page_size: must be at most 1000"),
        (get("charges", "page_token", "x"), 422, "page_token: is not from this list"),
        (get("gateways", "page_token", "\0"), 422, "page_token: is not from this list"),
        (post("gateways", json!({ "name": "North" })), 422, "name: must be 1 to 63 lower-case"),
        (
            post("gateways", json!({ "name": "north", "sites": ["S9"] })),
            422,
            "sites: S9 is in no tariff",
        ),
        (
            api.request(Method::POST, &["gateways", "north", "revoke"]),
            404,
            "there is no gateway north",
        ),
        (api.request(Method::GET, &["obus", "7"]), 422, "obu: must be ISSUER-SERIAL"),
        (api.request(Method::GET, &["obus", &obu]), 404, "there is no OBU"),
        (post("deny-list", json!({ "deny": [&obu, "x"] })), 422, "deny[1]: must be ISSUER-SERIAL"),
        (post("deny-list", json!({ "deny": [&obu], "lift": [&obu] })), 422, "is also to be denied"),
        (post("deny-list", json!({ "deny": vec![&obu; 10_001] })), 422, "must be at most 10000"),
        (get("deny-list", "page_token", "x"), 422, "page_token: is not from this list"),
        (get("events", "kind", "odd"), 422, "kind: must be one of contract_expired, "),
        (api.request(Method::GET, &["gateways", "north", "health"]), 404, "has never reported"),
        (
            api.request(Method::PUT, &["sites", "S9", "trust"])
                .json(&json!({ "trusts_rsu": true })),
            404,
            "there is no site S9",
        ),
        (
            import("site,small\nNEW,1\nS1,free"),
            422,
            "file: line 3, column 2: \"free\" is not a number",
        ),
        (
            import("site,small\nNEW,1").query(&[("currency", "EUR")]),
            422,
            "currency: is CNY for this network",
        ),
    ];
    for (request, status, cause) in cases {
        let found = problem(request).await;
        assert!(
            found.0 == status && found.1.contains(cause),
            "expected {status} {cause:?}, found {found:?}"
        );
    }
    assert_eq!([system.list("sites").await.len(), system.list("vehicles").await.len()], [8, 1]);

    system.service(Service::RegistrationAuthority).kill();
    let (status, detail) = problem(api.request(Method::GET, &["vehicles"])).await;
    assert_eq!(status, 503);
    system.service(Service::Admin).logs(detail.rsplit(' ').next().unwrap()).await;
}
