//! The link to a desk's radio or reader: its beacon, and its health.

use std::time::Duration;

use jiff::Timestamp;
use tokio::time::{Interval, MissedTickBehavior, interval};
use wayside_dsrc::link::{ENVELOPE, Message};
use wayside_proto::toll_clearing::v1::RadioState;
use wayside_runtime::Tasks;

use crate::{
    Link,
    connection::{Connection, Incoming, LINK_SILENCE},
    health::Health,
};

/// Makes the frame of a beacon from its id and the Unix time.
type Beacon = fn(u32, u32) -> Vec<u8>;

pub(super) struct Line {
    connection: Connection,
    health: Health,
    /// `None` while the beacon is off. An empty one is still sent, for the heartbeat that answers it.
    beacon: Option<(Beacon, u32)>,
    beacon_due: Interval,
}

impl Line {
    pub(super) fn start(link: &Link, health: &Health, tasks: &mut Tasks) -> Self {
        let connection = Connection::start(link.clone(), ENVELOPE, LINK_SILENCE, tasks);
        let mut beacon_due = interval(Duration::from_secs(1));
        beacon_due.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self { connection, health: health.clone(), beacon: None, beacon_due }
    }

    /// A beacon gets an id that no unit has seen, so that one which was just released answers.
    pub(super) fn set_beacon(&mut self, beacon: Option<Beacon>) {
        self.beacon = beacon.map(|beacon| (beacon, rand::random()));
        self.send_beacon();
    }

    pub(super) fn send(&self, message: Message) {
        self.connection.send(message);
    }

    /// Nothing is lost if the future is dropped.
    pub(super) async fn hear(&mut self) -> anyhow::Result<Message> {
        loop {
            let incoming = tokio::select! {
                incoming = self.connection.next() => incoming?,
                _ = self.beacon_due.tick() => Incoming::Opened,
            };
            match incoming {
                Incoming::Opened => self.send_beacon(),
                Incoming::Closed(cause) => {
                    self.health.set_radio(&self.connection.link, RadioState::Down, cause);
                }
                Incoming::Packet(packet) => {
                    if self.health.set_radio(&self.connection.link, RadioState::Working, "") {
                        tracing::info!("the desk is ready");
                    }
                    if let Some(message) = Message::from_packet(packet) {
                        return Ok(message);
                    }
                }
            }
        }
    }

    /// Waits for `work`, and keeps the link alive.
    pub(super) async fn meanwhile<T>(
        &mut self,
        work: impl Future<Output = T>,
    ) -> anyhow::Result<T> {
        let mut work = std::pin::pin!(work);
        loop {
            tokio::select! {
                done = &mut work => return Ok(done),
                message = self.hear() => drop(message?),
            }
        }
    }

    fn send_beacon(&self) {
        let time = Timestamp::now().as_second().try_into().unwrap_or(0);
        self.send(Message::Beacon(
            self.beacon.map(|(beacon, id)| beacon(id, time)).unwrap_or_default(),
        ));
    }
}
