//! Test vehicles: registered through the API, issued at the gateway's desk, and driven past its radios.

use std::time::Duration;

use anyhow::bail;
use serde_json::json;
use tokio::time::timeout;
use wayside_etc::{Mmi, VehicleClass, crypto::Key};
use wayside_gateway::RadioSetting;
use wayside_runtime::Name;
use wayside_simulator::{Obu, Radio, blank_obu};

use crate::{
    api::{Api, text},
    print,
};

/// A vehicle leaves sooner, as soon as it is released.
const DWELL: Duration = Duration::from_secs(10);
const TRIES_AT_THE_DESK: usize = 3;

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
    /// What is wrong with their OBUs
    #[arg(long)]
    fault: Option<Fault>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Fault {
    Tampered,
    LowBattery,
}

impl Traffic {
    pub(super) fn is_empty(&self) -> bool {
        self.vehicles.is_none()
    }

    pub(super) async fn drive(
        &self,
        api: &Api,
        desk: &Radio,
        lanes: Vec<(&RadioSetting, &Radio)>,
    ) -> anyhow::Result<()> {
        // The simulated factory tells the issuer the key that its blanks come with.
        let (batch, key) =
            (format!("simulated-{:08x}", rand::random::<u32>()), Key::new(rand::random()));
        api.put(&["transport-keys", &batch], &json!({ "value": hex::encode(key.expose()) }))
            .await?;
        for number in 1..=self.vehicles.unwrap_or(0) {
            let (plate, mut obu) =
                (format!("测A{:05}", rand::random_range(0..100_000)), blank_obu(number, &key));
            await_gateway(desk, "the desk").await?;
            let id = self.order(api, &plate, &batch).await?;
            issue(api, desk, &id, &mut obu).await?;
            print(format_args!("{plate}  issued as {id}"))?;
            match self.fault {
                Some(Fault::Tampered) => obu.take_off_windscreen(),
                Some(Fault::LowBattery) => obu.battery_low = true,
                None => {}
            }
            for (RadioSetting { site, role, .. }, radio) in &lanes {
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
        }
        Ok(())
    }

    /// Returns the OBU's id.
    async fn order(&self, api: &Api, plate: &str, batch: &str) -> anyhow::Result<String> {
        let registration = json!({
            "vin": format!("TEST{:013}", rand::random_range(0..10u64.pow(13))),
            "plate": plate,
            "vehicle_class": self.vehicle_class.to_string(),
            "holder_name": "Simulated holder",
        });
        let vehicle = api.post(&["vehicles"], &registration).await?;
        let order =
            json!({ "desk": self.gateway.as_ref().map(Name::as_str), "transport_key": batch });
        Ok(text(&api.post(&["vehicles", text(&vehicle, "id")?, "obus"], &order).await?, "obu_id")?
            .to_owned())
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
