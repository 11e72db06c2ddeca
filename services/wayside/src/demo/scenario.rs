//! What happens in the demo, in order.

use std::{collections::BTreeSet, path::Path, time::Duration};

use anyhow::{Context, bail};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use jiff::{Timestamp, ToSpan, tz::TimeZone};
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};
use wayside_etc::{Mmi, roadside::Proof};
use wayside_proto::{passage::Passage, toll_clearing::v1::UploadOutcome};
use wayside_rating::recorded::{self, Trip};
use wayside_simulator::Pass;
use wayside_toll_clearing::SiteId;

use super::{
    eri,
    fleet::{Desk, Vehicle},
    its,
    live::{self, Live},
    report::Report,
    road::Road,
};
use crate::{
    api::{Api, text},
    stack::Access,
};

/// The demo's own road is short, so its trips are charged soon after they end.
const OWN_RULES: &str = "[trips]\ntimeout = '10m'";
/// How long clearing may go without any progress.
const STALL_LIMIT: Duration = Duration::from_secs(30);

pub(super) struct Scenario {
    pub(super) network: Vec<u8>,
    pub(super) network_name: String,
    pub(super) encoding: Option<String>,
    pub(super) trips: Vec<Trip>,
    pub(super) trips_name: String,
    pub(super) currency: String,
    pub(super) time_zone: TimeZone,
    /// Whether to try a forged and a replayed passage, an ERI tag and an ITS unit. Recorded traffic is left as it is.
    pub(super) with_fraud: bool,
    /// Traffic will go on after the report, past every gantry.
    pub(super) stays_up: bool,
}

/// A passage that the driver was told had gone well.
pub(super) struct Driven {
    pub(super) site: SiteId,
    pub(super) passage: Passage,
    pub(super) pass: Pass,
}

impl Scenario {
    pub(super) async fn play(
        mut self,
        folder: &Path,
        access: &Access,
    ) -> anyhow::Result<(Report, Live)> {
        let api = Api::new(&access.url, &access.token)?;
        let now = Timestamp::now();
        let start = recorded::move_to_present(&mut self.trips, now);
        let opening = start.min(now - live::HISTORY);
        let (sites, sites_in_use) = self.import_network(&api, opening).await?;

        // A day to spare, since the register may reckon days in another zone.
        let day = |time| TimeZone::UTC.to_datetime(time).date();
        let desk =
            Desk::open(folder, access, &api, (day(opening).yesterday()?, day(now) + 10.years()))
                .await?;
        let mut fleet =
            desk.equip(&self.trips, &progress("Issuing OBUs", self.trips.len())?).await?;

        let mut road =
            Road::build(folder, access, &api, sites_in_use.iter().collect(), start).await?;
        let (first, signalled) = self.drive(&road, &mut fleet).await?;
        let mut summary = settle(&api, signalled).await?;
        let mut replay = None;
        if self.with_fraud {
            replay = Some(try_fraud(&road, &first).await?);
            summary = settle(&api, signalled + 1).await?;
        }
        let vehicles = api.list("vehicles", &[], usize::MAX).await?;
        let (mut eri, mut its) = (None, None);
        if let Some(vehicle) = vehicles.first().filter(|_| self.with_fraud) {
            eri = Some(eri::play(folder, access, &api, &desk, vehicle, &mut road).await?);
            its = Some(its::play(folder, access, &api, vehicle, &mut road.gateways).await?);
            summary = api.get(&["summary"]).await?;
        }

        let report = Report {
            site_count: sites.len(),
            passages_driven: self.trips.iter().map(|trip| trip.passages.len()).sum(),
            passages_signalled: signalled,
            first,
            replay,
            summary,
            vehicles,
            eri,
            its,
            trips: api.list("trips", &[("state", Some("charged"))], Report::ROWS).await?,
            held: api.list("passages", &[("state", Some("held"))], Report::ROWS).await?,
        };
        Ok((report, Live::new(api, desk, road, fleet, sites, self.time_zone)))
    }

    /// Returns the sites, and the names of those that need a radio.
    async fn import_network(
        &self,
        api: &Api,
        start: Timestamp,
    ) -> anyhow::Result<(Vec<Value>, BTreeSet<SiteId>)> {
        let start = start.to_string();
        let query = [
            ("currency", Some(self.currency.as_str())),
            ("time_zone", self.time_zone.iana_name()),
            ("effective_at", Some(start.as_str())),
            ("encoding", self.encoding.as_deref()),
            ("rules", self.with_fraud.then_some(OWN_RULES)),
        ];
        let imported = api.import_tariff(self.network.clone(), &query).await;
        imported.with_context(|| format!("cannot import {}", self.network_name))?;

        let sites = api.list("sites", &[], usize::MAX).await?;
        let known: BTreeSet<_> = sites.iter().filter_map(|site| site["site"].as_str()).collect();
        let mut in_use = BTreeSet::new();
        for Trip { line, passages, .. } in &self.trips {
            for (_, site) in passages {
                if !known.contains(site.as_str()) {
                    bail!(
                        "in {}: line {line}: gantry {site} is not in {}",
                        self.trips_name,
                        self.network_name
                    );
                }
                in_use.insert(site.clone());
            }
        }
        for site in sites.iter().filter(|it| self.stays_up && it["kind"] == "gantry") {
            in_use.insert(text(site, "site")?.parse().map_err(anyhow::Error::msg)?);
        }
        Ok((sites, in_use))
    }

    /// Drives every passage in order of time. Returns the first that went well, and how many did.
    async fn drive(&self, road: &Road, fleet: &mut [Vehicle]) -> anyhow::Result<(Driven, u64)> {
        let mut schedule: Vec<_> = (self.trips.iter().enumerate())
            .flat_map(|(index, trip)| {
                trip.passages.iter().map(move |(time, site)| (*time, index, site))
            })
            .collect();
        schedule.sort_by_key(|&(time, ..)| time);
        let progress = progress("Driving", schedule.len())?;
        let (mut first, mut signalled) = (None, 0);
        for (passed_at, index, site) in schedule {
            let Vehicle { id, class, obu } = &mut fleet[index];
            let pass = road.pass(obu, site, passed_at).await?;
            if let (Some(Mmi::OK), Some(&(transaction, tac))) = (pass.signal, pass.signed.last()) {
                signalled += 1;
                let passage =
                    Passage::new(Proof { obu: *id, class: *class, transaction, tac }, passed_at);
                first.get_or_insert(Driven { site: site.clone(), passage, pass });
            } else {
                let why = match pass.signal {
                    Some(_) => "the gateway signalled an error",
                    None => {
                        "its OBU did not finish; it ignores a gantry for 255 s after a passage there"
                    }
                };
                tracing::warn!(
                    "the trip on line {} was not tolled at {site}: {why}",
                    self.trips[index].line
                );
            }
            progress.inc(1);
        }
        Ok((first.context("no vehicle was tolled")?, signalled))
    }
}

/// Uploads a forgery and a replay, and returns the answer to the replay.
async fn try_fraud(road: &Road, genuine: &Driven) -> anyhow::Result<UploadOutcome> {
    let mut forged = genuine.passage;
    let transaction = &mut forged.proof.transaction;
    transaction.amount_minor = transaction.amount_minor.saturating_mul(10);
    transaction.terminal_serial = u32::MAX;
    road.upload_as_gateway(&genuine.site, forged).await?;
    road.upload_as_gateway(&genuine.site, genuine.passage).await
}

/// Has `expected` passages charged without waiting for their trips to time out, and returns the summary.
async fn settle(api: &Api, expected: u64) -> anyhow::Result<Value> {
    let (mut last, mut changed) = (Value::Null, Instant::now());
    loop {
        let summary = api.get(&["summary"]).await?;
        let count = |name| summary[name].as_u64().unwrap_or(0);
        let states = ["passages_pending", "passages_charged", "passages_joined", "passages_held"];
        if states.map(count).iter().sum::<u64>() >= expected {
            if count("passages_pending") + count("vehicles_to_rate") == 0 {
                return Ok(summary);
            }
            api.post(&["trips", "close"], &json!({})).await?;
        }
        if summary != last {
            (last, changed) = (summary, Instant::now());
        } else if changed.elapsed() > STALL_LIMIT {
            bail!("clearing has stalled, with {expected} passages expected: {summary}");
        }
        sleep(Duration::from_millis(100)).await;
    }
}

/// Drawn only on a terminal.
fn progress(what: &'static str, steps: usize) -> anyhow::Result<ProgressBar> {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len}")?;
    Ok(ProgressBar::new(steps as u64)
        .with_style(style)
        .with_message(what)
        .with_finish(ProgressFinish::AndClear))
}
