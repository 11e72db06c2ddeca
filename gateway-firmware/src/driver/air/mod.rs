//! The driver for a radio that hands over air frames. It keeps a link to each OBU in
//! the zone: sequence bits, retries, and the signal to the driver.

#[cfg(test)]
mod tests;
mod transaction;

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use tokio::time::Instant;
use wayside_dsrc::{
    Address, Control, DecodeError, EventReport, ObuStatus, SequenceBit, Vst, envelope::Packet,
    link::Message,
};
use wayside_etc::{Frame, Mmi, ObuId, Request, Response, TApdu, files::SystemFile, roadside};
use wayside_proto::passage::Passage;

use self::transaction::{Next, Step, Transactions};
use super::{Driver, Output, abandon};
use crate::{
    Tuning,
    lane::{Exits, Incident, Lane, MAX_VEHICLES, Now},
    spool::Record,
};

const SENDS_PER_COMMAND: u8 = 3;
/// The last wait for a TAC. The OBU may have signed, and a stalled link may yet deliver.
const LATE_PROOF: Duration = Duration::from_secs(2);

pub(super) struct AirDriver {
    transactions: Transactions,
    response_timeout: Duration,
    closed: bool,
    sessions: BTreeMap<Address, Session>,
    outputs: VecDeque<Output>,
}

struct Session {
    /// Who the OBU says that it is.
    obu: Option<ObuId>,
    /// Tells a repeated VST from a new beginning.
    rnd_obe: Option<[u8; 8]>,
    /// Of the next command.
    bit: SequenceBit,
    waiting: Waiting,
}

enum Waiting {
    LookUp(Vst),
    /// For the answer to a step's command or, without a step, to the signal.
    Answer(Option<Step>, Sent),
    /// For an exit's intent to be durable.
    Intent(Box<(Passage, Step, Request)>),
    Disk,
}

struct Sent {
    frame: Frame,
    deadline: Instant,
    count: u8,
}

impl Driver for AirDriver {
    fn set_connected(&mut self, _: Now<'_>, _: bool) {}

    fn pulse(&mut self, now: Now<'_>) -> Result<(), String> {
        for (id, intent) in self.transactions.exits.forget(now.time) {
            self.outputs.push_back(Output::Write(None, abandon(id, &intent)));
        }
        let lane = &mut self.transactions.lane;
        let beacon = lane.open(now).map(|(site, _)| {
            // An OBU ignores a beacon that has just released it, so each lane has its own.
            let beacon_id = u32::from(lane.number.wrapping_sub(1)) << 24 | u32::from(site.station);
            let bst = TApdu::Bst(roadside::bst(beacon_id, now.unix_time()));
            Frame::new(Address::BROADCAST, Control::Broadcast, bst).encode()
        });
        self.outputs
            .push_back(Output::Send(Message::Beacon(beacon.clone().unwrap_or_default()).into()));
        beacon.map(drop).map_err(|closed| closed.to_string())
    }

    fn receive(&mut self, now: Now<'_>, packet: Packet) -> Result<(), DecodeError> {
        let Some(Message::Air(bytes)) = Message::from_packet(packet) else { return Ok(()) };
        // Every BST of ours asks for the same.
        let Frame { address, control, apdus } =
            Frame::decode_first(&bytes, Some(&roadside::bst(0, 0)))?;
        match (control, apdus.into_iter().next()) {
            _ if address == Address::BROADCAST => {}
            (Control::Uplink, Some(TApdu::Vst(vst))) => self.announced(now, address, vst),
            (Control::Response { to, .. }, Some(TApdu::ActionResponse(response))) => {
                self.answered(now, address, to, response);
            }
            _ => {}
        }
        Ok(())
    }

    fn resume(&mut self, now: Now<'_>, address: Address, answer: bool) {
        let Some(mut session) = self.sessions.remove(&address) else { return };
        match std::mem::replace(&mut session.waiting, Waiting::Disk) {
            Waiting::LookUp(vst) => {
                let next = self.transactions.begin(now, &vst, answer);
                self.proceed(now, address, session, next);
            }
            Waiting::Intent(exit) if answer => {
                let (intent, step, request) = *exit;
                self.transactions.exits.begin(self.transactions.lane.exit_id(address), intent);
                self.command(now, address, session, Some(step), request);
            }
            // Only from here is a driver ever told that all is well.
            _ if answer => {
                self.transactions.exits.prove(&self.transactions.lane.exit_id(address));
                self.command(now, address, session, None, roadside::set_mmi(Mmi::OK));
            }
            _ => self.proceed(now, address, session, Err(Incident::NotStored)),
        }
    }

    fn deadline(&self) -> Option<Instant> {
        let deadline = |session: &Session| match &session.waiting {
            Waiting::Answer(_, sent) => Some(sent.deadline),
            _ => None,
        };
        self.sessions.values().filter_map(deadline).min()
    }

    fn expire(&mut self, now: Now<'_>) {
        let silent = self.sessions.extract_if(.., |_, session| match &mut session.waiting {
            Waiting::Answer(step, sent) if sent.deadline <= now.instant => {
                sent.count += 1;
                let last_chance =
                    sent.count == SENDS_PER_COMMAND && matches!(step, Some(Step::Charging { .. }));
                sent.deadline =
                    now.instant + self.response_timeout + LATE_PROOF * last_chance.into();
                if sent.count <= SENDS_PER_COMMAND {
                    self.outputs.push_back(transmit(&sent.frame));
                }
                sent.count > SENDS_PER_COMMAND
            }
            _ => false,
        });
        for (address, session) in Vec::from_iter(silent) {
            match session.waiting {
                Waiting::Answer(Some(step), _) => self.record(now, session.obu, &step.cut_short()),
                // Released, or it would answer the next beacon and sign again.
                _ => self.release(address),
            }
        }
    }

    fn close(&mut self) {
        self.closed = true;
        self.outputs.push_back(Output::Send(Message::Beacon(Vec::new()).into()));
    }

    fn is_idle(&self) -> bool {
        self.sessions.is_empty()
    }

    fn poll(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }
}

impl AirDriver {
    pub(super) fn new(lane: Lane, exits: Exits, tuning: &Tuning) -> Self {
        Self {
            transactions: Transactions::new(lane, exits, tuning),
            response_timeout: tuning.response_timeout,
            closed: false,
            sessions: BTreeMap::new(),
            outputs: VecDeque::new(),
        }
    }

    fn announced(&mut self, now: Now<'_>, address: Address, vst: Vst) {
        let obu = SystemFile::obu_of(&vst.system_file);
        match self.sessions.get(&address) {
            _ if self.closed => return,
            Some(Session {
                waiting: Waiting::LookUp(_) | Waiting::Intent(_) | Waiting::Disk,
                ..
            }) => return,
            Some(session) if session.rnd_obe == vst.rnd_obe => return,
            Some(Session {
                obu,
                waiting: Waiting::Answer(Some(step @ Step::Charging { .. }), _),
                ..
            }) => {
                self.record(now, *obu, &step.cut_short());
            }
            None if self.sessions.len() >= MAX_VEHICLES => {
                return self.record(now, obu, &Incident::Crowded);
            }
            _ => {}
        }
        if vst.status.has(ObuStatus::LOW_BATTERY) {
            self.record(now, obu, &Incident::LowBattery);
        }
        let (rnd_obe, bit) = (vst.rnd_obe, SequenceBit::default());
        self.sessions.insert(address, Session { obu, rnd_obe, bit, waiting: Waiting::LookUp(vst) });
        match obu {
            Some(obu) => self.outputs.push_back(Output::LookUp(address, obu)),
            None => self.resume(now, address, false),
        }
    }

    fn answered(&mut self, now: Now<'_>, address: Address, to: SequenceBit, response: Response) {
        let awaited = |_: &_, it: &mut Session| {
            it.bit == to.next() && matches!(it.waiting, Waiting::Answer(..))
        };
        let Some((_, mut session)) = self.sessions.extract_if(address..=address, awaited).next()
        else {
            return;
        };
        match std::mem::replace(&mut session.waiting, Waiting::Disk) {
            Waiting::Answer(Some(step), _) => {
                let next = self.transactions.advance(now, address, step, response);
                self.proceed(now, address, session, next);
            }
            _ => self.release(address),
        }
    }

    /// Takes the next step or, after an incident, records it and signals an error.
    fn proceed(
        &mut self,
        now: Now<'_>,
        address: Address,
        session: Session,
        next: Result<Next, Incident>,
    ) {
        match next {
            Ok(Next::Ask(step, request)) => {
                self.command(now, address, session, Some(step), request)
            }
            Ok(Next::AskExit(intent, step, request)) => {
                let waiting = Waiting::Intent((intent, step, request).into());
                self.sessions.insert(address, Session { waiting, ..session });
                let record = Record::Intent(self.transactions.lane.exit_id(address), intent);
                self.outputs.push_back(Output::Write(Some(address), record));
            }
            Ok(Next::Store(passage)) => {
                self.sessions.insert(address, Session { waiting: Waiting::Disk, ..session });
                let mut record = Record::Passage(passage);
                if passage.stage.entry().is_some() {
                    record =
                        Record::Settled(self.transactions.lane.exit_id(address), record.into());
                }
                self.outputs.push_back(Output::Write(Some(address), record));
            }
            Err(incident) => {
                self.record(now, session.obu, &incident);
                self.command(now, address, session, None, roadside::set_mmi(Mmi::ERROR));
            }
        }
    }

    fn command(
        &mut self,
        now: Now<'_>,
        address: Address,
        session: Session,
        step: Option<Step>,
        request: Request,
    ) {
        let frame =
            Frame::new(address, Control::Command(session.bit), TApdu::ActionRequest(request));
        self.outputs.push_back(transmit(&frame));
        let waiting = Waiting::Answer(
            step,
            Sent { frame, deadline: now.instant + self.response_timeout, count: 1 },
        );
        self.sessions.insert(address, Session { bit: session.bit.next(), waiting, ..session });
    }

    fn release(&mut self, address: Address) {
        let release =
            Frame::new(address, Control::Downlink, TApdu::EventReport(EventReport::release()));
        self.outputs.push_back(transmit(&release));
    }

    fn record(&mut self, now: Now<'_>, obu: Option<ObuId>, incident: &Incident) {
        self.outputs
            .push_back(Output::Write(None, self.transactions.lane.event(now, obu, incident)));
    }
}

fn transmit(frame: &Frame) -> Output {
    Output::Send(Message::Air(frame.encode()).into())
}
