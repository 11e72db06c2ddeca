//! Bulletins, from staff to a driver's screen.

use std::time::Duration;

use jiff::{Timestamp, ToSpan};
use reqwest::Method;
use serde_json::{Value, json};
use wayside_rc004::{
    List,
    its::bulletin::Priority,
    onboard::Model,
    push::{Client, ContentType},
};
use wayside_runtime::Service;
use wayside_simulator::its::{ItsUnit, Message, model};

use super::town::{Town, refused, rows};
use crate::harness::{PATIENCE, eventually};

fn bulletin(more: Value) -> Value {
    let mut it = json!({ "priority": "safety", "text": "渋滞", "sites": ["b"], "ends_at": Timestamp::now() + 1.hour() });
    it.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    it
}

fn unit_with(client: impl FnOnce(Client) -> Client) -> ItsUnit {
    ItsUnit::new(Model { push: client(model(None).push), ..model(None) })
}

fn screens(its: &mut ItsUnit) -> Vec<Message> {
    std::iter::from_fn(|| its.navigator.finish(Timestamp::now())).collect()
}

impl Town {
    async fn attach(&self, id: &str, file: &[u8], query: &[(&str, &str)]) -> Result<Value, String> {
        self.api
            .send(
                self.api
                    .request(Method::POST, &["bulletins", id, "attachments"])
                    .query(query)
                    .body(file.to_vec()),
            )
            .await
            .map_err(|it| it.to_string())
    }

    /// The second fetch from now on began after now, and the third after that one was applied.
    async fn gateway_has_fetched(&self) {
        for _ in 0..3 {
            let contact = async || self.list("beacons").await[0]["last_contact_at"].clone();
            let before = contact().await;
            eventually("a fetch", async || (contact().await != before).then_some(())).await;
        }
    }
}

#[tokio::test]
async fn bulletin_of_100_kb_goes_in_segments_is_fitted_to_each_unit_and_its_delivery_is_reported() {
    let town = Town::open().await;
    let picture =
        Vec::from_iter(b"\x89PNG".iter().copied().chain(rand::random_iter()).take(100_000));
    town.post("bulletins", bulletin(json!({ "draft": true, "link": "https://example.com/a" })))
        .await
        .unwrap();
    town.attach("1", &picture, &[]).await.unwrap();
    assert_eq!(
        town.post("bulletins/1/publish", json!({})).await.unwrap()["attachments"],
        json!(["image/png"])
    );
    refused(town.attach("1", &picture, &[]).await, "only a draft");
    town.gateway_has_fetched().await;

    let mut car = town.new_car().await;
    let traffic = town.visit("beacon", &mut car.its).await.traffic;
    assert!(
        traffic.iter().filter(|it| it.len() > 4096).count() == 24
            && traffic.iter().all(|it| it.len() < 4200)
    );
    assert!(!traffic.concat().windows(32).any(|it| it == &picture[100..132]), "it was not sealed");
    let [Message::Bulletin(whole)] = &screens(&mut car.its)[..] else { panic!() };
    assert_eq!(
        (whole.priority, &*whole.parts[0].data, &*whole.parts[2].data),
        (Priority::Safety, &b"\x8F\x61\x91\xD8"[..], &*picture)
    );

    let mut small = unit_with(|it| Client { max_contents_size: 50_000, ..it });
    town.visit("beacon", &mut small).await;
    assert!(
        matches!(&screens(&mut small)[..], [Message::Bulletin(it)] if *it.parts == whole.parts[..2])
    );
    let mut foreign = unit_with(|it| Client {
        content_types: List(vec![ContentType::TEXT, ContentType::PNG]),
        ..it
    });
    town.visit("beacon", &mut foreign).await;
    assert_eq!(
        screens(&mut foreign),
        [0, 2].map(|it| Message::Bare(
            whole.parts[it].content_type.clone(),
            whole.parts[it].data.clone()
        ))
    );
    town.visit("beacon", &mut unit_with(|it| Client { content_types: List(Vec::new()), ..it }))
        .await;
    let mut hasty = unit_with(|it| it);
    town.radios["beacon"].visit_until(&mut hasty, PATIENCE, 20).await;
    assert!(
        matches!(&screens(&mut hasty)[..], [Message::Bulletin(it)] if *it.parts == whole.parts[..1])
    );
    town.radios["beacon"].visit_until(&mut hasty, PATIENCE, 1).await;
    let counts =
        async || rows(&town.list("bulletins").await, &["delivered", "reduced", "unfit", "failed"]);
    eventually("the reports", async || (counts().await == ["1 3 1 1"]).then_some(())).await;
}

#[tokio::test]
async fn only_what_is_in_force_at_the_site_is_sent_the_most_urgent_first_and_through_an_outage() {
    let mut town = Town::open().await;
    town.api.put(&["beacons", "FAR"], &json!({ "gateway": "other" })).await.unwrap();
    for more in [
        json!({ "priority": "general", "service_type": 130 }),
        json!({ "priority": "emergency" }),
        json!({ "priority": "caution", "latitude": 35.0, "longitude": 139.0, "heading": 90 }),
        json!({ "priority": "general", "broadcast": true, "text": "ICE" }),
        json!({ "starts_at": Timestamp::now() + 30.minutes() }),
        json!({ "sites": ["FAR"] }),
        json!({ "draft": true }),
        json!({}),
    ] {
        town.post("bulletins", bulletin(more)).await.unwrap();
    }
    town.gateway_has_fetched().await;
    town.post("bulletins/8/withdraw", json!({})).await.unwrap();
    town.gateway_has_fetched().await;
    assert_eq!(
        rows(&town.list("bulletins").await, &["state"]).join(" "),
        "live live live live scheduled live draft withdrawn"
    );
    town.system.service(Service::TrafficInformation).stop().await;

    let mut its = unit_with(|it| it);
    let ids = |its: &mut ItsUnit| {
        Vec::from_iter(
            screens(its)
                .iter()
                .filter_map(|it| if let Message::Bulletin(it) = it { Some(it.id) } else { None }),
        )
    };
    town.visit("beacon", &mut its).await;
    assert_eq!(ids(&mut its), [2, 1]);
    its.drive_to(
        Timestamp::now(),
        wayside_rc004::its::Position::from_degrees(35.001, 139.0).unwrap(),
        100,
    );
    assert_eq!(ids(&mut its), [3]);
    town.radios["beacon"].listen(&mut its, Duration::from_secs(2)).await;
    assert_eq!(screens(&mut its), [Message::Bare(ContentType::TEXT, b"ICE".into())]);

    town.system.service(Service::TrafficInformation).restart();
    let counts =
        async || Some(rows(&town.api.list("bulletins", &[], 4).await.ok()?, &["delivered"]));
    eventually("the reports", async || counts().await.filter(|it| *it == ["1", "1", "1", "0"]))
        .await;
}

#[tokio::test]
async fn bad_bulletin_is_refused_by_its_field_and_admin_runs_without_the_service() {
    let mut town = Town::open().await;
    for (more, cause) in [
        (json!({ "text": "注意🚧" }), "text: character 3 (U+1F6A7) is not in Shift_JIS"),
        (json!({ "service_type": 73 }), "service_type: must be from 1 to 72"),
        (json!({ "sites": ["X"] }), "sites: X is no beacon"),
        (json!({ "sites": [] }), "sites: "),
        (json!({ "ends_at": "2020-01-01T00:00:00Z" }), "ends_at: has passed"),
        (json!({ "link": "javascript:alert(1)" }), "link: must be an https"),
        (json!({ "latitude": 35, "longitude": 139 }), "latitude: cannot be given"),
        (json!({ "priority": "caution", "latitude": 35 }), "longitude: is missing"),
        (
            json!({ "priority": "caution", "latitude": 139, "longitude": 35 }),
            "latitude: must be from -90",
        ),
        (json!({ "broadcast": true }), "broadcast: carries no priority"),
        (
            json!({ "priority": "general", "broadcast": true, "link": "https://example.com" }),
            "broadcast: carries only text",
        ),
    ] {
        refused(town.post("bulletins", bulletin(more)).await, cause);
    }
    town.post("bulletins", bulletin(json!({ "draft": true }))).await.unwrap();
    let vics = [("content_type", "dsrc/vics")];
    refused(town.attach("1", b"opaque bytes", &[]).await, "file: is no JPEG");
    refused(town.attach("1", &[0; 256 << 10], &vics).await, "at most 256 KiB");
    assert_eq!(
        town.attach("1", b"opaque bytes", &vics).await.unwrap()["attachments"],
        json!(["dsrc/vics"])
    );

    let admin = town.system.service(Service::Admin);
    admin.command.env_remove("WAYSIDE_TRAFFIC_INFORMATION");
    admin.restart();
    town.ready().await;
    refused(town.api.get(&["bulletins"]).await, "runs no traffic information");
    assert_eq!(town.list("venues").await.len(), 2);
}
