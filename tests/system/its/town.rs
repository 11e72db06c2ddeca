//! A scheme with a car park, a till, a beacon and a desk, all at one gateway.

use std::{
    collections::BTreeMap,
    net::Ipv4Addr,
    ops::Deref,
    sync::atomic::{AtomicU32, Ordering},
};

use serde_json::{Value, json};
use wayside::factory::certified;
use wayside_rc004::{AmountCoding, Outcome};
use wayside_runtime::Service;
use wayside_simulator::its::{ItsRadio, ItsUnit, Visit, model};

use crate::harness::{PATIENCE, System, process::Process};

pub const ACQUIRER: &str = "00000000000000AC";

pub struct Town {
    pub gateway: Process,
    pub radios: BTreeMap<&'static str, ItsRadio>,
    pub system: System,
}

pub struct Car {
    pub id: String,
    pub holder: String,
    pub serial: String,
    pub its: ItsUnit,
}

impl Deref for Town {
    type Target = System;

    fn deref(&self) -> &System {
        &self.system
    }
}

/// At the car park P, 15 minutes are free, and then each half hour is 2.00 up to 15.00 a day.
pub fn prices() -> Value {
    json!({ "acquirer": ACQUIRER, "operator": "city", "grace": "15m", "period": "30m", "price": "2", "daily_cap": "15", "disability_percent": 50, "ticket_day_price": "4" })
}

impl Town {
    pub async fn open() -> Self {
        Self::open_with(&[]).await
    }

    /// The till is at FUEL, and the beacon at B.
    pub async fn open_with(settings: &[(&str, &str)]) -> Self {
        let system = System::start_with(settings).await;
        system.api.put(&["venues", "P"], &prices()).await.unwrap();
        system
            .api
            .put(&["venues", "FUEL"], &json!({ "acquirer": ACQUIRER, "operator": "fuel" }))
            .await
            .unwrap();
        system.api.put(&["beacons", "B"], &json!({ "gateway": "town" })).await.unwrap();
        let mut radios = BTreeMap::new();
        for role in ["entry", "exit", "till", "beacon", "desk"] {
            radios.insert(role, ItsRadio::bind((Ipv4Addr::LOCALHOST, 0).into()).await.unwrap());
        }
        let lanes = [("P", "entry"), ("P", "exit"), ("FUEL", "till"), ("B", "beacon")]
            .map(|(site, role)| format!("{site}:{role}={}", radios[role].link()));
        let mut command =
            system.gateway_command("town", &system.admit("town", &["P", "FUEL"]).await);
        command
            .env("WAYSIDE_ITS_RADIOS", lanes.join(","))
            .env("WAYSIDE_ITS_DESK", radios["desk"].link())
            .envs(settings.iter().copied());
        let gateway = Process::start(command, &system.path("town.log"));
        gateway.logs("certified as gateway/town").await;
        let credentials =
            wayside_gateway::identity::IdentityStore::new(&system.path("town"), system.trust())
                .load()
                .unwrap()
                .unwrap();
        for service in
            [Service::RegistrationAuthority, Service::TollClearing, Service::KeyManagement]
        {
            system.open_to_gateways(service, &credentials).await;
        }
        Self { gateway, radios, system }
    }

    /// `route` has slashes in it. An error is its message.
    pub async fn post(&self, route: &str, body: Value) -> Result<Value, String> {
        self.api.post(&Vec::from_iter(route.split('/')), &body).await.map_err(|it| it.to_string())
    }

    pub async fn get(&self, route: &str) -> Value {
        self.api.get(&Vec::from_iter(route.split('/'))).await.unwrap()
    }

    /// Registered, with a certified unit that has no id.
    pub async fn new_car(&self) -> Car {
        static NEXT: AtomicU32 = AtomicU32::new(1);
        let number = NEXT.fetch_add(1, Ordering::Relaxed);
        let record = self.post("vehicles", json!({ "vin": format!("TEST9{number:012}"), "holder_name": format!("Test holder {number}") })).await.unwrap();
        let ([id, holder], serial) = (
            ["id", "holder_id"].map(|it| record[it].as_str().unwrap().into()),
            format!("{number:016X}"),
        );
        Car {
            its: ItsUnit::new(model(Some(certified(&self.api, "unit", &serial).await.unwrap()))),
            id,
            holder,
            serial,
        }
    }

    /// Returns the number of its row.
    pub async fn order_id(
        &self,
        car: &Car,
        acquirer: &str,
        allow_plain: bool,
    ) -> Result<String, String> {
        let order = json!({ "acquirer": acquirer, "unit_serial": car.serial, "desk": "town", "allow_plain": allow_plain });
        Ok(self.post(&format!("vehicles/{}/obe-ids", car.id), order).await?["id"].to_string())
    }

    /// With an id that is given only to an authenticated roadside.
    pub async fn car(&self) -> Car {
        let mut car = self.new_car().await;
        self.order_id(&car, ACQUIRER, false).await.unwrap();
        self.visit("desk", &mut car.its).await;
        car
    }

    pub async fn visit(&self, role: &str, unit: &mut ItsUnit) -> Visit {
        let visit = self.radios[role].visit(unit, PATIENCE).await;
        assert!(visit.is_released, "at the {role}");
        visit
    }

    pub async fn balance(&self, car: &Car) -> Value {
        self.get(&format!("accounts/{}", car.holder)).await["balance"].clone()
    }

    pub fn verify_ledger(&self) {
        self.print("ledger verify");
    }
}

/// The last thing that the driver was told: the amount, or `None` for a failure.
pub fn told(visit: &Visit) -> Option<i32> {
    let &(outcome, amount) = visit.fees.last().unwrap();
    assert_eq!(amount.currency(), Some(156));
    (outcome != Outcome::FAILED).then(|| amount.get(AmountCoding::Offset))
}

/// The fields of each item, with spaces between them.
pub fn rows(items: &[Value], fields: &[&str]) -> Vec<String> {
    let cell = |it: &Value| it.as_str().map_or_else(|| it.to_string(), Into::into);
    items
        .iter()
        .map(|item| Vec::from_iter(fields.iter().map(|it| cell(&item[it]))).join(" "))
        .collect()
}

#[track_caller]
pub fn refused<T: std::fmt::Debug>(outcome: Result<T, impl ToString>, cause: &str) {
    let error = outcome.map_err(|it| it.to_string()).unwrap_err();
    assert!(error.contains(cause), "{cause:?} is not in {error:?}");
}
