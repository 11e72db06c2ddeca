//! The air under an antenna, and the OBUs in it.

use std::{io, time::Duration};

use tokio::{
    net::TcpStream,
    sync::{broadcast, mpsc, watch},
    time::{Instant, Interval, MissedTickBehavior, interval, sleep},
};
use wayside_dsrc::link::{self, Message};
use wayside_etc::{Frame, Mmi, Tac, TacPara, onboard::Event};

use crate::{Obu, Wire};

const BEACON_INTERVAL: Duration = Duration::from_millis(100);
/// No.35 4.2.2 asks for at least 300 ms. More forgives a busy machine.
pub(crate) const OBU_PATIENCE: Duration = Duration::from_secs(2);
/// Frames beyond this are lost, as they would be on a crowded channel.
const QUEUED_FRAMES: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    ToObu,
    FromObu,
}

/// What becomes of a frame that an OBU sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reception {
    Heard,
    Lost,
    HeardTwice,
    /// It is lost, and the vehicle is out of the zone.
    Gone,
}

impl Reception {
    /// `None` once the vehicle has gone.
    pub(crate) fn copies(self) -> Option<usize> {
        match self {
            Self::Heard => Some(1),
            Self::Lost => Some(0),
            Self::HeardTwice => Some(2),
            Self::Gone => None,
        }
    }
}

/// One drive through a radio's zone, as the vehicle saw it.
#[derive(Debug, Default)]
pub struct Pass {
    pub frames: Vec<(Direction, Vec<u8>)>,
    /// Every transaction that the OBU signed.
    pub signed: Vec<(TacPara, Tac)>,
    /// What the driver was told, if anything.
    pub signal: Option<Mmi>,
}

#[derive(Clone)]
pub(crate) struct Zone {
    /// Empty while the antenna is silent.
    pub(crate) beacon: watch::Sender<Vec<u8>>,
    downlink: broadcast::Sender<Vec<u8>>,
    uplink: mpsc::Sender<Vec<u8>>,
    /// The field of a proximity reader.
    pub(crate) to_card: broadcast::Sender<Message>,
    pub(crate) from_card: broadcast::Sender<Message>,
}

/// What one OBU hears.
pub(crate) struct Ear {
    beacon: watch::Receiver<Vec<u8>>,
    beacon_due: Interval,
    downlink: broadcast::Receiver<Vec<u8>>,
}

impl Ear {
    pub(crate) async fn next(&mut self) -> Vec<u8> {
        loop {
            let frame = tokio::select! {
                biased;
                Ok(frame) = self.downlink.recv() => frame,
                _ = self.beacon_due.tick() => self.beacon.borrow().clone(),
            };
            if !frame.is_empty() {
                return frame;
            }
        }
    }
}

impl Zone {
    /// The zone, and what its antenna receives.
    pub(crate) fn new() -> (Self, mpsc::Receiver<Vec<u8>>) {
        let (uplink, received) = mpsc::channel(QUEUED_FRAMES);
        let (beacon, downlink) = (watch::Sender::default(), broadcast::Sender::new(QUEUED_FRAMES));
        let [to_card, from_card] = [(); 2].map(|()| broadcast::Sender::new(QUEUED_FRAMES));
        (Self { beacon, downlink, uplink, to_card, from_card }, received)
    }

    /// An empty zone hears nothing.
    pub(crate) fn transmit(&self, frame: Vec<u8>) {
        self.downlink.send(frame).ok();
    }

    pub(crate) fn answer(&self, frame: Vec<u8>) {
        self.uplink.try_send(frame).ok();
    }

    pub(crate) async fn pass(
        &self,
        obu: &mut Obu,
        dwell: Duration,
        reception: impl Fn(usize) -> Reception,
    ) -> Pass {
        let (mut pass, mut ear) = (Pass::default(), self.ear());
        let mut leaves = std::pin::pin!(sleep(dwell));
        let (mut last_heard, mut sent, mut in_zone) = (Instant::now(), 0, true);
        while in_zone {
            let bytes = tokio::select! {
                biased;
                () = &mut leaves => break,
                bytes = ear.next() => bytes,
            };
            let Ok(frame) = Frame::decode(&bytes, None) else { continue };
            if last_heard.elapsed() > OBU_PATIENCE {
                obu.sleep();
            }
            let answer = obu.receive(&frame);
            if answer.is_some() || frame.address == obu.address() {
                last_heard = Instant::now();
                pass.frames.push((Direction::ToObu, bytes));
            }
            if let Some(answer) = answer.map(|answer| answer.encode()) {
                let copies = reception(sent).copies();
                (0..copies.unwrap_or(0)).for_each(|_| self.answer(answer.clone()));
                in_zone = copies.is_some();
                sent += 1;
                pass.frames.push((Direction::FromObu, answer));
            }
            for event in obu.take_events() {
                match event {
                    Event::Signed(transaction, tac) => pass.signed.push((transaction, tac)),
                    Event::Signalled(signal) => pass.signal = Some(signal),
                    Event::Released => in_zone = false,
                }
            }
        }
        obu.sleep();
        pass
    }

    /// Keeps someone else's OBU in the zone for as long as it stays connected.
    pub(crate) async fn host(self, stream: TcpStream) -> io::Result<()> {
        stream.set_nodelay(true)?;
        let (mut wire, mut ear) = (Wire::new(stream, link::ENVELOPE), self.ear());
        loop {
            tokio::select! {
                frame = ear.next() => wire.send(Message::Air(frame)).await?,
                packet = wire.receive() => {
                    if let Some(Message::Air(frame)) = Message::from_packet(packet?) {
                        self.answer(frame);
                    }
                }
            }
        }
    }

    pub(crate) fn ear(&self) -> Ear {
        let mut beacon_due = interval(BEACON_INTERVAL);
        beacon_due.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Ear { beacon: self.beacon.subscribe(), beacon_due, downlink: self.downlink.subscribe() }
    }
}
