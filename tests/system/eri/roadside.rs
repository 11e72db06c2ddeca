//! Making reads: by hand at any time, or through a real gateway.

use jiff::Timestamp;
use serde_json::Value;
use wayside_eri::{Count, Ert, GetEriDataArgument, Request, per::Per, transaction::GetEriData};
use wayside_proto::{
    registration_authority::v1::{
        RoadsideRead, UploadTagReadsRequest, tag_link_service_client::TagLinkServiceClient,
    },
    time,
};
use wayside_simulator::{Radio, Reception, Traffic};

use super::scheme::{Scheme, column};
use crate::harness::{Gateway, PATIENCE, eventually};

/// What a gateway would upload of a tag that passes `site` in so many seconds.
pub fn sighting(tag: &mut impl Ert, site: &str, in_seconds: i64) -> RoadsideRead {
    sighting_for(None, tag, site, in_seconds)
}

pub fn sighting_for(
    reader: Option<&str>,
    tag: &mut impl Ert,
    site: &str,
    in_seconds: i64,
) -> RoadsideRead {
    let (on_behalf_of, challenge) = (reader.map(|it| it.parse().unwrap()), Count::random());
    let argument = GetEriDataArgument { on_behalf_of, challenge, include_additional_data: false };
    let request = Request::new::<GetEriData>(&argument).to_per();
    RoadsideRead {
        id: rand::random::<[u8; 16]>().into(),
        site: site.into(),
        read_at: Some(time::to_wire(
            Timestamp::now() + jiff::SignedDuration::from_secs(in_seconds),
        )),
        clock_offset_ms: Some(0),
        response: tag.transact(&request).unwrap(),
        request,
    }
}

pub async fn pass(radio: &Radio, tag: &mut impl Ert) -> Traffic {
    radio.pass_tag(tag, PATIENCE, |_| Reception::Heard).await
}

impl Scheme {
    /// Returns the refusals.
    pub async fn upload(&self, reads: Vec<RoadsideRead>) -> Vec<String> {
        let mut authority = TagLinkServiceClient::new(self.desk.clone());
        authority
            .upload_tag_reads(UploadTagReadsRequest { reads, sent_at: None })
            .await
            .unwrap()
            .into_inner()
            .refusals
    }

    /// Waits until there are `count` reads and each has its verdict.
    pub async fn reads(&self, count: usize) -> Vec<Value> {
        let is_judged = |read: &Value| read["state"] != "pending" && read["state"] != "asking";
        eventually(&format!("{count} judged reads"), async || {
            Some(self.list("eri/reads").await)
                .filter(|it| it.len() >= count && it.iter().all(is_judged))
        })
        .await
    }

    /// Uploads a read, and returns it as judged, with the kinds of the alerts that it raised.
    pub async fn judge(&self, read: RoadsideRead) -> (Value, Value) {
        let count = self.list("eri/reads").await.len() + 1;
        assert_eq!(self.upload(vec![read]).await, [""]);
        let read = self.reads(count).await.pop().unwrap();
        let mut alerts = self.list("eri/alerts").await;
        alerts.retain(|alert| alert["read_id"] == read["id"]);
        (read, column(&alerts, "kind"))
    }

    /// The state of a read, and its alerts.
    pub async fn verdict(&self, read: RoadsideRead) -> String {
        let (read, alerts) = self.judge(read).await;
        let words = [&read["state"]].into_iter().chain(alerts.as_array().unwrap());
        Vec::from_iter(words.map(super::scheme::text)).join(" ")
    }

    /// The verdict on a tag that passes A now.
    pub async fn read(&self, tag: &mut impl Ert) -> String {
        self.verdict(sighting(tag, "A", 0)).await
    }

    /// A `wayside-gateway` named `gantry`, with these flags, each for its radio.
    pub async fn gantry(&self, equipment: &[(&str, &Radio)]) -> Gateway {
        let flags = Vec::from_iter(
            equipment.iter().map(|(flag, radio)| format!("--{flag}={}", radio.link())),
        );
        let flags = Vec::from_iter(flags.iter().map(String::as_str));
        let gateway =
            self.launch_gateway("gantry", Vec::new(), &flags, &self.admit("gantry", &[]).await);
        self.health("gantry", "its radios", |it| it["alarms"] == serde_json::json!([])).await;
        gateway
    }
}
