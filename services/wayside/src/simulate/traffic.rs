//! Test vehicles: registered through the API, issued at the gateway's desk, and driven past its radios.

use std::time::Duration;

use anyhow::bail;
use serde_json::json;
use tokio::time::{sleep, timeout};
use wayside_eri::Flags;
use wayside_etc::{Mmi, VehicleClass, crypto::Key};
use wayside_gateway::{RadioSetting, TagReader};
use wayside_runtime::{Name, settings::duration};
use wayside_simulator::{Direction, Obu, Radio, Reception, Tag, blank_obu};

use super::tags::{TagDesk, blank_tag};
use crate::{
    api::{Api, text},
    print,
};

/// A vehicle leaves sooner, as soon as it is released.
pub(super) const DWELL: Duration = Duration::from_secs(10);
pub(super) const TRIES_AT_THE_DESK: usize = 3;

#[derive(clap::Args)]
pub(super) struct Traffic {
    /// Register this many test vehicles in the scheme, and drive each past every radio
    #[arg(long, value_name = "COUNT", requires = "gateway")]
    vehicles: Option<u32>,
    /// The name of the gateway that has the desk
    #[arg(long, value_name = "NAME")]
    gateway: Option<Name>,
    /// The class of the vehicles
    #[arg(long, value_name = "CLASS", default_value = "passenger-1")]
    vehicle_class: VehicleClass,
    /// What is wrong with their OBUs. A flat battery also raises a tag's flag
    #[arg(long)]
    fault: Option<Fault>,
    /// How long a tag takes from one reader to the next
    #[arg(long, value_name = "TIME", default_value = "100ms", value_parser = duration)]
    travel_time: Duration,
    /// Drive each tag past the readers again after each of its visits to the desk
    #[arg(long, conflicts_with = "once")]
    keep_driving: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Fault {
    Tampered,
    LowBattery,
}

pub(super) struct Road<'a> {
    pub(super) lanes: Vec<(&'a RadioSetting, Radio)>,
    pub(super) desk: Option<Radio>,
    pub(super) tag_readers: Vec<(&'a TagReader, Radio)>,
    pub(super) tag_desk: Option<TagDesk>,
}

impl Traffic {
    pub(super) fn is_empty(&self) -> bool {
        self.vehicles.is_none()
    }

    /// Brings each tag to the desk in turn, for ever, so that jobs on them get done.
    pub(super) async fn keep_at_hand(
        &self,
        road: &Road<'_>,
        mut tags: Vec<(String, Tag)>,
    ) -> anyhow::Result<()> {
        let Some(desk) = &road.tag_desk else { return Ok(()) };
        for index in (0..tags.len()).cycle() {
            let (plate, tag) = &mut tags[index];
            desk.visit(tag).await;
            if self.keep_driving {
                self.read(road, plate, tag).await?;
            }
            // Long enough for the desk to find its field empty.
            sleep(Duration::from_secs(if self.keep_driving { 5 } else { 1 })).await;
        }
        Ok(())
    }

    /// Returns the tags that were issued, each with its plate.
    pub(super) async fn drive(
        &self,
        api: &Api,
        road: &Road<'_>,
    ) -> anyhow::Result<Vec<(String, Tag)>> {
        // The simulated factory tells the issuer the key that its blanks come with.
        let (batch, key) =
            (format!("simulated-{:08x}", rand::random::<u32>()), Key::new(rand::random()));
        if road.desk.is_some() {
            api.put(&["transport-keys", &batch], &json!({ "value": hex::encode(key.expose()) }))
                .await?;
        }
        let (gateway, mut tags) = (self.gateway.as_ref().map(Name::as_str), Vec::new());
        for number in 1..=self.vehicles.unwrap_or(0) {
            let tag = match &road.tag_desk {
                Some(desk) => Some((desk, blank_tag(api).await?)),
                None => None,
            };
            let plate = format!("测A{:05}", rand::random_range(0..100_000));
            let vehicle = self.register(api, &plate).await?;
            if let Some(desk) = &road.desk {
                await_gateway(desk, "the desk").await?;
                let order = json!({ "desk": gateway, "transport_key": batch });
                let order = api.post(&["vehicles", &vehicle, "obus"], &order).await?;
                let (id, mut obu) = (text(&order, "obu_id")?, blank_obu(number, &key));
                issue(api, desk, id, &mut obu).await?;
                print(format_args!("{plate}  issued as {id}"))?;
                self.toll(road, &plate, obu).await?;
            }
            if let Some((desk, mut tag)) = tag {
                let order = api
                    .post(&["eri", "tags"], &json!({ "vehicle_id": vehicle, "desk": gateway }))
                    .await?;
                desk.issue(api, text(&order, "id")?, &mut tag).await?;
                print(format_args!("{plate}  commissioned as tag {}", text(&order, "id")?))?;
                self.read(road, &plate, &mut tag).await?;
                tags.push((plate, tag));
            }
        }
        Ok(tags)
    }

    /// Returns the vehicle's id.
    async fn register(&self, api: &Api, plate: &str) -> anyhow::Result<String> {
        let registration = json!({
            "vin": format!("TEST{:013}", rand::random_range(0..10u64.pow(13))),
            "plate": plate,
            "vehicle_class": self.vehicle_class.to_string(),
            "holder_name": "Simulated holder",
        });
        Ok(text(&api.post(&["vehicles"], &registration).await?, "id")?.to_owned())
    }

    async fn toll(&self, road: &Road<'_>, plate: &str, mut obu: Obu) -> anyhow::Result<()> {
        match self.fault {
            Some(Fault::Tampered) => obu.take_off_windscreen(),
            Some(Fault::LowBattery) => obu.battery_low = true,
            None => {}
        }
        for (RadioSetting { site, role, .. }, radio) in &road.lanes {
            await_gateway(radio, site).await?;
            let pass = radio.pass(&mut obu, DWELL).await;
            let outcome = match (pass.signal, pass.signed.last()) {
                (Some(Mmi::OK), Some((signed, tac))) => {
                    format!("one beep; signed {} minor units, TAC {tac}", signed.amount_minor)
                }
                (Some(_), _) => "three beeps; `wayside events list` says why".into(),
                (None, _) => "no signal".into(),
            };
            print(format_args!("{plate}  {site} {role}: {outcome}"))?;
        }
        Ok(())
    }

    async fn read(&self, road: &Road<'_>, plate: &str, tag: &mut Tag) -> anyhow::Result<()> {
        if let Some(Fault::LowBattery) = self.fault {
            tag.detect(Flags::LOW_SUPPLY_VOLTAGE);
        }
        for (TagReader { site, .. }, radio) in &road.tag_readers {
            await_gateway(radio, site).await?;
            sleep(self.travel_time).await;
            let traffic = radio.pass_tag(tag, DWELL, |_| Reception::Heard).await;
            let sent =
                traffic.iter().filter(|(direction, _)| *direction == Direction::FromObu).count();
            print(format_args!(
                "{plate}  {site} tag-reader: sent {sent} frames; `wayside eri reads list` has the read"
            ))?;
        }
        Ok(())
    }
}

/// An order that fails is cancelled, or it would wait at the desk for a blank that no longer exists.
async fn issue(api: &Api, desk: &Radio, id: &str, obu: &mut Obu) -> anyhow::Result<()> {
    for _ in 0..TRIES_AT_THE_DESK {
        if desk.pass(obu, DWELL).await.signal == Some(Mmi::OK) {
            return Ok(());
        }
    }
    let order = api.post(&["obus", id, "cancel"], &json!({})).await?;
    let unknown =
        "is `--gateway` the name of the gateway with the desk, and has that no older order?";
    bail!("the desk did not write the OBU: {}", order["job"]["failure"].as_str().unwrap_or(unknown))
}

async fn await_gateway(radio: &Radio, name: &str) -> anyhow::Result<()> {
    if timeout(Duration::from_secs(2), radio.beaconing()).await.is_err() {
        print(format_args!("Waiting for a gateway to open {name} at {}.", radio.link()))?;
        radio.beaconing().await;
    }
    Ok(())
}
