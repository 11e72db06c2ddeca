//! The transactions of one radio, for many vehicles at once. A lane has no socket
//! and reads no clock: it is told what happened and when, and asked what to do.

mod terminal;
#[cfg(test)]
pub(crate) mod tests;

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use jiff::Timestamp;
use tokio::time::Instant;
use wayside_dsrc::{Address, Bst, Control, DecodeError, EventReport, SequenceBit, Vst};
use wayside_etc::{
    Frame, Mmi, Request, Response, TApdu, TacPara, TransactionType, VehicleClass,
    roadside::{self, Announced, Charging, Reading, TransactionError},
};
use wayside_proto::passage::Passage;

pub(crate) use self::terminal::Terminal;
use crate::state::{Closed, RoadsideState};

/// Far more than fit under a gantry. Only a faulty or hostile radio reaches it.
const MAX_VEHICLES: usize = 256;
const SENDS_PER_COMMAND: u8 = 3;
/// The last wait for a TAC. The OBU may have signed, and a stalled link may yet deliver.
const LATE_PROOF: Duration = Duration::from_secs(2);

/// The world at the moment of a call.
#[derive(Clone, Copy)]
pub(crate) struct Now<'a> {
    pub(crate) instant: Instant,
    pub(crate) time: Timestamp,
    pub(crate) state: &'a RoadsideState,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Output {
    Transmit(Frame),
    /// Make this durable, and then call [`Lane::stored`].
    Store(Address, Passage),
    /// A vehicle goes uncharged.
    Failed(Failure),
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Failure {
    #[error(transparent)]
    Transaction(#[from] TransactionError),
    #[error("the site is closed: {0}")]
    Closed(#[from] Closed),
    #[error("no keys are leased for the OBU's issuer and key version")]
    NoKeys,
    #[error("the tariff has no price for class {0}")]
    NoPrice(VehicleClass),
    #[error("the passage could not be stored")]
    NotStored,
    #[error("the OBU stopped answering")]
    Silent,
    #[error("{MAX_VEHICLES} vehicles are in the zone already")]
    Crowded,
}

pub(crate) struct Lane {
    site: String,
    terminal: Terminal,
    response_timeout: Duration,
    /// The last one sent, which says how to read a VST.
    bst: Option<Bst>,
    closed: bool,
    sessions: BTreeMap<Address, Session>,
    outputs: VecDeque<Output>,
}

struct Session {
    /// Tells a repeated VST from a new beginning.
    rnd_obe: Option<[u8; 8]>,
    /// Of the last command.
    bit: SequenceBit,
    step: Step,
    unanswered: Option<Unanswered>,
}

enum Step {
    Reading(Reading),
    Charging(Charging, Timestamp),
    Storing,
    Signalling,
}

struct Unanswered {
    frame: Frame,
    deadline: Instant,
    sends: u8,
}

impl Lane {
    pub(crate) fn new(site: String, terminal: Terminal, response_timeout: Duration) -> Self {
        Self {
            site,
            terminal,
            response_timeout,
            bst: None,
            closed: false,
            sessions: BTreeMap::new(),
            outputs: VecDeque::new(),
        }
    }

    /// What the radio should be broadcasting, or why it should be silent.
    pub(crate) fn beacon(&mut self, now: Now<'_>) -> Result<Frame, Closed> {
        let (site, _) = now.state.open(&self.site, now.time)?;
        let unix_time = now.time.as_second().try_into().unwrap_or(0);
        let bst = self.bst.insert(roadside::bst(site.station.into(), unix_time)).clone();
        Ok(Frame::new(Address::BROADCAST, Control::Broadcast, TApdu::Bst(bst)))
    }

    /// Handles a frame from the air. One that is late or repeated is ignored.
    pub(crate) fn receive(&mut self, now: Now<'_>, bytes: &[u8]) -> Result<(), DecodeError> {
        let Frame { address, control, apdus } = Frame::decode(bytes, self.bst.as_ref())?;
        match (control, apdus.into_iter().next()) {
            _ if address == Address::BROADCAST => {}
            (Control::Uplink, Some(TApdu::Vst(vst))) => self.announced(now, address, &vst),
            (Control::Response { to, .. }, Some(TApdu::ActionResponse(response))) => {
                self.answered(now, address, to, response);
            }
            _ => {}
        }
        Ok(())
    }

    /// Only from here is a driver ever told that all is well.
    pub(crate) fn stored(&mut self, now: Now<'_>, address: Address, durable: bool) {
        if let Some(Session { rnd_obe, bit, .. }) = self.sessions.remove(&address) {
            let signal = (Step::Signalling, roadside::set_mmi(Mmi::OK));
            let next = durable.then_some(signal).ok_or(Failure::NotStored);
            self.command(now, address, rnd_obe, bit.next(), next);
        }
    }

    /// Repeats the commands whose answers are overdue, and gives up on silent OBUs.
    pub(crate) fn expire(&mut self, now: Now<'_>) {
        self.sessions.retain(|&address, session| match &mut session.unanswered {
            Some(command)
                if command.deadline <= now.instant && command.sends < SENDS_PER_COMMAND =>
            {
                command.sends += 1;
                let last_chance = command.sends == SENDS_PER_COMMAND
                    && matches!(session.step, Step::Charging(..));
                let extra = if last_chance { LATE_PROOF } else { Duration::ZERO };
                command.deadline = now.instant + self.response_timeout + extra;
                self.outputs.push_back(Output::Transmit(command.frame.clone()));
                true
            }
            Some(command) if command.deadline <= now.instant => {
                self.outputs.push_back(match session.step {
                    // Released, or it would answer the next beacon and sign again.
                    Step::Signalling => release(address),
                    _ => Output::Failed(Failure::Silent),
                });
                false
            }
            _ => true,
        });
    }

    /// When [`Lane::expire`] is next due.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.sessions
            .values()
            .filter_map(|session| Some(session.unanswered.as_ref()?.deadline))
            .min()
    }

    pub(crate) fn poll(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// Finishes the transactions that have begun, and begins no more.
    pub(crate) fn close(&mut self) {
        self.closed = true;
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.sessions.is_empty()
    }

    fn announced(&mut self, now: Now<'_>, address: Address, vst: &Vst) {
        match self.sessions.get(&address) {
            _ if self.closed => return,
            Some(Session { step: Step::Storing, .. }) => return,
            Some(session) if session.rnd_obe == vst.rnd_obe => return,
            None if self.sessions.len() >= MAX_VEHICLES => {
                return self.outputs.push_back(Output::Failed(Failure::Crowded));
            }
            _ => {}
        }
        let next = self.get_toll_data(now, vst);
        self.command(now, address, vst.rnd_obe, SequenceBit::default(), next);
    }

    fn answered(&mut self, now: Now<'_>, address: Address, to: SequenceBit, response: Response) {
        let awaited =
            |_: &Address, session: &mut Session| session.bit == to && session.unanswered.is_some();
        let Some((_, session)) = self.sessions.extract_if(address..=address, awaited).next() else {
            return;
        };
        let Session { rnd_obe, bit, step, .. } = session;
        let next = match step {
            Step::Reading(reading) => self.set_toll_data(now, reading, response),
            Step::Charging(charging, passed_at) => match charging.answered(response) {
                Ok(proof) => {
                    self.sessions.insert(
                        address,
                        Session { rnd_obe, bit, step: Step::Storing, unanswered: None },
                    );
                    return self
                        .outputs
                        .push_back(Output::Store(address, Passage { proof, passed_at }));
                }
                Err(error) => Err(error.into()),
            },
            Step::Storing | Step::Signalling => return self.outputs.push_back(release(address)),
        };
        self.command(now, address, rnd_obe, bit.next(), next);
    }

    fn get_toll_data(&self, now: Now<'_>, vst: &Vst) -> Result<(Step, Request), Failure> {
        let (_, lease) = now.state.open(&self.site, now.time)?;
        let announced = Announced::new(vst)?;
        let keys = lease.keys_for(&announced.contract).ok_or(Failure::NoKeys)?;
        let (reading, request) = announced.get_toll_data(&keys);
        Ok((Step::Reading(reading), request))
    }

    fn set_toll_data(
        &self,
        now: Now<'_>,
        reading: Reading,
        response: Response,
    ) -> Result<(Step, Request), Failure> {
        let read = reading.answered(response)?;
        let (site, _) = now.state.open(&self.site, now.time)?;
        // In whole seconds, as the OBU signs it, so that clearing prices the same instant.
        let passed_at = Timestamp::from_second(now.time.as_second()).unwrap_or(now.time);
        let class = read.vehicle.class;
        let amount_minor = site.amount_minor(class, passed_at).ok_or(Failure::NoPrice(class))?;
        let (terminal, terminal_serial) = self.terminal.next();
        let transaction = TacPara {
            amount_minor,
            transaction_type: TransactionType::FREE_FLOW,
            terminal,
            terminal_serial,
            time: site.time_zone.to_datetime(passed_at).into(),
            station: site.station,
        };
        let (charging, request) = read.set_toll_data(transaction, rand::random());
        Ok((Step::Charging(charging, passed_at), request))
    }

    /// Sends the next step's command or, after a failure, the error signal.
    fn command(
        &mut self,
        now: Now<'_>,
        address: Address,
        rnd_obe: Option<[u8; 8]>,
        bit: SequenceBit,
        next: Result<(Step, Request), Failure>,
    ) {
        let (step, request) = next.unwrap_or_else(|failure| {
            self.outputs.push_back(Output::Failed(failure));
            (Step::Signalling, roadside::set_mmi(Mmi::ERROR))
        });
        let frame = Frame::new(address, Control::Command(bit), TApdu::ActionRequest(request));
        self.outputs.push_back(Output::Transmit(frame.clone()));
        let unanswered =
            Some(Unanswered { frame, deadline: now.instant + self.response_timeout, sends: 1 });
        self.sessions.insert(address, Session { rnd_obe, bit, step, unanswered });
    }
}

fn release(address: Address) -> Output {
    Output::Transmit(Frame::new(
        address,
        Control::Downlink,
        TApdu::EventReport(EventReport::release()),
    ))
}
