//! One vehicle's ERI tag: commissioned, read, replayed and proven.

use std::{net::Ipv4Addr, path::Path, time::Duration};

use anyhow::{Context, anyhow};
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};
use wayside_eri::Ert;
use wayside_gateway::{Clock, desk::write_tag};
use wayside_runtime::{Tasks, error::describe};
use wayside_simulator::{Radio, Reception, Tag};

use super::{
    fleet::{DESK, Desk},
    road::{DWELL, Road, START_LIMIT, gateway_settings},
};
use crate::{
    api::{Api, text},
    evidence,
    simulate::tags::blank_tag,
    stack::Access,
    staff::{eri::set_up, output::table},
};

/// ISO 3166 leaves XA to its users.
const AUTHORITY: &str = "XA-1";
const GATEWAY: &str = "demo-reader";
const SITE: &str = "BRIDGE";
const BYTES_SHOWN: usize = 26;

pub(super) struct Account {
    tag: Value,
    answer: Vec<u8>,
    reads: Vec<Value>,
    alerts: Vec<Value>,
    findings: Value,
}

/// Someone with a radio, who listens to a tag once and from then on repeats what it said.
struct Eavesdropper {
    tag: Tag,
    heard: Option<Vec<u8>>,
}

impl Ert for Eavesdropper {
    fn transact(&mut self, request: &[u8]) -> Option<Vec<u8>> {
        self.heard = self.heard.take().or_else(|| self.tag.transact(request));
        self.heard.clone()
    }
}

pub(super) async fn play(
    folder: &Path,
    access: &Access,
    api: &Api,
    desk: &Desk,
    vehicle: &Value,
    road: &mut Road,
) -> anyhow::Result<Account> {
    let top_level_key = text(&set_up(api, AUTHORITY).await?, "top_level_key")?.parse()?;
    let order =
        api.post(&["eri", "tags"], &json!({ "vehicle_id": vehicle["id"], "desk": DESK })).await?;
    let mut tag = blank_tag(api).await?;
    let written = write_tag(desk.authority.clone(), &mut tag).await;
    written.map_err(|status| anyhow!("cannot commission the tag: {}", describe(&status)))?;

    let mut eavesdropper = Eavesdropper { tag, heard: None };
    let radio = start_reader(folder, access, api, &mut road.gateways).await?;
    let mut reads = Vec::new();
    for count in 1..=2 {
        radio.pass_tag(&mut eavesdropper, DWELL, |_| Reception::Heard).await;
        reads = timeout(START_LIMIT, judged(api, count))
            .await
            .context("the tag's read was not judged")??;
    }
    road.tag_reader = Some(radio);

    let file = api.get(&["eri", "reads", &reads[0]["id"].to_string(), "evidence"]).await?;
    Ok(Account {
        tag: api.get(&["eri", "tags", text(&order, "id")?]).await?,
        answer: eavesdropper.heard.unwrap_or_default(),
        reads,
        alerts: api.list("eri/alerts", &[], usize::MAX).await?,
        findings: evidence::verify(&serde_json::from_value(file)?, &[top_level_key], false)?,
    })
}

async fn start_reader(
    folder: &Path,
    access: &Access,
    api: &Api,
    tasks: &mut Tasks,
) -> anyhow::Result<Radio> {
    api.put(&["eri", "sites", SITE], &json!({ "gateways": [GATEWAY] })).await?;
    let admitted = api.post(&["gateways"], &json!({ "name": GATEWAY })).await?;
    let radio =
        Radio::bind((Ipv4Addr::LOCALHOST, 0).into()).await.context("cannot start a radio")?;
    let mut settings = gateway_settings(
        folder.join(GATEWAY),
        text(&admitted, "enrolment_token")?,
        access.clone(),
    )?;
    settings
        .tags
        .tag_readers
        .push(format!("{SITE}:full={}", radio.link()).parse().map_err(anyhow::Error::msg)?);
    wayside_gateway::start(settings, Clock::System, tasks).await?;
    timeout(START_LIMIT, radio.beaconing()).await.context("the tag reader did not start")?;
    Ok(radio)
}

async fn judged(api: &Api, count: usize) -> anyhow::Result<Vec<Value>> {
    loop {
        let reads = api.list("eri/reads", &[], count).await?;
        if reads.len() == count && reads.iter().all(|read| read["state"] != "pending") {
            return Ok(reads);
        }
        sleep(Duration::from_millis(50)).await;
    }
}

impl Account {
    pub(super) fn json(&self) -> Value {
        json!({ "tag": self.tag, "reads": self.reads, "alerts": self.alerts, "evidence": self.findings })
    }

    /// Each with its title.
    pub(super) fn sections(&self) -> [(String, String); 4] {
        let start =
            Vec::from_iter(self.answer.iter().take(BYTES_SHOWN).map(|it| format!("{it:02X}")))
                .join(" ");
        [
            (
                format!(
                    "As registration authority {AUTHORITY}, commissioned an ERI tag for the first vehicle"
                ),
                table(std::slice::from_ref(&self.tag), &["ert_number", "state", "form"]),
            ),
            (
                format!(
                    "Read it at {SITE}. The gateway saw {} bytes that it cannot open",
                    self.answer.len()
                ),
                format!("{start} ..."),
            ),
            (
                "Someone recorded that answer and played it back. The back office opened both"
                    .into(),
                format!(
                    "{}\n\n{}",
                    table(&self.reads, &["id", "site", "vehicle", "state"]),
                    table(&self.alerts, &["read_id", "kind", "detail"])
                ),
            ),
            (
                "Checked the evidence for the first read with the top-level public key alone"
                    .into(),
                evidence::in_words(&self.findings),
            ),
        ]
    }
}
