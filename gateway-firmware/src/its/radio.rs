//! The link to one radio unit. Each vehicle in its zone gets a task.

use std::{collections::HashMap, time::Duration};

use tokio::{
    sync::mpsc,
    task::JoinSet,
    time::{MissedTickBehavior, interval, timeout},
};
use tracing::Instrument;
use wayside_proto::toll_clearing::v1::RadioState;
use wayside_rc004::{
    Application, Port,
    lpp::{ENVELOPE, LinkId, Primitive},
    roadside::{self, Transaction},
};
use wayside_runtime::Tasks;

use crate::{
    Link,
    connection::{Complaints, Connection, Incoming, LINK_SILENCE, Sender},
    health::Health,
    lane::MAX_VEHICLES,
};

const PULSE: Duration = Duration::from_secs(1);
/// A vehicle at 100 km/h is in a zone for most of a second.
const BROADCAST_INTERVAL: Duration = Duration::from_millis(250);
const ROUND_TRIP: Duration = Duration::from_secs(2);
/// A unit speaks only when it is spoken to, so one that fills this is cut off.
const QUEUED_MESSAGES: usize = 16;

/// What a radio is there for.
pub(super) trait Purpose: Send + 'static {
    fn serve(
        &self,
        unit: Unit,
        ports: Vec<Port>,
    ) -> impl Future<Output = anyhow::Result<()>> + Send + 'static;

    /// What keeps it from its work.
    fn defect(&self) -> Option<String> {
        None
    }

    /// One round of push commands for every unit in the zone.
    fn broadcasts(&mut self) -> Vec<Vec<u8>> {
        Vec::new()
    }
}

/// One vehicle's connection. Dropping it releases the vehicle.
pub(super) struct Unit {
    id: LinkId,
    radio: Sender,
    /// It is closed when the vehicle has gone.
    pub(super) incoming: mpsc::Receiver<(Port, Vec<u8>)>,
}

impl Unit {
    pub(super) fn raise_barrier(&self) {
        self.send_if_there(Primitive::RaiseBarrier(self.id));
    }

    /// After the radio has been dialled again, the same number may be another vehicle's.
    fn send_if_there(&self, primitive: Primitive) {
        if !self.incoming.is_closed() {
            self.radio.send(primitive);
        }
    }
}

impl Drop for Unit {
    fn drop(&mut self) {
        self.send_if_there(Primitive::Disconnected(self.id));
    }
}

impl roadside::Link for Unit {
    async fn send(
        &mut self,
        port: Port,
        transaction: Transaction,
        bytes: Vec<u8>,
    ) -> roadside::Result<()> {
        self.send_if_there(Primitive::Data(self.id, port, transaction, bytes.into()));
        Ok(())
    }

    async fn receive(&mut self, extra: Duration) -> roadside::Result<(Port, Vec<u8>)> {
        timeout(ROUND_TRIP + extra, self.incoming.recv())
            .await
            .map_err(|_| roadside::Error::Silent)?
            .ok_or(roadside::Error::Gone)
    }
}

struct Radio<P> {
    connection: Connection,
    purpose: P,
    health: Health,
    units: HashMap<LinkId, mpsc::Sender<(Port, Vec<u8>)>>,
    visits: JoinSet<anyhow::Result<()>>,
    complaints: Complaints,
}

/// Any procedure can be cut off at any message, so a stop need not wait for one.
pub(super) fn start(link: &Link, purpose: impl Purpose, health: &Health, tasks: &mut Tasks) {
    let (connection, stopping) =
        (Connection::start(link.clone(), ENVELOPE, LINK_SILENCE, tasks), tasks.stopping());
    let radio = Radio {
        connection,
        purpose,
        health: health.clone(),
        units: HashMap::new(),
        visits: JoinSet::new(),
        complaints: Complaints::new(),
    };
    let run = async move { stopping.run_until_cancelled(radio.run()).await.unwrap_or(Ok(())) };
    tasks.spawn("an ITS radio", run.instrument(tracing::warn_span!("its", %link)));
}

impl<P: Purpose> Radio<P> {
    async fn run(mut self) -> anyhow::Result<()> {
        let [mut pulse, mut round] = [PULSE, BROADCAST_INTERVAL].map(interval);
        [&mut pulse, &mut round]
            .into_iter()
            .for_each(|it| it.set_missed_tick_behavior(MissedTickBehavior::Delay));
        loop {
            tokio::select! {
                _ = pulse.tick() => self.beacon(),
                _ = round.tick() => for bytes in self.purpose.broadcasts() {
                    self.connection.send(Primitive::Broadcast(Application::Push.port(), bytes.into()));
                },
                Some(ended) = self.visits.join_next() => {
                    self.units.retain(|_, unit| !unit.is_closed());
                    if let Err(error) = ended? {
                        self.complaints.warn(format_args!("{error:#}"));
                    }
                }
                incoming = self.connection.next() => match incoming? {
                    Incoming::Opened => self.beacon(),
                    Incoming::Closed(cause) => {
                        self.units.clear();
                        self.health.set_radio(&self.connection.link, RadioState::Down, cause);
                    }
                    Incoming::Packet(packet) => match Primitive::from_packet(&packet) {
                        Ok(primitive) => primitive.into_iter().for_each(|it| self.receive(it)),
                        Err(error) => self.complaints.warn(format_args!("malformed primitive: {error}")),
                    },
                },
            }
        }
    }

    fn beacon(&self) {
        self.connection.send(Primitive::Beacon(self.purpose.defect().is_none()));
    }

    fn receive(&mut self, primitive: Primitive) {
        match primitive {
            Primitive::Heartbeat => {
                let defect = self.purpose.defect();
                let state = if defect.is_some() { RadioState::Idle } else { RadioState::Working };
                self.health.set_radio(&self.connection.link, state, defect.unwrap_or_default());
            }
            Primitive::Connected(id, _) if self.visits.len() >= MAX_VEHICLES => {
                self.complaints
                    .warn(format_args!("{MAX_VEHICLES} vehicles are in the zone already"));
                self.connection.send(Primitive::Disconnected(id));
            }
            Primitive::Connected(id, ports) => {
                let (sender, incoming) = mpsc::channel(QUEUED_MESSAGES);
                self.units.insert(id, sender);
                self.visits.spawn(
                    self.purpose
                        .serve(Unit { id, radio: self.connection.sender(), incoming }, ports),
                );
            }
            Primitive::Data(id, port, _, data) => {
                if self.units.get(&id).is_some_and(|unit| unit.try_send((port, data.0)).is_err()) {
                    self.units.remove(&id);
                    self.connection.send(Primitive::Disconnected(id));
                }
            }
            Primitive::Disconnected(id) => drop(self.units.remove(&id)),
            Primitive::Beacon(_) | Primitive::Broadcast(..) | Primitive::RaiseBarrier(_) => {}
        }
    }
}
