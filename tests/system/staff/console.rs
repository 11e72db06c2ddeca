//! What the console sends: cookies, tokens against forgery, and text that stays text.

use reqwest::Method;
use serde_json::json;
use wayside_runtime::Service;

use crate::{
    billing::road::{Road, holder, text},
    harness::System,
};

const ALL_ROLES: &str = "clerk,supervisor,key_officer,clearing_officer,enforcement_officer,auditor";

#[tokio::test]
async fn cookies_and_forms_cannot_be_used_from_another_site() {
    let system = System::start().await;
    let (password, mut visitor) = (system.account("clerk", "clerk").await, system.stranger());
    let credentials = [("name", "clerk"), ("password", &password)];
    assert_eq!(
        visitor.send(visitor.request(Method::POST, "/sign-in").form(&credentials)).await.status,
        403
    );
    assert_eq!(
        visitor.get("/vehicles?q=a%20b").await.header("location"),
        "/sign-in?back=%2Fvehicles%3Fq%3Da%2520b"
    );
    for (back, location) in [
        ("//evil.example", "/"),
        ("/%5Cevil.example", "/"),
        ("https://evil.example", "/"),
        ("/a%0D%0Ax:y", "/"),
        ("/trips", "/trips"),
    ] {
        let entered = visitor.submit(&format!("/sign-in?back={back}"), &credentials).await;
        assert_eq!(entered.header("location"), location);
        assert!(entered.header("set-cookie").contains("HttpOnly; SameSite=Lax; Path=/"));
    }

    let (path, vin) = ("/do/register_vehicle", ("vin", "66666666666666666"));
    let (form, mut other) = (visitor.get(path).await, system.visitor("other", "clerk").await);
    let policy = form.header("content-security-policy");
    assert!(
        policy.starts_with("default-src 'none';")
            && policy.contains("frame-ancestors 'none'")
            && !policy.contains("unsafe"),
        "{policy}"
    );
    assert_eq!(
        [form.header("cache-control"), form.header("x-content-type-options")],
        ["no-store", "nosniff"]
    );
    let post = |inputs: &[_]| visitor.request(Method::POST, path).form(inputs);
    let forgeries = [
        post(&[vin]),
        post(&[vin, ("csrf", "x")]),
        post(&[vin, ("csrf", form.input("csrf"))]).header("sec-fetch-site", "same-site"),
    ];
    for forged in forgeries.into_iter().chain([visitor.request(Method::POST, "/sign-out")]) {
        assert_eq!(visitor.send(forged).await.status, 403);
    }
    assert_eq!(other.post(path, &form, &[vin]).await.status, 403);
    assert_eq!(visitor.get(&format!("/show/register_vehicle?vin={}", vin.1)).await.status, 404);
    assert!(system.list("vehicles").await.is_empty());

    // A second press of the button leads to the same vehicle.
    let (first, second) =
        (visitor.post(path, &form, &[vin]).await, visitor.post(path, &form, &[vin]).await);
    assert!(
        first.header("location").starts_with("/vehicles/")
            && first.header("location") == second.header("location")
    );
    let edit = first.header("location").replace("/vehicles/", "/do/change_vehicle?vehicle_id=");
    let stale = visitor.get(&edit).await;
    assert_eq!(other.submit(&edit, &[("plate", "A1")]).await.status, 303);
    assert_eq!(visitor.post(&edit, &stale, &[("plate", "B2")]).await.status, 412);

    let mut copy = visitor.clone();
    visitor.post("/sign-out", &form, &[]).await;
    assert!(visitor.cookies.is_empty() && copy.get("/").await.header("location") == "/sign-in");
}

#[tokio::test]
async fn hostile_and_east_asian_text_stays_text_on_every_path() {
    let mut road = Road::open().await;
    let (mut car, mut visitor) = (road.new_car().await, road.visitor("all", ALL_ROLES).await);
    let (id, account) = (text(&car.record["id"]), holder(&car));
    road.drive(&mut car, road.time(1, 9), &[1]).await;
    let (hostile, escaped) = (
        "=1+𠮷野 運輸\"'><script>{0}</script>",
        "=1+𠮷野 運輸&quot;'&gt;&lt;script&gt;{0}&lt;/script&gt;",
    );
    let forms: [(_, &[_]); 5] = [
        (format!("rename_holder?holder_id={account}"), &[("name", hostile)]),
        (format!("change_vehicle?vehicle_id={id}"), &[("make", hostile), ("note", hostile)]),
        (
            format!("record_payment?holder_id={account}"),
            &[("kind", "top_up"), ("amount", "5"), ("reference", hostile)],
        ),
        ("open_dispute?trip_id=1".into(), &[("detail", hostile)]),
        ("add_wanted".into(), &[("vehicle", "66666666666666666"), ("reason", hostile)]),
    ];
    for (form, inputs) in forms {
        let sent = visitor.submit(&format!("/do/{form}"), inputs).await;
        assert_eq!(sent.status, 303, "{form}: {}", sent.text);
    }
    assert_eq!(road.ask(&format!("holders show {account}"))["name"], hostile);

    let typed = reqwest::Url::parse_with_params("http://localhost", [("q", hostile)])
        .unwrap()
        .query()
        .unwrap()[2..]
        .to_owned();
    let pages = "/vehicles /vehicles/ID /holders/ACCOUNT /trips/1 /holds /ledger /wanted /do/change_vehicle?vehicle_id=ID /vehicles?q=TYPED \
                 /audit?person=TYPED /do/decide?note=TYPED /show/get_account_statement?holder_id=ACCOUNT&format=html";
    for path in pages
        .split(' ')
        .map(|it| it.replace("ID", &id).replace("ACCOUNT", &account).replace("TYPED", &typed))
    {
        let page = visitor.get(&path).await;
        assert!(
            page.status == 200 && page.text.contains(escaped) && !page.text.contains("<script"),
            "{path}: {}",
            page.text
        );
    }
    let refused = visitor.submit("/do/register_vehicle", &[("vin", hostile)]).await;
    assert!(
        refused.status == 422
            && refused.text.contains(escaped)
            && refused.text.contains("aria-invalid")
    );
    assert_eq!(
        visitor.get(&format!("/search?q={typed}")).await.header("location"),
        format!("/vehicles/{id}")
    );
    assert_eq!(
        visitor.get("/search?q=no%0D%0Ax:y").await.header("location"),
        "/vehicles?q=no%0D%0Ax%3Ay"
    );

    let cell = format!("\"'{}\"", hostile.replace('"', "\"\""));
    for export in
        [format!("/show/get_account_statement?holder_id={account}"), "/show/export_ledger".into()]
    {
        let file = visitor.get(&export).await;
        assert!(
            file.text.contains(&cell)
                && file.header("content-disposition").starts_with("attachment"),
            "{}",
            file.text
        );
    }
    road.api
        .post(&["sessions"], &json!({ "name": hostile, "password": hostile }))
        .await
        .unwrap_err();
    for service in Service::ALL {
        let log = road.system.service(service).log();
        assert!(["運輸", "script", "京Z", "TEST0"].iter().all(|it| !log.contains(it)), "{log}");
    }
}
