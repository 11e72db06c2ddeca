//! A whole scheme for one test, set up with the commands that production uses.

mod gateway;
mod insider;
pub mod process;
pub mod rsu;
mod vehicles;

use std::{
    collections::BTreeMap,
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
    sync::atomic::{AtomicU8, Ordering},
    time::Duration,
};

use serde_json::Value;
use sqlx::{Connection, PgConnection};
use tempfile::TempDir;
use tokio::{
    net::TcpStream,
    time::{Instant, sleep},
};
use wayside::{api::Api, postgres::Postgres};
use wayside_runtime::{
    Service,
    client::{self, Channel},
    tls::{Credentials, Trust},
};

use self::process::{Process, WAYSIDE, command, run};
pub use self::{
    gateway::{Gateway, tcp_radio},
    vehicles::{Desk, Vehicle},
};

pub const ISSUER: &str = "5445535400000001";
const ENROLMENT_PORT: u16 = 7410;
const PARTNER_PORT: u16 = 7411;
pub const PATIENCE: Duration = Duration::from_mins(1);

/// Sites S1 to S8. At site n a small vehicle pays n, and a large one twice that.
/// From an entry at S1 to an exit at S2, a small vehicle pays 7.50.
pub fn tariff() -> String {
    let rows: Vec<_> = (1..=8).map(|n| format!("S{n},{n}.00,{}.00,\n", 2 * n)).collect();
    format!("site,small,large,entry\n{}S2,7.50,15.00,S1\n", rows.concat())
}

/// Tries until `attempt` gives a value.
pub async fn eventually<T>(what: &str, mut attempt: impl AsyncFnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match attempt().await {
            Some(value) => return value,
            None => assert!(Instant::now() < deadline, "gave up waiting for {what}"),
        }
        sleep(Duration::from_millis(50)).await;
    }
}

pub struct System {
    pub api: Api,
    pub token: String,
    // In the order in which they must be dropped.
    pub services: BTreeMap<Service, Process>,
    pub postgres: Postgres,
    pub folder: TempDir,
    host: Ipv4Addr,
}

impl System {
    pub async fn start() -> Self {
        Self::start_with(&[]).await
    }

    /// Starts the services with `settings` in their environment, and imports [`tariff`].
    pub async fn start_with(settings: &[(&str, &str)]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let bin_dir = std::env::var_os("WAYSIDE_POSTGRES_BIN_DIR").map(PathBuf::from);
        let postgres =
            Postgres::start(&folder.path().join("postgres"), bin_dir.as_deref()).await.unwrap();
        let host = own_loopback_address();
        let api = Api::new("http://127.0.0.1", "").unwrap();
        let mut system =
            Self { api, token: String::new(), services: BTreeMap::new(), postgres, folder, host };

        let as_owner = |arguments: &[&str]| {
            run(&mut system.wayside(arguments, wayside::postgres::OWNER)).unwrap()
        };
        as_owner(&["migrate"]);
        as_owner(&["init"]);
        system.token = as_owner(&["token", "--subject", "tester"]).trim().to_owned();
        system.api = Api::new(&system.url(), &system.token).unwrap();

        for service in Service::ALL {
            let mut command = system.serve(service);
            command.envs(settings.iter().copied());
            system
                .services
                .insert(service, Process::start(command, &system.path(&format!("{service}.log"))));
        }
        system.ready().await;
        let query = [
            ("currency", Some("CNY")),
            ("time_zone", Some("Asia/Shanghai")),
            ("effective_at", Some("2020-01-01T00:00:00Z")),
        ];
        system.api.import_tariff(tariff().into(), &query).await.unwrap();
        system
    }

    /// Waits until every service listens.
    pub async fn ready(&self) {
        for service in Service::ALL {
            eventually(service.name(), async || {
                TcpStream::connect(self.address(service)).await.ok()
            })
            .await;
        }
    }

    /// A `wayside` command with this system's settings, logged in to the database as `user`.
    pub fn wayside(&self, arguments: &[&str], user: &str) -> std::process::Command {
        let mut command = command(WAYSIDE, arguments);
        command.envs(self.peers()).env("WAYSIDE_DATABASE_URL", self.postgres.url(user));
        command
            .env("WAYSIDE_ISSUER_ID", ISSUER)
            .env("WAYSIDE_ROOT_KEY_FILE", self.path("root.key"));
        command.env("WAYSIDE_IDENTITY_DIR", self.path("identities"));
        command
    }

    pub fn serve(&self, service: Service) -> std::process::Command {
        let mut command = self.wayside(&["serve", service.name()], &role(service));
        command.env("WAYSIDE_LISTEN", self.address(service).to_string());
        command.env("WAYSIDE_ENROLMENT_LISTEN", self.enrolment().to_string());
        command.env("WAYSIDE_PARTNER_LISTEN", self.partner_port().to_string());
        command.env("WAYSIDE_IDENTITY_FILE", self.path(&format!("identities/{service}.pem")));
        command.env("WAYSIDE_TOKEN_KEY_FILE", self.path("identities/staff-token-key.pem"));
        command
    }

    /// The variables by which a process finds and trusts the services.
    pub fn peers(&self) -> Vec<(String, String)> {
        let variable = |name: &str| format!("WAYSIDE_{}", name.to_uppercase().replace('-', "_"));
        let mut peers =
            Service::ALL.map(|it| (variable(it.name()), self.address(it).to_string())).to_vec();
        peers.push((variable("enrolment"), self.enrolment().to_string()));
        peers.push((
            variable("trust-file"),
            self.path("identities/trust.pem").display().to_string(),
        ));
        peers
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn address(&self, service: Service) -> SocketAddr {
        (self.host, 7400 + service as u16).into()
    }

    pub fn enrolment(&self) -> SocketAddr {
        (self.host, ENROLMENT_PORT).into()
    }

    pub fn partner_port(&self) -> SocketAddr {
        (self.host, PARTNER_PORT).into()
    }

    /// A port of this system's own address on which nothing listens.
    pub fn nowhere(&self) -> String {
        format!("{}:7499", self.host)
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address(Service::Admin))
    }

    pub fn service(&mut self, service: Service) -> &mut Process {
        self.services.get_mut(&service).unwrap()
    }

    pub fn trust(&self) -> Trust {
        Trust::load(&self.path("identities/trust.pem")).unwrap()
    }

    pub fn credentials(&self, service: Service) -> Credentials {
        Credentials::load(self.trust(), &self.path(&format!("identities/{service}.pem"))).unwrap()
    }

    pub fn channel(&self, service: Service, credentials: &Credentials) -> Channel {
        client::connect(service, &self.address(service).into(), credentials).unwrap()
    }

    pub async fn database(&self, user: &str) -> PgConnection {
        PgConnection::connect(&self.postgres.url(user)).await.unwrap()
    }

    pub async fn list(&self, name: &str) -> Vec<Value> {
        self.api.list(name, &[], usize::MAX).await.unwrap()
    }

    /// Waits until `charged` passages are charged and none is pending, and returns the summary.
    pub async fn settled(&self, charged: usize) -> Value {
        let summary = eventually(&format!("{charged} charges"), async || {
            let summary = self.api.get(&["summary"]).await.ok()?;
            let enough = summary["passages_charged"].as_u64()? >= charged as u64;
            (enough && summary["passages_pending"] == 0).then_some(summary)
        })
        .await;
        assert_eq!(
            (&summary["passages_charged"], &summary["ledger_balanced"]),
            (&charged.into(), &true.into())
        );
        summary
    }

    /// Waits until there are `count` passages and none is pending, and returns them.
    pub async fn judged(&self, count: usize) -> Vec<Value> {
        eventually(&format!("{count} judged passages"), async || {
            let passages = self.list("passages").await;
            (passages.len() >= count && passages.iter().all(|it| it["state"] != "pending"))
                .then_some(passages)
        })
        .await
    }

    /// Waits until there are `count` events, and returns their kinds.
    pub async fn events(&self, count: usize) -> Vec<String> {
        let enough =
            async || Some(self.list("events").await).filter(|events| events.len() >= count);
        let events = eventually(&format!("{count} events"), enough).await;
        events.iter().map(|event| event["kind"].as_str().unwrap().to_owned()).collect()
    }

    /// Waits until the health of `gateway` satisfies `is_reached`.
    pub async fn health(
        &self,
        gateway: &str,
        what: &str,
        is_reached: impl Fn(&Value) -> bool,
    ) -> Value {
        eventually(what, async || {
            self.api.get(&["gateways", gateway, "health"]).await.ok().filter(&is_reached)
        })
        .await
    }

    /// Waits until `gateway` has this alarm, and returns its detail.
    pub async fn alarm(&self, gateway: &str, kind: &str) -> String {
        let find = |health: &Value| {
            health["alarms"].as_array()?.iter().find(|it| it["kind"] == kind).cloned()
        };
        let health = self.health(gateway, kind, |health| find(health).is_some()).await;
        find(&health).unwrap()["detail"].as_str().unwrap().to_owned()
    }

    /// Waits until `gateway` has acknowledged the newest state, and has no alarm.
    pub async fn in_step(&self, gateway: &str) -> Value {
        self.health(gateway, "a gateway in step", |it| {
            it["tariff_current"] == true
                && it["deny_list_current"] == true
                && it["alarms"] == serde_json::json!([])
        })
        .await
    }

    /// Runs statements as the database's owner.
    pub async fn sql(&self, statements: &'static str) {
        sqlx::raw_sql(statements).execute(&mut self.database("wayside").await).await.unwrap();
    }

    /// For each stored passage in order, its hold reason or else its state.
    pub async fn outcomes(&self) -> Vec<String> {
        let outcome = |passage: &Value| {
            passage["hold_reason"].as_str().or(passage["state"].as_str()).unwrap().to_owned()
        };
        self.list("passages").await.iter().map(outcome).collect()
    }
}

pub fn role(service: Service) -> String {
    format!("wayside_{}", service.name().replace('-', "_"))
}

/// With an address of its own, a system keeps its ports while its services are down.
fn own_loopback_address() -> Ipv4Addr {
    static NEXT: AtomicU8 = AtomicU8::new(1);
    let [.., high, low] = std::process::id().to_be_bytes();
    Ipv4Addr::new(127, NEXT.fetch_add(1, Ordering::Relaxed), high, low.clamp(1, 254))
}
