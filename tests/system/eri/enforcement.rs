//! The scenarios of annex C.3, and the wanted list.

use serde_json::json;

use super::{
    roadside::sighting,
    scheme::{Scheme, blank, column, refused, text},
};
use crate::harness::eventually;

#[tokio::test]
async fn speeder_is_reported_with_both_reads_and_a_compliant_vehicle_is_forgotten() {
    let scheme = Scheme::start_as("NO-1", &[("WAYSIDE_READ_GRACE", "1s")]).await;
    // Which takes 4 s at the limit.
    let section = json!({ "entry_site": "A", "exit_site": "B", "length_m": 100, "limit_kmh": 90 });
    scheme.put("sections/tunnel", section).await.unwrap();
    let (mut fast, mut slow) = (scheme.car().await, scheme.car().await);
    let (entry, exit) = (sighting(&mut fast.tag, "A", 0), sighting(&mut fast.tag, "B", 2));
    let compliant = vec![
        sighting(&mut slow.tag, "A", 0),
        sighting(&mut slow.tag, "B", 5),
        sighting(&mut slow.tag, "C", 9),
    ];
    // The exit's gateway is the first to upload.
    scheme.upload([vec![exit, entry], compliant.clone()].concat()).await;

    let states =
        json!(["authenticated", "authenticated", "discarded", "discarded", "authenticated"]);
    let reads = eventually("the discarding", async || {
        Some(scheme.reads(5).await).filter(|it| column(it, "state") == states)
    })
    .await;
    assert_eq!(column(&reads, "vehicle"), json!([fast.vin, fast.vin, null, null, slow.vin]));
    let left = "SELECT count(*) FROM registration_authority.tag_reads WHERE response IS NOT NULL OR plain IS NOT NULL";
    assert_eq!(
        sqlx::query_scalar::<_, i64>(left)
            .fetch_one(&mut scheme.database("wayside").await)
            .await
            .unwrap(),
        3
    );

    scheme.upload(compliant).await;
    let [alert] = &scheme.list("eri/alerts").await[..] else { panic!() };
    assert_eq!(
        json!([alert["kind"], alert["vehicle"], alert["authenticated"]]),
        json!(["speeding", fast.vin, true])
    );
    for read in ["read_id", "other_read_id"] {
        scheme.get(&format!("reads/{}/evidence", alert[read])).await.unwrap();
    }
    scheme.api.delete(&["eri", "sections", "tunnel"]).await.unwrap();
    assert_eq!((scheme.reads(5).await.len(), scheme.list("eri/sections").await.len()), (5, 0));
}

#[tokio::test]
async fn restricted_lane_reports_a_class_that_it_is_not_for_and_forgets_the_others() {
    let scheme = Scheme::start_as("NO-1", &[("WAYSIDE_READ_GRACE", "1s")]).await;
    scheme.site("A", json!({ "permitted_classes": ["passenger-3", "passenger-4"] })).await;
    let mut car = scheme.car().await;
    assert_eq!(scheme.read(&mut car.tag).await, "authenticated restricted_lane");
    scheme.work(&mut car, "update_data", json!({ "vehicle_class": "passenger-4" })).await.unwrap();
    assert_eq!(scheme.judge(sighting(&mut car.tag, "A", 0)).await.1, json!([]));
    let states = json!(["authenticated", "discarded"]);
    eventually("the discarding", async || {
        (column(&scheme.reads(2).await, "state") == states).then_some(())
    })
    .await;
    assert_eq!(scheme.list("eri/alerts").await[0]["detail"], "passenger-1 is not permitted here");
}

#[tokio::test]
async fn wanted_vehicle_raises_an_alert_while_it_is_listed() {
    let scheme = Scheme::start().await;
    let (mut car, mut other) = (scheme.car().await, scheme.car().await);
    let entry = scheme
        .post("wanted", json!({ "vehicle": car.vin.to_lowercase(), "reason": "stolen" }))
        .await
        .unwrap();
    assert_eq!(scheme.read(&mut other.tag).await, "authenticated");
    assert_eq!(scheme.read(&mut car.tag).await, "authenticated wanted_vehicle");
    assert_eq!(column(&scheme.list("eri/wanted").await, "vehicle"), json!([car.vin]));
    scheme.api.delete(&["eri", "wanted", &entry["id"].to_string()]).await.unwrap();
    assert_eq!(scheme.read(&mut car.tag).await, "authenticated");
    refused(
        scheme.api.delete(&["eri", "wanted", "9"]).await.map_err(|it| it.to_string()),
        "has no entry 9",
    );
}

#[tokio::test]
async fn tag_follows_the_register_from_an_own_id_through_theft_to_scrapping() {
    let scheme = Scheme::start_as("NO-1", &[("WAYSIDE_READ_GRACE", "1s")]).await;
    let vehicle = scheme
        .ask("vehicles register --chassis-number AE86-5012345 --plate EL1 --holder-name Club");
    let (id, name) = (text(&vehicle["id"]), format!("NO-1/{}", text(&vehicle["vin"])));
    let order = scheme.post("tags", json!({ "vehicle_id": id, "desk": "desk" })).await.unwrap();
    let mut tag = blank(wayside_simulator::Level::Both);
    scheme.write(&mut tag).await.unwrap();
    scheme.upload(vec![sighting(&mut tag, "A", 0)]).await;
    assert_eq!(column(&scheme.reads(1).await, "state"), json!(["authenticated"]));

    scheme.ask(&format!("vehicles change-status {id} stolen"));
    scheme.upload(vec![sighting(&mut tag, "A", 1)]).await;
    scheme.reads(2).await;
    let alerts = scheme.list("eri/alerts").await;
    assert_eq!(
        (column(&alerts, "kind"), column(&alerts, "vehicle")),
        (json!(["wanted_vehicle"]), json!([name]))
    );

    scheme.ask(&format!("vehicles change-status {id} scrapped"));
    assert_eq!(
        scheme.get(&format!("tags/{}", text(&order["id"]))).await.unwrap()["state"],
        "scrapped"
    );
    scheme.ask(&format!("holders erase {}", text(&vehicle["holder_id"])));
    // The read that the alert rests on stays.
    let states = json!(["discarded", "authenticated"]);
    eventually("the erasure", async || {
        (column(&scheme.reads(2).await, "state") == states).then_some(())
    })
    .await;
}
