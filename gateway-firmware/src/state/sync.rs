//! Keeping the roadside state fresh, and on disk. An answer that cannot be used
//! is refused, and the last good one stays in force.

use std::{path::Path, sync::Arc, time::Duration};

use anyhow::{Context, ensure};
use prost::Message;
use tokio::sync::watch;
use wayside_proto::{
    LEASE_INFO,
    key_management::v1::{
        LeaseRoadsideKeysRequest, LeaseRoadsideKeysResponse, RoadsideLease,
        key_management_service_client::KeyManagementServiceClient,
    },
    toll_clearing::v1::{GetRoadsideTariffRequest, roadside_service_client::RoadsideServiceClient},
};
use wayside_runtime::{
    Answer, Name, Next, Service, Tasks, files,
    sealed::{Binding, Recipient, Sealed},
};

use super::{Lease, RoadsideState, Site};
use crate::{Settings, back_office::BackOffice, spool::Spool};

const LEASE_KEY_FILE: &str = "lease.key";
const TARIFF: &str = "tariff";
const LEASE: &str = "lease";

struct Syncer {
    state: watch::Sender<RoadsideState>,
    spool: Spool,
    back_office: BackOffice,
    lease_key: Recipient,
    /// The sites that the gateway has radios for.
    sites: Vec<String>,
    interval: Duration,
}

pub(crate) async fn start(
    settings: &Settings,
    spool: &Spool,
    back_office: &BackOffice,
    tasks: &mut Tasks,
) -> anyhow::Result<watch::Receiver<RoadsideState>> {
    let sync = Arc::new(Syncer {
        state: watch::Sender::default(),
        spool: spool.clone(),
        back_office: back_office.clone(),
        lease_key: lease_key(&settings.data_dir.join(LEASE_KEY_FILE))?,
        sites: settings.radios.iter().map(|radio| radio.site.clone()).collect(),
        interval: settings.tuning.sync_interval,
    });
    if let Err(error) = sync.restore().await {
        tracing::warn!("the stored tariff or lease is unusable, and will be fetched: {error:#}");
    }
    let (state, for_tariff) = (sync.state.subscribe(), sync.clone());
    tasks.repeat("fetching the tariff", None, move || for_tariff.clone().fetch_tariff());
    tasks.repeat("leasing keys", None, move || sync.clone().fetch_lease());
    Ok(state)
}

/// Apart from the TLS key, so that a stored lease outlives a renewal of the certificate.
fn lease_key(path: &Path) -> anyhow::Result<Recipient> {
    if !path.exists() {
        files::write_private(path, &Recipient::generate()?.to_bytes())?;
    }
    Recipient::from_bytes(&files::read(path)?).with_context(|| format!("in {}", path.display()))
}

impl Syncer {
    async fn restore(&self) -> anyhow::Result<()> {
        if let Some(tariff) = self.spool.state(TARIFF).await? {
            let sites = Site::all_from_wire(&tariff)?;
            self.state.send_modify(|state| state.sites = sites);
        }
        if let Some((sealed, name)) = self.spool.state(LEASE).await?.zip(self.back_office.name()) {
            let lease = self.open_lease(&sealed, &name)?;
            self.state.send_modify(|state| state.lease = Some(lease));
        }
        Ok(())
    }

    async fn fetch_tariff(self: Arc<Self>) -> anyhow::Result<Next> {
        let mut clearing =
            RoadsideServiceClient::new(self.back_office.channels().await?.toll_clearing);
        let answer = clearing.get_roadside_tariff(GetRoadsideTariffRequest {}).await;
        let tariff = answer.answer_of(Service::TollClearing)?;
        let sites = Site::all_from_wire(&tariff)?;
        let foreign: Vec<_> =
            self.sites.iter().filter(|&site| !sites.contains_key(site)).cloned().collect();
        self.spool.keep_state(TARIFF, &tariff).await?;
        self.state.send_modify(|state| state.sites = sites);
        ensure!(foreign.is_empty(), "not assigned to this gateway: {}", foreign.join(", "));
        Ok(Next::After(self.interval))
    }

    async fn fetch_lease(self: Arc<Self>) -> anyhow::Result<Next> {
        let channels = self.back_office.channels().await?;
        let request =
            LeaseRoadsideKeysRequest { recipient_key: self.lease_key.public_key().to_vec() };
        let answer = KeyManagementServiceClient::new(channels.key_management)
            .lease_roadside_keys(request)
            .await;
        let sealed = answer.answer_of(Service::KeyManagement)?;
        let lease = self.open_lease(&sealed, &channels.name)?;
        self.spool.keep_state(LEASE, &sealed).await?;
        self.state.send_modify(|state| state.lease = Some(lease));
        Ok(Next::After(self.interval))
    }

    fn open_lease(&self, answer: &LeaseRoadsideKeysResponse, name: &Name) -> anyhow::Result<Lease> {
        let LeaseRoadsideKeysResponse { encapsulated_key, ciphertext } = answer.clone();
        let binding = Binding { info: LEASE_INFO, associated_data: name.as_str().as_bytes() };
        let plain = self.lease_key.open(&Sealed { encapsulated_key, ciphertext }, binding);
        Lease::from_wire(RoadsideLease::decode(
            plain.context("the lease does not open")?.as_slice(),
        )?)
    }
}
