//! Keeping the roadside state fresh, and on disk. An update that cannot be used
//! is refused with an alarm, and the last good one stays in force.

use std::{
    collections::{HashMap, HashSet},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, ensure};
use prost::Message;
use tokio::sync::{Mutex, watch};
use wayside_etc::KeySlot;
use wayside_proto::toll_clearing::v1::{AlarmKind, ReadDenyListRequest};
use wayside_runtime::{
    Answer, Error, Next, Service, Tasks, files, sealed::Recipient, tasks::Retry,
};

use super::{
    Refused, RoadsideState,
    deny_list::DenyList,
    lease::{Lease, Lessee},
    tariff::{self, Site, Tariff},
};
use crate::{Link, Settings, back_office::BackOffice, health::Health};

const LEASE_KEY_FILE: &str = "lease.key";
const LEASE_FILE: &str = "lease.sealed";
const TARIFF_FILE: &str = "tariff.pb";
/// So that a long list gets through a poor link.
const PAGE_TRIES: u8 = 10;

#[derive(Clone, Copy)]
enum Part {
    Tariff,
    DenyList,
    Lease,
}

struct Syncer {
    state: watch::Sender<RoadsideState>,
    tariff: Mutex<Tariff>,
    deny_list: DenyList,
    folder: PathBuf,
    back_office: BackOffice,
    health: Health,
    lease_key: Recipient,
    /// The sites that the gateway has radios for, and the keys that those need.
    sites: Vec<String>,
    slots: Vec<KeySlot>,
    interval: Duration,
    /// The alarms of the parts that are to be fetched whole.
    damaged: Mutex<HashSet<AlarmKind>>,
}

pub(crate) async fn start(
    settings: &Settings,
    back_office: &BackOffice,
    health: &Health,
    tasks: &mut Tasks,
) -> anyhow::Result<(watch::Receiver<RoadsideState>, DenyList)> {
    // An RSU has its own PSAM. Its gateway leases no key, and still stops when the lease ends.
    let on_air = settings.radios.iter().filter(|radio| !matches!(radio.link, Link::Gantry(_)));
    let slots = on_air
        .flat_map(|it| it.role.application().access_keys().into_iter().chain([KeySlot::LTK_DF01]));
    let sync = Arc::new(Syncer {
        state: watch::Sender::default(),
        tariff: Mutex::default(),
        deny_list: DenyList::open(&settings.data_dir).await?,
        folder: settings.data_dir.clone(),
        back_office: back_office.clone(),
        health: health.clone(),
        lease_key: lease_key(&settings.data_dir.join(LEASE_KEY_FILE))?,
        sites: settings.radios.iter().map(|radio| radio.site.clone()).collect(),
        slots: slots.collect::<HashSet<_>>().into_iter().collect(),
        interval: settings.tuning.sync_interval,
        // The stored tariff may be that of another name, whose revision would be the same.
        damaged: Mutex::new([AlarmKind::TariffFailing].into()),
    });
    let parts = [
        (Part::Tariff, "fetching the tariff"),
        (Part::DenyList, "fetching the deny list"),
        (Part::Lease, "leasing keys"),
    ];
    // A desk alone needs none of them.
    for (part, name) in parts.into_iter().filter(|_| !settings.radios.is_empty()) {
        if let Err(error) = sync.restore(part).await {
            tracing::warn!(
                "{name} must succeed before tolling, as the stored one is unusable: {error:#}"
            );
        }
        let sync = sync.clone();
        tasks.repeat(name, None, move || sync.clone().turn(part, name));
    }
    Ok((sync.state.subscribe(), sync.deny_list.clone()))
}

/// Apart from the TLS key, so that a stored lease outlives a renewal of the certificate.
fn lease_key(path: &Path) -> anyhow::Result<Recipient> {
    if !path.exists() {
        files::write_private(path, &Recipient::generate()?.to_bytes())?;
    }
    Recipient::from_bytes(&files::read(path)?).with_context(|| format!("in {}", path.display()))
}

impl Syncer {
    async fn restore(&self, part: Part) -> anyhow::Result<()> {
        match part {
            Part::Tariff => {
                if let Some(stored) = self.load(TARIFF_FILE)? {
                    let (whole, sites) = tariff::merge(&Tariff::default(), stored)?;
                    self.use_tariff(whole.revision, sites);
                    *self.tariff.lock().await = whole;
                }
            }
            Part::DenyList => self.use_deny_list(self.deny_list.version().await?),
            Part::Lease => {
                if let Some((sealed, name)) = self.load(LEASE_FILE)?.zip(self.back_office.name()) {
                    self.use_lease(
                        Lessee { name: &name, key: &self.lease_key }
                            .open(sealed, &Lease::default())?,
                    );
                }
            }
        }
        Ok(())
    }

    async fn turn(self: Arc<Self>, part: Part, name: &str) -> anyhow::Result<Next> {
        let alarm = match part {
            Part::Tariff => AlarmKind::TariffFailing,
            Part::DenyList => AlarmKind::DenyListFailing,
            Part::Lease => AlarmKind::LeaseFailing,
        };
        let whole = self.damaged.lock().await.contains(&alarm);
        let outcome = match part {
            Part::Tariff => self.fetch_tariff(whole).await,
            Part::DenyList => self.fetch_deny_list(whole || self.deny_list.is_damaged()).await,
            Part::Lease => self.fetch_lease(whole).await,
        };
        if let (Part::DenyList, Err(error)) = (part, &outcome) {
            self.deny_list.clear_up(error).await;
        }
        self.health.judge(alarm, &outcome);
        match outcome.map_err(anyhow::Error::downcast::<Refused>) {
            Ok(()) => drop(self.damaged.lock().await.remove(&alarm)),
            // Asking again at once would only bring the same.
            Err(Ok(refused)) => {
                tracing::error!("{name} brought an update that is refused: {refused}");
                if let Refused::Damaged(_) = refused {
                    self.damaged.lock().await.insert(alarm);
                }
            }
            Err(Err(error)) => return Err(error),
        }
        Ok(Next::After(self.interval))
    }

    async fn fetch_tariff(&self, whole: bool) -> anyhow::Result<()> {
        let mut held = self.tariff.lock().await;
        let request = if whole { Default::default() } else { tariff::request(&held) };
        let answer = self.back_office.clearing().await?.get_roadside_tariff(request).await;
        let update = answer.answer_of(Service::TollClearing)?;
        if whole || update.revision != held.revision {
            let (merged, sites) = tariff::merge(&held, update)?;
            let saved = self.save(TARIFF_FILE, &merged).await;
            self.use_tariff(merged.revision, sites);
            // Unsaved, it is used all the same, and fetched again until it can be saved.
            saved?;
            *held = merged;
        }
        let is_foreign = |site: &&String| !held.sites.iter().any(|it| it.site == **site);
        let foreign: Vec<_> = self.sites.iter().filter(is_foreign).cloned().collect();
        ensure!(foreign.is_empty(), "not assigned to this gateway: {}", foreign.join(", "));
        Ok(())
    }

    async fn fetch_deny_list(&self, whole: bool) -> anyhow::Result<()> {
        let mut clearing = self.back_office.clearing().await?;
        let since = if whole { 0 } else { self.deny_list.version().await? };
        let mut request = ReadDenyListRequest { since, ..Default::default() };
        let mut page =
            clearing.read_deny_list(request.clone()).await.answer_of(Service::TollClearing)?;
        if since > 0 && page.version == since {
            return Ok(());
        }
        let mut update = self.deny_list.begin(&page).await?;
        update.apply(&page).await?;
        while !page.next_page_token.is_empty() {
            (request.version, request.page_token) = (page.version, page.next_page_token);
            let (mut retry, mut tries_left) = (Retry::new("a page of the deny list"), PAGE_TRIES);
            page = loop {
                tries_left -= 1;
                match clearing
                    .read_deny_list(request.clone())
                    .await
                    .answer_of(Service::TollClearing)
                {
                    Err(Error::Unavailable(cause)) if tries_left > 0 => retry.failed(cause).await,
                    answer => break answer?,
                }
            };
            update.apply(&page).await?;
        }
        update.commit(page.size).await?;
        self.use_deny_list(page.version);
        let form = if page.since == 0 { "whole" } else { "as a delta" };
        tracing::info!("fetched the deny list {form}: {} OBUs", page.size);
        Ok(())
    }

    async fn fetch_lease(&self, whole: bool) -> anyhow::Result<()> {
        let channels = self.back_office.channels().await?;
        let mut held = self.state.borrow().lease.clone().unwrap_or_default();
        held.masters.retain(|_, _| !whole);
        let lessee = Lessee { name: &channels.name, key: &self.lease_key };
        let lease = lessee.renew(channels.key_management, &self.slots, &held).await?;
        let sealed = lessee.seal(&lease)?;
        // Saved first, and used even if the disk is full.
        let saved = self.save(LEASE_FILE, &sealed).await;
        self.use_lease(lease);
        saved
    }

    fn use_tariff(&self, revision: u64, sites: HashMap<String, Site>) {
        self.state.send_modify(|state| (state.tariff_revision, state.sites) = (revision, sites));
        self.health.changed.notify_one();
    }

    fn use_deny_list(&self, version: u64) {
        self.state.send_modify(|state| state.deny_list_version = version);
        self.health.changed.notify_one();
    }

    fn use_lease(&self, lease: Lease) {
        let is_news =
            self.state.borrow().lease.as_ref().is_none_or(|old| old.version != lease.version);
        self.state.send_modify(|state| state.lease = Some(lease));
        if is_news {
            self.health.changed.notify_one();
        }
    }

    fn load<M: Message + Default>(&self, file: &str) -> anyhow::Result<Option<M>> {
        let path = self.folder.join(file);
        path.exists().then(|| Ok(M::decode(files::read(&path)?.as_slice())?)).transpose()
    }

    async fn save(&self, file: &str, message: &impl Message) -> anyhow::Result<()> {
        let (path, bytes) = (self.folder.join(file), message.encode_to_vec());
        tokio::task::spawn_blocking(move || files::write_private(&path, &bytes)).await?
    }
}
