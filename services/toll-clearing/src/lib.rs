//! Toll clearing. An upload is stored as it came; workers then verify each
//! passage and either charge it, once, or hold it with a reason.

mod deny_list;
mod device;
mod event;
mod fleet;
mod grpc;
mod judge;
mod ledger;
mod network;
mod passage;
mod tariff;

use std::{sync::Arc, time::Duration};

use tokio::{net::TcpListener, sync::Notify};
use wayside_proto::{
    MAX_IMPORT_BYTES,
    key_management::v1::key_management_service_client::KeyManagementServiceClient,
    registration_authority::v1::registration_authority_service_client::RegistrationAuthorityServiceClient,
    toll_clearing::v1::{
        roadside_service_server::RoadsideServiceServer,
        toll_clearing_service_server::TollClearingServiceServer,
    },
};
use wayside_runtime::{
    Service, Tasks,
    client::{self, Address},
    database::{DatabaseSettings, Schema},
    server::{Revocations, Server},
    settings::duration,
    tls::TlsSettings,
};

pub use self::network::SiteId;

pub static SCHEMA: Schema = Schema {
    service: Service::TollClearing,
    migrations: sqlx::migrate!("../../migrations/toll-clearing"),
};

#[derive(Clone, Debug, clap::Args)]
pub struct Settings {
    #[command(flatten)]
    pub tls: TlsSettings,
    #[command(flatten)]
    pub database: DatabaseSettings,
    /// Where key management listens
    #[arg(long, env = "WAYSIDE_KEY_MANAGEMENT", value_name = "HOST:PORT")]
    pub key_management: Address,
    /// Where the certification authority listens
    #[arg(long, env = "WAYSIDE_CERTIFICATION_AUTHORITY", value_name = "HOST:PORT")]
    pub certification_authority: Address,
    /// Where the registration authority listens
    #[arg(long, env = "WAYSIDE_REGISTRATION_AUTHORITY", value_name = "HOST:PORT")]
    pub registration_authority: Address,
    #[command(flatten)]
    pub policy: Policy,
}

#[derive(Clone, Debug, clap::Args)]
#[group(id = "clearing_policy")]
pub struct Policy {
    /// A second read of an OBU at one site within this time is held, not charged
    #[arg(long, env = "WAYSIDE_REPEAT_WINDOW", value_name = "TIME", default_value = "5m", value_parser = duration)]
    pub repeat_window: Duration,
    /// How long before its start a new tariff must be imported, so that gateways have it
    #[arg(long, env = "WAYSIDE_TARIFF_NOTICE", value_name = "TIME", default_value = "5m", value_parser = duration)]
    pub tariff_notice: Duration,
    /// A gateway's clock that is further than this from ours is wrong, and its passages are marked
    #[arg(long, env = "WAYSIDE_CLOCK_TOLERANCE", value_name = "TIME", default_value = "30s", value_parser = duration)]
    pub clock_tolerance: Duration,
    /// A gateway that has not reported for this long raises an alarm
    #[arg(long, env = "WAYSIDE_GATEWAY_SILENCE", value_name = "TIME", default_value = "5m", value_parser = duration)]
    pub gateway_silence: Duration,
    /// How many batches of passages this process judges at once
    #[arg(long, env = "WAYSIDE_CLEARING_WORKERS", value_name = "COUNT", default_value_t = 2,
          value_parser = clap::value_parser!(u8).range(1..=16))]
    pub clearing_workers: u8,
}

impl Policy {
    fn is_clock_wrong(&self, offset_ms: i64) -> bool {
        Duration::from_millis(offset_ms.unsigned_abs()) > self.clock_tolerance
    }
}

pub async fn start(
    settings: Settings,
    listener: TcpListener,
    tasks: &mut Tasks,
) -> anyhow::Result<()> {
    let credentials = settings.tls.load(Service::TollClearing)?;
    let database = SCHEMA.open(&settings.database).await?;
    let connect = |service, address| client::connect(service, address, &credentials);
    let keys = connect(Service::KeyManagement, &settings.key_management)?;
    let register = connect(Service::RegistrationAuthority, &settings.registration_authority)?;
    let revocations = Revocations::follow(&settings.certification_authority, &credentials, tasks)?;
    // An upload wakes the feed, and the feed then wakes a worker.
    let [uploaded, work_waiting] = [(); 2].map(|()| Arc::new(Notify::new()));

    let feed = device::Feed {
        database: database.clone(),
        register: RegistrationAuthorityServiceClient::new(register),
        work_waiting: work_waiting.clone(),
    };
    tasks.repeat("reading the device feed", Some(uploaded.clone()), move || feed.clone().advance());

    for _ in 0..settings.policy.clearing_workers {
        let worker = judge::Worker {
            database: database.clone(),
            keys: KeyManagementServiceClient::new(keys.clone()),
            repeat_window: settings.policy.repeat_window,
        };
        tasks.repeat("judging passages", Some(work_waiting.clone()), move || {
            worker.clone().judge_batch()
        });
    }

    let rpcs = Arc::new(grpc::TollClearing {
        database: database.clone(),
        policy: settings.policy,
        uploaded,
    });
    let staff = TollClearingServiceServer::from_arc(rpcs.clone());
    Server::default()
        .with(staff.max_decoding_message_size(MAX_IMPORT_BYTES + 1024), grpc::STAFF_CALLERS)?
        .with(RoadsideServiceServer::from_arc(rpcs), grpc::ROADSIDE_CALLERS)?
        .start(listener, &credentials, revocations, database, tasks)
}
