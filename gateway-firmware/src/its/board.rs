//! What a gateway's beacons share: the bulletins in force, a credential, and visits to report. None of it is on disk.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use anyhow::Context;
use jiff::Timestamp;
use tokio::sync::{Mutex, mpsc, watch};
use wayside_proto::{
    MAX_REPORTED_VISITS, time,
    traffic_information::v1::{
        BeaconVisit, FetchBulletinsRequest, ReportVisitsRequest,
        beacon_service_client::BeaconServiceClient,
    },
};
use wayside_rc004::{Wire, id::Acquirer, its::bulletin::Bulletin, secure::Identity};
use wayside_runtime::{Answer, Next, Service, Tasks, client::Channel, its::Keyring};

use crate::back_office::BackOffice;

/// Beyond these, visits go unreported.
const QUEUED_VISITS: usize = 4 * MAX_REPORTED_VISITS;
/// An emergency cannot wait for the usual interval.
const LONGEST_FETCH_INTERVAL: Duration = Duration::from_secs(5);
const REPORT_INTERVAL: Duration = Duration::from_secs(1);
const RENEWAL_CHECK: Duration = Duration::from_mins(10);

pub(super) struct Board {
    back_office: BackOffice,
    state: watch::Sender<State>,
    visits: mpsc::Sender<BeaconVisit>,
}

#[derive(Default)]
pub(super) struct State {
    /// Those that the service gives this gateway. `None` until it has answered.
    pub(super) sites: Option<Vec<String>>,
    pub(super) identity: Option<Identity>,
    /// The highest priority first.
    notices: Vec<Notice>,
}

struct Notice {
    sites: Vec<String>,
    starts_at: Timestamp,
    is_broadcast: bool,
    bulletin: Arc<Bulletin>,
}

impl State {
    pub(super) fn in_force(
        &self,
        site: &str,
        is_broadcast: bool,
        now: Timestamp,
    ) -> Vec<Arc<Bulletin>> {
        let is_valid =
            |it: &&Notice| it.starts_at <= now && now.as_second() < it.bulletin.expires_at_s;
        let here = self
            .notices
            .iter()
            .filter(|it| it.is_broadcast == is_broadcast && it.sites.iter().any(|it| it == site));
        here.filter(is_valid).map(|it| it.bulletin.clone()).collect()
    }
}

impl Board {
    pub(super) fn start(
        back_office: &BackOffice,
        interval: Duration,
        tasks: &mut Tasks,
    ) -> Arc<Self> {
        let (visits, waiting) = mpsc::channel(QUEUED_VISITS);
        let board = Arc::new(Self {
            back_office: back_office.clone(),
            state: watch::Sender::default(),
            visits,
        });
        let (fetcher, certifier, reporter) = (board.clone(), board.clone(), board.clone());
        let (keyring, outbox) = (Arc::default(), Arc::new(Mutex::new((waiting, None))));
        tasks.repeat("fetching bulletins", None, move || {
            fetcher.clone().fetch(interval.min(LONGEST_FETCH_INTERVAL))
        });
        tasks.repeat("certifying the beacons", None, move || {
            certifier.clone().certify(Arc::clone(&keyring))
        });
        tasks.repeat("reporting visits", None, move || reporter.clone().report(outbox.clone()));
        board
    }

    pub(super) fn state(&self) -> watch::Ref<'_, State> {
        self.state.borrow()
    }

    pub(super) fn record(&self, visit: BeaconVisit) -> anyhow::Result<()> {
        self.visits
            .try_send(visit)
            .ok()
            .context("too many visits are waiting, and this one goes unreported")
    }

    async fn service(&self) -> anyhow::Result<BeaconServiceClient<Channel>> {
        Ok(BeaconServiceClient::new(
            self.back_office.channels().await?.traffic_information.context("it has no address")?,
        ))
    }

    async fn fetch(self: Arc<Self>, interval: Duration) -> anyhow::Result<Next> {
        let mut held = BTreeMap::from_iter(
            self.state().notices.iter().map(|it| (it.bulletin.id, it.bulletin.clone())),
        );
        let request = FetchBulletinsRequest { held: held.keys().copied().collect() };
        let answer = self
            .service()
            .await?
            .fetch_bulletins(request)
            .await
            .answer_of(Service::TrafficInformation)?;
        let (count, mut notices) = (answer.bulletins.len(), Vec::new());
        for it in answer.bulletins {
            let bulletin = if it.content.is_empty() {
                held.remove(&it.id)
            } else {
                Some(Arc::new(Bulletin::decode(&it.content)?))
            };
            let starts_at = time::from_wire(it.starts_at)?;
            notices.extend(bulletin.map(|bulletin| Notice {
                sites: it.sites,
                starts_at,
                is_broadcast: it.broadcast,
                bulletin,
            }));
        }
        let next = if notices.len() < count { Next::Now } else { Next::After(interval) };
        self.state
            .send_modify(|state| (state.sites, state.notices) = (Some(answer.sites), notices));
        Ok(next)
    }

    async fn certify(self: Arc<Self>, keyring: Arc<Keyring>) -> anyhow::Result<Next> {
        let identity = keyring
            .identity(self.back_office.channels().await?.key_management, Acquirer([0; 8]))
            .await?;
        self.state.send_modify(|state| state.identity = Some(identity));
        Ok(Next::After(RENEWAL_CHECK))
    }

    /// A report that has failed is sent again as it was, under the same id.
    async fn report(
        self: Arc<Self>,
        outbox: Arc<Mutex<(mpsc::Receiver<BeaconVisit>, Option<ReportVisitsRequest>)>>,
    ) -> anyhow::Result<Next> {
        let (waiting, unanswered) = &mut *outbox.lock().await;
        let report = match unanswered {
            Some(report) => report,
            None => {
                let mut visits = Vec::new();
                waiting.recv_many(&mut visits, MAX_REPORTED_VISITS).await;
                unanswered.insert(ReportVisitsRequest {
                    report_id: rand::random::<[u8; 16]>().into(),
                    visits,
                })
            }
        };
        self.service()
            .await?
            .report_visits(report.clone())
            .await
            .answer_of(Service::TrafficInformation)?;
        *unanswered = None;
        Ok(if waiting.len() < MAX_REPORTED_VISITS {
            Next::After(REPORT_INTERVAL)
        } else {
            Next::Now
        })
    }
}
