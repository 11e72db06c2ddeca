use std::{collections::BTreeMap, net::Ipv4Addr, path::PathBuf, time::Duration};

use serde_json::json;
use wayside_etc::Mmi;
use wayside_runtime::tls::Credentials;
use wayside_simulator::{Pass, Radio};

use super::{
    PATIENCE, System, Vehicle,
    process::{GATEWAY, Process, command},
};
use wayside_gateway::identity::IdentityStore;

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

    /// Enrols under `token` with the key pair that is kept in `folder`.
    pub async fn enrol(&self, folder: &str, token: &str) -> wayside_runtime::Result<Credentials> {
        std::fs::create_dir_all(self.path(folder)).unwrap();
        let identities = IdentityStore::new(&self.path(folder), self.trust());
        identities.enrol(&self.enrolment().into(), &token.parse().unwrap()).await
    }

    /// Returns once every site is tolling.
    pub async fn gateway(&self, name: &str, sites: &[&str]) -> Gateway {
        let gateway = self.spawn_gateway(name, sites, &self.admit(name, sites).await).await;
        for radio in gateway.radios.values() {
            tokio::time::timeout(PATIENCE, radio.beaconing()).await.unwrap();
        }
        gateway
    }

    pub async fn spawn_gateway(&self, name: &str, sites: &[&str], token: &str) -> Gateway {
        let mut radios = BTreeMap::new();
        for &site in sites {
            radios.insert(
                site.to_owned(),
                Radio::bind((Ipv4Addr::LOCALHOST, 0).into()).await.unwrap(),
            );
        }
        let list: Vec<_> =
            radios.iter().map(|(site, radio)| format!("{site}={}", radio.address())).collect();
        let folder = self.path(name);
        let mut command = command(GATEWAY, ["--sync-interval=500ms", "--response-timeout=1s"]);
        command.envs(self.peers()).env("WAYSIDE_DATA_DIR", &folder);
        command.env("WAYSIDE_RADIOS", list.join(",")).env("WAYSIDE_ENROLMENT_TOKEN", token);
        Gateway {
            process: Process::start(command, &self.path(&format!("{name}.log"))),
            radios,
            folder,
        }
    }
}

impl Gateway {
    /// Drives through the site, and requires that the driver is told all is well.
    pub async fn toll(&self, vehicle: &mut Vehicle, site: &str) -> Pass {
        let pass = self.radios[site].pass(&mut vehicle.obu, PATIENCE).await;
        assert_eq!(pass.signal, Some(Mmi::OK), "at {site}");
        pass
    }

    /// What the driver is told, if anything, within a moment.
    pub async fn signal(&self, vehicle: &mut Vehicle, site: &str) -> Option<Mmi> {
        self.radios[site].pass(&mut vehicle.obu, Duration::from_secs(2)).await.signal
    }

    /// The passages that are still in the spool.
    pub async fn spooled(&self) -> i64 {
        use sqlx::Connection;
        let url = format!("sqlite://{}?mode=ro", self.folder.join("spool.sqlite").display());
        let mut spool = sqlx::SqliteConnection::connect(&url).await.unwrap();
        sqlx::query_scalar("SELECT count(*) FROM passages").fetch_one(&mut spool).await.unwrap()
    }
}
