//! One vehicle's ITS on-board unit: given an id, parked, and told of the road ahead.

use std::{net::Ipv4Addr, path::Path, time::Duration};

use anyhow::{Context, ensure};
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};
use wayside_gateway::Clock;
use wayside_runtime::Tasks;
use wayside_simulator::its::{ItsRadio, ItsUnit, model};

use super::road::{DWELL, START_LIMIT, gateway_settings};
use crate::{
    api::{Api, text},
    factory,
    stack::Access,
    staff::output::table,
};

const GATEWAY: &str = "demo-its";
const CAR_PARK: &str = "STATION-PARK";
const BEACON: &str = "HILL";
const ACQUIRER: &str = "44454D4F00000001";
const UNIT: &str = "44454D4F000000A1";
const LANES: [(&str, &str); 4] =
    [(CAR_PARK, "entry"), (CAR_PARK, "exit"), (CAR_PARK, "till"), (BEACON, "beacon")];

pub(super) struct Account {
    stays: Vec<Value>,
    bulletin: Value,
}

/// Afterwards the vehicle goes on calling at the till, the beacon and the desk, for whoever is in the console.
pub(super) async fn play(
    folder: &Path,
    access: &Access,
    api: &Api,
    vehicle: &Value,
    tasks: &mut Tasks,
) -> anyhow::Result<Account> {
    let prices = json!({ "acquirer": ACQUIRER, "period": "30m", "price": "3", "daily_cap": "40" });
    api.put(&["venues", CAR_PARK], &prices).await?;
    api.put(&["beacons", BEACON], &json!({ "gateway": GATEWAY })).await?;
    let ends_at = Timestamp::now() + SignedDuration::from_hours(24);
    let bulletin = json!({ "priority": "safety", "text": "この先 渋滞 Queue ahead", "sites": [BEACON], "ends_at": ends_at });
    let id = api.post(&["bulletins"], &bulletin).await?["id"].to_string();
    let order = json!({ "acquirer": ACQUIRER, "unit_serial": UNIT, "desk": GATEWAY });
    api.post(&["vehicles", text(vehicle, "id")?, "obe-ids"], &order).await?;

    let mut unit = ItsUnit::new(model(Some(factory::certified(api, "unit", UNIT).await?)));
    let [entry, exit, till, beacon, desk] = start_gateway(folder, access, api, tasks).await?;
    desk.visit(&mut unit, DWELL).await;
    ensure!(
        entry.visit(&mut unit, DWELL).await.is_barrier_raised,
        "the car park did not let the vehicle in"
    );
    // A stay is counted in whole seconds.
    sleep(Duration::from_secs(1)).await;
    exit.visit(&mut unit, DWELL).await;
    beacon.visit(&mut unit, DWELL).await;
    let bulletin = timeout(START_LIMIT, reported(api, &id))
        .await
        .context("the bulletin's delivery was not reported")??;

    let stopping = tasks.stopping();
    let rounds = async move {
        // Their radios would stop if they were dropped.
        let _barriers = (entry, exit);
        loop {
            till.visit(&mut unit, DWELL).await;
            beacon.visit(&mut unit, DWELL).await;
            desk.visit(&mut unit, DWELL).await;
        }
    };
    tasks.spawn("the ITS vehicle", async move {
        stopping.run_until_cancelled(rounds).await.unwrap_or(Ok(()))
    });
    Ok(Account { stays: api.list("stays", &[], 1).await?, bulletin })
}

/// Returns the radios of [`LANES`], and the desk's.
async fn start_gateway(
    folder: &Path,
    access: &Access,
    api: &Api,
    tasks: &mut Tasks,
) -> anyhow::Result<[ItsRadio; 5]> {
    let admitted =
        api.post(&["gateways"], &json!({ "name": GATEWAY, "sites": [CAR_PARK] })).await?;
    let mut settings = gateway_settings(
        folder.join(GATEWAY),
        text(&admitted, "enrolment_token")?,
        access.clone(),
    )?;
    let bind = || ItsRadio::bind((Ipv4Addr::LOCALHOST, 0).into());
    let radios = [bind().await?, bind().await?, bind().await?, bind().await?, bind().await?];
    for ((site, role), radio) in LANES.iter().zip(&radios) {
        settings
            .its
            .its_radios
            .push(format!("{site}:{role}={}", radio.link()).parse().map_err(anyhow::Error::msg)?);
    }
    settings.its.its_desk = Some(radios[LANES.len()].link().parse().map_err(anyhow::Error::msg)?);
    wayside_gateway::start(settings, Clock::System, tasks).await?;
    for radio in &radios {
        timeout(START_LIMIT, radio.beaconing()).await.context("an ITS radio did not start")?;
    }
    Ok(radios)
}

async fn reported(api: &Api, id: &str) -> anyhow::Result<Value> {
    loop {
        match api.get(&["bulletins", id]).await? {
            bulletin if bulletin["delivered"] != 0 => return Ok(bulletin),
            _ => sleep(Duration::from_millis(50)).await,
        }
    }
}

impl Account {
    pub(super) fn json(&self) -> Value {
        json!({ "stays": self.stays, "bulletin": self.bulletin })
    }

    /// Each with its title.
    pub(super) fn sections(&self) -> [(String, String); 2] {
        [
            (
                "Wrote an OBE ID into the first vehicle's ITS unit (RC-004), and parked it".into(),
                table(&self.stays, &["site", "state", "authenticated", "working", "amount"]),
            ),
            (
                format!("Published a bulletin, which the beacon at {BEACON} pushed to that unit"),
                table(std::slice::from_ref(&self.bulletin), &["priority", "text", "delivered"]),
            ),
        ]
    }
}
