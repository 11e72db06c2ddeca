//! The RSU's side of the air: it runs each transaction a step at a time, as its controller bids.

use tokio::time::Instant;
use wayside_dsrc::{Address, Control, EventReport, SequenceBit, Vst};
use wayside_etc::{
    Frame, KeySlot, LocalTime, Mmi, Request, Response, TApdu, Tac, TacPara, TransactionType,
    roadside::{
        self, Announced, Charging, LaneKeys, Progress, Read, ReadPlan, Reading, TransactionError,
    },
};
use wayside_gantry::{Charge, Device, ErrorCode, Message, ObuSeen, Outcome, Vehicle, VehicleFiles};

use super::{AIR_RETRY, Rsu};

/// After this many retry intervals without progress, an OBU is given up.
const PATIENCE: u8 = 8;

pub(super) struct Session {
    step: Step,
    bit: SequenceBit,
    unanswered: Option<(Frame, Instant)>,
    waits: u8,
}

enum Step {
    /// Until C1. Empty if the VST is of no use.
    Seen(Option<Announced>),
    Reading(Reading),
    /// Until C6.
    Read(Read),
    Charging(Charging, TacPara),
    Signalling,
}

impl Rsu {
    pub(super) fn hear(&mut self, bytes: &[u8]) {
        let Ok(mut frame) = Frame::decode_first(bytes, Some(&roadside::bst(0, 0))) else { return };
        let obu = frame.address;
        match (frame.control, frame.apdus.remove(0)) {
            (Control::Uplink, TApdu::Vst(vst)) => self.announced(obu, &vst),
            (Control::Response { to, .. }, TApdu::ActionResponse(response)) => {
                let awaited = |_: &_, it: &mut Session| it.bit == to && it.unanswered.is_some();
                let session = self.sessions.extract_if(obu..=obu, awaited).next();
                if let Some((_, session)) = session {
                    self.answered(obu, session, response);
                }
            }
            _ => {}
        }
    }

    /// C1.
    pub(super) fn read(&mut self, obu: Address) {
        let Some(Session { step: Step::Seen(announced), bit, .. }) = self.sessions.get_mut(&obu)
        else {
            return;
        };
        let (bit, access_slot) = (*bit, KeySlot::OPNK11_DF01);
        let begun = announced.take().and_then(|announced| {
            let contract = announced.contract;
            let master =
                |slot| self.psam.masters.get(&(contract.obu.issuer, contract.key_version, slot));
            let keys = LaneKeys {
                access_slot,
                access: master(access_slot)?.clone(),
                authenticator: master(KeySlot::LTK_DF01)?.clone(),
            };
            let whole = ReadPlan::new(TransactionType::FREE_FLOW);
            Some(announced.get_toll_data(
                &keys,
                ReadPlan { vehicle_length: 79, toll_info_length: 43, ..whole },
            ))
        });
        match begun {
            Some((reading, request)) => self.command(obu, bit, Step::Reading(reading), request),
            None => self.unreadable(obu, bit, ErrorCode::AUTHENTICATION_FAILED),
        }
    }

    /// C6.
    pub(super) fn charge(&mut self, charge: Charge) {
        let is_read = |_: &_, it: &mut Session| matches!(it.step, Step::Read(_));
        let session = self.sessions.extract_if(charge.obu..=charge.obu, is_read).next();
        let (Some((obu, Session { step: Step::Read(read), bit, .. })), Some((settings, _))) =
            (session, self.running)
        else {
            return;
        };
        let own_time =
            charge.local_time.to_datetime().map(|it| it.saturating_add(self.quirks.clock_offset));
        self.psam.serial = self.psam.serial.wrapping_add(1);
        let transaction = TacPara {
            amount_minor: charge.amount_minor,
            transaction_type: TransactionType::FREE_FLOW,
            terminal: self.psam.terminal,
            terminal_serial: self.psam.serial,
            time: own_time.map_or(charge.local_time, LocalTime::from),
            station: settings.gantry,
        };
        let (charging, request) = read.set_toll_data(transaction, None, rand::random());
        self.command(obu, bit, Step::Charging(charging, transaction), request);
    }

    /// C2.
    pub(super) fn stop(&mut self, obu: Address) {
        if let Some(Session { step: Step::Seen(_) | Step::Read(_), bit, .. }) =
            self.sessions.get(&obu)
        {
            self.signal(obu, *bit, Mmi::ERROR);
        }
    }

    pub(super) fn repeat_commands(&mut self) {
        for session in self.sessions.values_mut() {
            session.waits += 1;
            if let Some((frame, _)) =
                session.unanswered.as_ref().filter(|it| it.1.elapsed() >= AIR_RETRY)
            {
                self.zone.transmit(frame.encode());
            }
        }
        let silent: Vec<_> = self.sessions.extract_if(.., |_, it| it.waits > PATIENCE).collect();
        for (obu, session) in silent {
            match session.step {
                Step::Reading(_) => self.report_vehicle(obu, ErrorCode::NO_REPLY, None),
                Step::Charging(_, signed) => {
                    self.report_outcome(obu, &signed, Err(ErrorCode::NO_REPLY))
                }
                _ => {}
            }
        }
    }

    fn announced(&mut self, obu: Address, vst: &Vst) {
        // C1 for a new transaction could not be told from the acknowledgement of the last.
        if self.sessions.contains_key(&obu) || self.unacknowledged.contains_key(&obu) {
            return;
        }
        let Ok(system_file) = vst.system_file.as_slice().try_into() else { return };
        self.outbox.push(Message::ObuSeen(ObuSeen {
            obu,
            error: ErrorCode::NONE,
            antenna: 1,
            device: Device::ONE_PIECE,
            system_file,
            equipment: vst.equipment_class << 4 | vst.equipment_version,
            status: vst.status,
        }));
        self.wait(obu, SequenceBit::default(), Step::Seen(Announced::new(vst).ok()));
    }

    fn answered(&mut self, obu: Address, Session { step, bit, .. }: Session, response: Response) {
        let code = |error: TransactionError| {
            if error.is_authentication() {
                ErrorCode::AUTHENTICATION_FAILED
            } else {
                ErrorCode::NO_REPLY
            }
        };
        match step {
            Step::Reading(reading) => match reading.answered(response) {
                Ok(Progress::More(reading, next)) => {
                    self.command(obu, bit, Step::Reading(reading), next)
                }
                Ok(Progress::Done(read)) => {
                    self.report_vehicle(obu, ErrorCode::NONE, Some(&read));
                    self.wait(obu, bit, Step::Read(read));
                }
                Err(error) => self.unreadable(obu, bit, code(error)),
            },
            Step::Charging(charging, signed) => {
                let tac = charging.answered(response).map(|proof| proof.tac).map_err(code);
                self.report_outcome(obu, &signed, tac);
                self.signal(obu, bit, if tac.is_ok() { Mmi::OK } else { Mmi::ERROR });
            }
            Step::Seen(_) | Step::Read(_) | Step::Signalling => {
                let release = TApdu::EventReport(EventReport::release());
                self.zone.transmit(Frame::new(obu, Control::Downlink, release).encode());
            }
        }
    }

    fn unreadable(&mut self, obu: Address, bit: SequenceBit, error: ErrorCode) {
        self.report_vehicle(obu, error, None);
        self.signal(obu, bit, Mmi::ERROR);
    }

    fn report_vehicle(&mut self, obu: Address, error: ErrorCode, read: Option<&Read>) {
        let files = read.and_then(|read| {
            Some(Box::new(VehicleFiles {
                transaction_type: TransactionType::FREE_FLOW.0,
                vehicle_file: read.vehicle_file.as_slice().try_into().ok()?,
                balance_minor: 0,
                totals_file: None,
                card_file: [0; 50],
                station_record: read.toll_info.as_slice().try_into().ok()?,
            }))
        });
        self.outbox.push(Message::Vehicle(Vehicle { obu, error, files }));
    }

    fn report_outcome(&mut self, obu: Address, signed: &TacPara, tac: Result<Tac, ErrorCode>) {
        let told = tac.ok().filter(|_| !self.quirks.zero_tac);
        let outcome = Message::Outcome(Outcome {
            obu,
            error: tac.err().unwrap_or(ErrorCode::NONE),
            terminal: signed.terminal,
            local_time: signed.time,
            transaction_type: signed.transaction_type,
            algorithm: Outcome::SM4,
            key_version: 0,
            tac: told.unwrap_or(Tac([0; 4])),
            card_serial: 0,
            psam_serial: told.map_or(0, |_| signed.terminal_serial),
            balance_minor: 0,
        });
        self.outbox.push(outcome.clone());
        self.unacknowledged.insert(obu, outcome);
    }

    fn signal(&mut self, obu: Address, last: SequenceBit, signal: Mmi) {
        self.command(obu, last, Step::Signalling, roadside::set_mmi(signal));
    }

    fn command(&mut self, obu: Address, last: SequenceBit, step: Step, request: Request) {
        let bit = last.next();
        let frame = Frame::new(obu, Control::Command(bit), TApdu::ActionRequest(request));
        self.zone.transmit(frame.encode());
        let unanswered = Some((frame, Instant::now()));
        self.sessions.insert(obu, Session { step, bit, unanswered, waits: 0 });
    }

    fn wait(&mut self, obu: Address, bit: SequenceBit, step: Step) {
        self.sessions.insert(obu, Session { step, bit, unanswered: None, waits: 0 });
    }
}
