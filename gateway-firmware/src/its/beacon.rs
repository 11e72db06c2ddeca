//! An information beacon (ITS OBU 6.2.1): it pushes bulletins to each vehicle, and reads its probe data.

use std::sync::Arc;

use jiff::Timestamp;
use wayside_proto::traffic_information::v1::{self as wire, BeaconVisit, DeliveryOutcome};
use wayside_rc004::{
    Application, Port,
    its::{
        bulletin::{Bulletin, Priority},
        probe,
    },
    push::Timing,
    roadside::{self, Carousel, Delivery, Vehicle},
    secure::Context,
};

use super::{
    board::Board,
    radio::{Purpose, Unit},
};

pub(super) struct Beacon {
    site: String,
    board: Arc<Board>,
    carousel: Carousel,
}

impl Beacon {
    pub(super) fn new(site: &str, board: Arc<Board>) -> Self {
        Self { site: site.into(), board, carousel: Carousel::new(rand::random()) }
    }
}

impl Purpose for Beacon {
    fn serve(
        &self,
        unit: Unit,
        ports: Vec<Port>,
    ) -> impl Future<Output = anyhow::Result<()>> + Send + 'static {
        serve(self.board.clone(), self.site.clone(), Vehicle::new(unit, ports))
    }

    fn defect(&self) -> Option<String> {
        match &self.board.state().sites {
            None => Some("no bulletins have been fetched".into()),
            Some(sites) => (!sites.contains(&self.site))
                .then(|| format!("{} is no beacon of this gateway", self.site)),
        }
    }

    fn broadcasts(&mut self) -> Vec<Vec<u8>> {
        let bulletins = self.board.state().in_force(&self.site, true, Timestamp::now());
        self.carousel.set(bulletins.iter().filter_map(|it| it.parts.first()).map(Into::into));
        self.carousel.round().collect()
    }
}

/// The vehicle may leave at any moment, so what is urgent goes first, and general information after the probe data.
async fn serve(board: Arc<Board>, site: String, mut vehicle: Vehicle<Unit>) -> anyhow::Result<()> {
    let now = Timestamp::now();
    let (identity, bulletins) = {
        let state = board.state();
        (state.identity.clone(), state.in_force(&site, false, now))
    };
    // Without a session it still gets its bulletins, on the normal port. But only a certified unit's history is believed.
    let is_certified = match identity {
        Some(identity) => vehicle.secure(&identity, Context::default(), now).await.is_ok(),
        None => false,
    };
    let (urgent, general): (Vec<_>, Vec<_>) =
        bulletins.into_iter().partition(|it| it.priority > Priority::General);
    let mut pusher = Pusher { vehicle, next_push_id: 0, is_there: true, deliveries: Vec::new() };
    let announced = pusher.announce(&urgent).await;
    pusher.deliver(&urgent).await;
    for it in pusher
        .deliveries
        .iter_mut()
        .filter(|it| it.outcome() == DeliveryOutcome::Failed && announced.contains(&it.bulletin_id))
    {
        it.set_outcome(DeliveryOutcome::Reduced);
    }
    let fixes = if pusher.is_there && is_certified {
        pusher.vehicle.read_probe().await.unwrap_or_default()
    } else {
        Vec::new()
    };
    pusher.deliver(&general).await;
    if fixes.is_empty() && pusher.deliveries.is_empty() {
        return Ok(());
    }
    board.record(BeaconVisit { site, deliveries: pusher.deliveries, probe: probe::encode(&fixes) })
}

struct Pusher {
    vehicle: Vehicle<Unit>,
    next_push_id: u8,
    is_there: bool,
    deliveries: Vec<wire::Delivery>,
}

impl Pusher {
    /// Sends the headlines to a unit that can replace them later. Returns the ids of those that it has confirmed.
    async fn announce(&mut self, bulletins: &[Arc<Bulletin>]) -> Vec<u32> {
        let mut announced = Vec::new();
        for headline in bulletins.iter().filter_map(|it| it.headline()) {
            let knows_format = self
                .vehicle
                .push_client()
                .await
                .is_ok_and(|it| it.content_types.0.contains(&Bulletin::content_type()));
            if !knows_format || self.push(&headline).await != Ok(DeliveryOutcome::Delivered) {
                break;
            }
            announced.push(headline.id);
        }
        announced
    }

    async fn deliver(&mut self, bulletins: &[Arc<Bulletin>]) {
        for bulletin in bulletins {
            let outcome = match self.push(bulletin).await {
                Ok(outcome) => outcome,
                Err(roadside::Error::Denied { .. }) => DeliveryOutcome::Unfit,
                Err(_) => {
                    self.is_there = false;
                    DeliveryOutcome::Failed
                }
            };
            self.deliveries
                .push(wire::Delivery { bulletin_id: bulletin.id, outcome: outcome.into() });
        }
    }

    async fn push(&mut self, bulletin: &Bulletin) -> roadside::Result<DeliveryOutcome> {
        if !self.is_there {
            return Err(roadside::Error::Gone);
        } else if !self.vehicle.has(Application::Push) {
            return Ok(DeliveryOutcome::Unfit);
        }
        let (items, is_whole) = bulletin.fit(&self.vehicle.push_client().await?);
        for item in &items {
            self.next_push_id = self.next_push_id.wrapping_add(1);
            self.vehicle
                .push(
                    item,
                    Delivery {
                        push_id: self.next_push_id,
                        confirm: Some(Timing::Transferred),
                        ..Delivery::default()
                    },
                )
                .await?;
        }
        Ok(match (is_whole, items.is_empty()) {
            (_, true) => DeliveryOutcome::Unfit,
            (true, _) => DeliveryOutcome::Delivered,
            (false, _) => DeliveryOutcome::Reduced,
        })
    }
}
