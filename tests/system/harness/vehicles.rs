use std::sync::atomic::{AtomicU32, Ordering};

use serde_json::{Value, json};
use wayside_etc::{ObuId, crypto::Key};
use wayside_gateway::{desk, identity::IdentityStore};
use wayside_runtime::{Service, client::Channel, tls::Credentials};
use wayside_simulator::{Obu, Radio, blank_obu};

use super::{Gateway, System, eventually};

pub struct Vehicle {
    /// As the REST API returned it.
    pub record: Value,
    pub id: ObuId,
    pub obu: Obu,
}

pub struct Desk {
    pub authority: Channel,
    pub transport_key: Key,
}

impl Desk {
    /// Does the OBU's open job.
    pub async fn write(&self, vehicle: &mut Vehicle) {
        desk::write(self.authority.clone(), vehicle.id, vehicle.obu.sam()).await.unwrap();
    }
}

impl System {
    /// A desk named `desk`, with a stock of blanks whose transport key is named `factory`.
    pub async fn desk(&self) -> Desk {
        self.desk_with(&self.enrol("desk", &self.admit("desk", &[]).await).await.unwrap()).await
    }

    /// The same stock, for a desk that has enrolled.
    pub async fn desk_with(&self, credentials: &Credentials) -> Desk {
        let transport_key = Key::new(rand::random());
        let value = json!({ "value": hex::encode(transport_key.expose()) });
        self.api.put(&["transport-keys", "factory"], &value).await.unwrap();
        self.open_to_gateways(Service::RegistrationAuthority, credentials).await;
        Desk { authority: self.channel(Service::RegistrationAuthority, credentials), transport_key }
    }

    /// A `wayside-gateway` named `desk` that has this radio and no other.
    pub async fn desk_gateway(&self, radio: Radio) -> (Gateway, Desk) {
        let gateway = self.gateway_with("desk", vec![("desk", radio)], &[]).await;
        gateway.process.logs("certified as gateway/desk").await;
        let credentials =
            IdentityStore::new(&gateway.folder, self.trust()).load().unwrap().unwrap();
        (gateway, self.desk_with(&credentials).await)
    }

    /// Orders a job of `kind` at the desk. `fields` are its other values.
    pub async fn job(
        &self,
        vehicle: &Vehicle,
        kind: &str,
        mut fields: Value,
    ) -> Result<Value, String> {
        (fields["kind"], fields["desk"]) =
            (kind.into(), fields.get("desk").cloned().unwrap_or("desk".into()));
        self.api
            .post(&["obus", &vehicle.id.to_string(), "jobs"], &fields)
            .await
            .map_err(|it| it.to_string())
    }

    /// A service that has just started turns gateways away until it has a revocation list.
    pub async fn open_to_gateways(&self, service: Service, gateway: &Credentials) {
        let mut health =
            tonic_health::pb::health_client::HealthClient::new(self.channel(service, gateway));
        let request = tonic_health::pb::HealthCheckRequest::default;
        eventually("a revocation list", async || health.check(request()).await.ok()).await;
    }

    /// Registers a vehicle and orders its OBU, which is still blank.
    pub async fn order(&self, desk: &Desk, class: &str) -> Vehicle {
        static NEXT: AtomicU32 = AtomicU32::new(1);
        let number = NEXT.fetch_add(1, Ordering::Relaxed);
        let registration = json!({
            "vin": format!("TEST{number:013}"),
            "plate": format!("京Z{number:05}"),
            "vehicle_class": class,
            "holder_name": format!("Test holder {number}"),
        });
        let record = self.api.post(&["vehicles"], &registration).await.unwrap();
        let order = json!({ "desk": "desk", "transport_key": "factory", "signed_on": "2025-01-01", "expires_on": "2999-01-01" });
        let order = self
            .api
            .post(&["vehicles", record["id"].as_str().unwrap(), "obus"], &order)
            .await
            .unwrap();
        let id = order["obu_id"].as_str().unwrap().parse().unwrap();
        Vehicle { record, id, obu: blank_obu(number, &desk.transport_key) }
    }

    /// A registered vehicle with a working OBU.
    pub async fn vehicle(&self, desk: &Desk, class: &str) -> Vehicle {
        let mut vehicle = self.order(desk, class).await;
        desk.write(&mut vehicle).await;
        vehicle
    }

    pub async fn car(&self, desk: &Desk) -> Vehicle {
        self.vehicle(desk, "passenger-1").await
    }
}
