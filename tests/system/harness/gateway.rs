use std::{collections::BTreeMap, net::Ipv4Addr, path::PathBuf, time::Duration};

use serde_json::json;
use sqlx::{Connection, SqliteConnection};
use wayside_etc::Mmi;
use wayside_gateway::identity::IdentityStore;
use wayside_runtime::{Service, tls::Credentials};
use wayside_simulator::{Pass, Radio};

use super::{
    PATIENCE, System, Vehicle,
    process::{GATEWAY, Process, command},
};

/// A `wayside-gateway` process with a simulated radio at each of its sites.
pub struct Gateway {
    pub process: Process,
    pub radios: BTreeMap<String, Radio>,
    pub folder: PathBuf,
}

impl System {
    /// Admits a gateway and returns its enrolment token.
    pub async fn admit(&self, name: &str, sites: &[&str]) -> String {
        let admitted =
            self.api.post(&["gateways"], &json!({ "name": name, "sites": sites })).await.unwrap();
        admitted["enrolment_token"].as_str().unwrap().to_owned()
    }

    /// The identity of a relay in a vehicle.
    pub async fn relay(&self, name: &str) -> Credentials {
        let admitted =
            self.api.post(&["gateways"], &json!({ "name": name, "relay": true })).await.unwrap();
        let credentials =
            self.enrol(name, admitted["enrolment_token"].as_str().unwrap()).await.unwrap();
        self.open_to_gateways(Service::RegistrationAuthority, &credentials).await;
        credentials
    }

    /// Enrols under `token` with the key pair that is kept in `folder`.
    pub async fn enrol(&self, folder: &str, token: &str) -> wayside_runtime::Result<Credentials> {
        std::fs::create_dir_all(self.path(folder)).unwrap();
        let identities = IdentityStore::new(&self.path(folder), self.trust());
        identities.enrol(&self.enrolment().into(), &token.parse().unwrap()).await
    }

    /// Returns once every site is tolling. Each is `SITE` or `SITE:ROLE`.
    pub async fn gateway(&self, name: &str, lanes: &[&str]) -> Gateway {
        self.gateway_with(name, tcp_radios(lanes).await, &[]).await
    }

    /// A radio is named `SITE`, `SITE:ROLE` or `desk`, and any `#2` after that is ignored.
    pub async fn gateway_with(
        &self,
        name: &str,
        radios: Vec<(&str, Radio)>,
        flags: &[&str],
    ) -> Gateway {
        let sites = radios.iter().filter_map(|(lane, _)| lane.split([':', '#']).next());
        let token = self.admit(name, &Vec::from_iter(sites.filter(|&site| site != "desk"))).await;
        let gateway = self.launch_gateway(name, radios, flags, &token);
        for radio in gateway.radios.values() {
            tokio::time::timeout(PATIENCE, radio.beaconing()).await.unwrap();
        }
        gateway
    }

    pub async fn spawn_gateway(&self, name: &str, sites: &[&str], token: &str) -> Gateway {
        self.launch_gateway(name, tcp_radios(sites).await, &[], token)
    }

    pub fn launch_gateway(
        &self,
        name: &str,
        radios: Vec<(&str, Radio)>,
        flags: &[&str],
        token: &str,
    ) -> Gateway {
        let mut command = self.gateway_command(name, token);
        let mut lanes = Vec::new();
        for (lane, radio) in &radios {
            match lane.split('#').next().unwrap() {
                "desk" => drop(command.env("WAYSIDE_DESK", radio.link())),
                lane => lanes.push(format!("{lane}={}", radio.link())),
            }
        }
        command.args(flags).envs((!lanes.is_empty()).then(|| ("WAYSIDE_RADIOS", lanes.join(","))));
        Gateway {
            process: Process::start(command, &self.path(&format!("{name}.log"))),
            radios: radios.into_iter().map(|(lane, radio)| (lane.to_owned(), radio)).collect(),
            folder: self.path(name),
        }
    }

    /// All but its radios.
    pub fn gateway_command(&self, name: &str, token: &str) -> std::process::Command {
        let mut command = command(GATEWAY, ["--response-timeout=1s", "--tag-timeout=1s"]);
        command.envs(self.peers()).env("WAYSIDE_DATA_DIR", self.path(name));
        command.env("WAYSIDE_SYNC_INTERVAL", "500ms").env("WAYSIDE_ENROLMENT_TOKEN", token);
        command
    }
}

pub async fn tcp_radio() -> Radio {
    Radio::bind((Ipv4Addr::LOCALHOST, 0).into()).await.unwrap()
}

async fn tcp_radios<'a>(lanes: &[&'a str]) -> Vec<(&'a str, Radio)> {
    futures_util::future::join_all(lanes.iter().map(async |&lane| (lane, tcp_radio().await))).await
}

impl Gateway {
    /// Drives through the site, and requires that the driver is told all is well.
    pub async fn toll(&self, vehicle: &mut Vehicle, site: &str) -> Pass {
        let pass = self.radios[site].pass(&mut vehicle.obu, PATIENCE).await;
        assert_eq!(pass.signal, Some(Mmi::OK), "at {site}");
        pass
    }

    /// Drives through the site, and requires that the driver is told of an error.
    pub async fn refuse(&self, vehicle: &mut Vehicle, site: &str) {
        assert_eq!(
            self.radios[site].pass(&mut vehicle.obu, PATIENCE).await.signal,
            Some(Mmi::ERROR),
            "at {site}"
        );
    }

    /// What the driver is told, if anything, within a moment.
    pub async fn signal(&self, vehicle: &mut Vehicle, site: &str) -> Option<Mmi> {
        self.radios[site].pass(&mut vehicle.obu, Duration::from_secs(2)).await.signal
    }

    /// The passages that are still in the spool.
    pub async fn spooled(&self) -> i64 {
        sqlx::query_scalar("SELECT count(*) FROM passages")
            .fetch_one(&mut self.spool().await)
            .await
            .unwrap()
    }

    pub async fn spool(&self) -> SqliteConnection {
        let url = format!("sqlite://{}", self.folder.join("spool.sqlite").display());
        SqliteConnection::connect(&url).await.unwrap()
    }

    /// Restarts it with `variable` set.
    pub fn restart_with(&mut self, variable: &str, value: impl AsRef<std::ffi::OsStr>) {
        self.process.command.env(variable, value);
        self.process.restart();
    }
}
