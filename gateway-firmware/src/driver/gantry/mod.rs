//! The driver for an RSU of the 2019 gantry interface. This is the RSU as a whole:
//! starting it, its heartbeats, and the vehicles that it has in hand.

mod late;
mod outcome;
#[cfg(test)]
mod tests;
mod vehicle;

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use tokio::time::Instant;
use wayside_dsrc::{Address, DecodeError, envelope::Packet};
use wayside_gantry::{Frame, Heartbeat, Initialise, Message, Outcome, Sequencer};
use wayside_proto::passage::Passage;

use self::{late::Late, vehicle::Session};
use super::{Driver, Output};
use crate::{
    Tuning,
    lane::{Lane, Now},
    spool::IntentId,
};

/// How long the RSU may take over any one step.
const STEP_LIMIT: Duration = Duration::from_secs(10);
const BST_INTERVAL_MS: u8 = 10;

pub(super) struct GantryDriver {
    lane: Lane,
    power: u8,
    channel: u8,
    rsu: Rsu,
    closed: bool,
    sequencer: Sequencer,
    sessions: BTreeMap<Address, Session>,
    late: BTreeMap<Address, Late>,
    /// How many antennas work, and of how many, at the last heartbeat.
    antennas: (usize, usize),
    /// The outcomes that were acknowledged last, in case the RSU missed that.
    settled: VecDeque<Outcome>,
    outputs: VecDeque<Output>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Rsu {
    Unreachable,
    /// Its antenna may be on or off.
    Unknown,
    Off,
    /// C0 was sent at this instant.
    Starting(Instant),
    Running,
    /// Its B0 came at this instant, with this status.
    Faulty(Instant, u8),
}

impl GantryDriver {
    /// The outcomes of `intents` are awaited as if the gateway had never stopped.
    pub(super) fn new(lane: Lane, tuning: &Tuning, intents: Vec<(IntentId, Passage)>) -> Self {
        let sessions =
            intents.into_iter().map(|(id, passage)| (id.address, Session::resumed(passage)));
        Self {
            lane,
            power: tuning.rsu_power,
            channel: tuning.rsu_channel,
            rsu: Rsu::Unreachable,
            closed: false,
            sequencer: Sequencer::default(),
            sessions: sessions.collect(),
            late: BTreeMap::new(),
            antennas: (0, 0),
            settled: VecDeque::new(),
            outputs: VecDeque::new(),
        }
    }

    fn send(&mut self, message: Message) {
        self.outputs.push_back(Output::Send(self.sequencer.frame(message).into()));
    }

    fn switch_off(&mut self) {
        if !matches!(self.rsu, Rsu::Unreachable | Rsu::Off) {
            self.rsu = Rsu::Off;
            self.send(Message::Antenna { on: false });
        }
    }
}

impl Driver for GantryDriver {
    fn set_connected(&mut self, now: Now<'_>, connected: bool) {
        self.rsu = if connected { Rsu::Unknown } else { Rsu::Unreachable };
        // An RSU keeps an outcome until it is acknowledged, so time runs only while it can tell.
        let deadline = connected.then_some(now.instant + STEP_LIMIT);
        self.sessions.values_mut().for_each(|session| session.await_outcome_until(deadline));
        self.late.values_mut().for_each(|late| late.set_connected(now, connected));
    }

    fn pulse(&mut self, now: Now<'_>) -> Result<(), String> {
        let site = match self.lane.open(now) {
            Ok((site, _)) => site,
            Err(closed) => {
                self.switch_off();
                return Err(closed.to_string());
            }
        };
        match self.rsu {
            Rsu::Running if matches!(self.antennas, (0, 1..)) => {
                return Err("none of the RSU's antennas works".into());
            }
            Rsu::Running => return Ok(()),
            Rsu::Faulty(since, status) if now.instant < since + STEP_LIMIT => {
                return Err(format!("the RSU reports status {status:02X}"));
            }
            Rsu::Unreachable => {}
            Rsu::Starting(since) if now.instant < since + STEP_LIMIT => {}
            Rsu::Unknown | Rsu::Off | Rsu::Starting(_) | Rsu::Faulty(..) => {
                self.rsu = Rsu::Starting(now.instant);
                self.send(Message::Initialise(Initialise {
                    unix_time: now.unix_time(),
                    local_time: site.time_zone.to_datetime(now.time).into(),
                    mode: Initialise::SECTION_MODE,
                    bst_interval_ms: BST_INTERVAL_MS,
                    power: self.power,
                    channel: self.channel,
                    gantry: site.station,
                    row: self.lane.number,
                }));
            }
        }
        Err("the RSU has not answered its initialisation".into())
    }

    fn defect(&self) -> Option<String> {
        let (working, all) = self.antennas;
        (working < all).then(|| format!("only {working} of the RSU's {all} antennas work"))
    }

    fn receive(&mut self, now: Now<'_>, packet: Packet) -> Result<(), DecodeError> {
        // Even one that cannot be read, or the RSU takes its controller for dead.
        if packet.payload.starts_with(&[Heartbeat::CODE]) {
            self.send(Message::HeartbeatReply { status: 0 });
        }
        match Frame::from_packet(&packet)?.message {
            Message::Status(status) => {
                self.rsu = match self.rsu {
                    _ if status.status != 0 => Rsu::Faulty(now.instant, status.status),
                    Rsu::Starting(_) => Rsu::Running,
                    // Unasked, it means that the RSU has restarted.
                    _ => Rsu::Unknown,
                };
                // An earlier run may have switched it off, and C0 need not undo that.
                if self.rsu == Rsu::Running {
                    self.send(Message::Antenna { on: true });
                }
            }
            Message::Heartbeat(beat) => {
                self.antennas = (beat.working_antennas.into(), beat.antennas.len())
            }
            Message::ObuSeen(seen) => self.seen(now, seen),
            Message::Vehicle(vehicle) => self.read(now, vehicle),
            Message::Outcome(outcome) => self.charged(now, outcome),
            _ => {}
        }
        Ok(())
    }

    fn resume(&mut self, now: Now<'_>, address: Address, answer: bool) {
        self.go_on(now, address, answer);
    }

    fn deadline(&self) -> Option<Instant> {
        let late = self.late.values().filter_map(|late| late.due);
        self.sessions.values().filter_map(Session::deadline).chain(late).min()
    }

    fn expire(&mut self, now: Now<'_>) {
        let is_overdue =
            |_: &_, it: &mut Session| it.deadline().is_some_and(|due| due <= now.instant);
        for (address, session) in Vec::from_iter(self.sessions.extract_if(.., is_overdue)) {
            self.give_up(now, address, session);
        }
        self.attend_to_late(now);
    }

    fn close(&mut self) {
        self.closed = true;
        self.switch_off();
    }

    fn is_idle(&self) -> bool {
        // An intent is on the disk, and the next start takes it up.
        let can_wait = |session: &Session| matches!(session, Session::Charging(_, None));
        self.sessions.values().all(can_wait)
    }

    fn poll(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }
}
