//! One vehicle's way through the gantry interface: B2 and C1, B4 and C6, B5 and C1.
//! The RSU signals the driver by itself, so the intent is made durable before C6,
//! and the outcome before the C1 that acknowledges it.

use tokio::time::Instant;
use wayside_dsrc::{Address, ObuStatus};
use wayside_etc::{
    ObuId, Tac, VehicleClass,
    files::{SystemFile, VehicleInfo},
    roadside::{Proof, TransactionError},
};
use wayside_gantry::{Charge, Device, ErrorCode, Message, ObuSeen, Outcome, Stop, Vehicle};
use wayside_proto::{
    passage::{Passage, Stage},
    toll_clearing::v1::TacKind,
};

use super::{
    GantryDriver, Rsu, STEP_LIMIT,
    outcome::{self, failure},
};
use crate::{
    driver::Output,
    lane::{Incident, MAX_VEHICLES, Now},
    spool::{IntentId, Record},
};

/// A passage here is the intent: it has the gateway's own serial, and no TAC yet.
pub(super) enum Session {
    LookingUp(ObuSeen),
    Reading(ObuId, Device, Instant),
    StoringIntent(Passage, Charge),
    Charging(Passage, Option<Instant>),
    /// Without an intent, it is of a charge that is not under way.
    StoringOutcome(Option<Passage>, Outcome),
}

impl Session {
    pub(super) fn resumed(intent: Passage) -> Self {
        Self::Charging(intent, None)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        match *self {
            Self::Reading(_, _, deadline) => Some(deadline),
            Self::Charging(_, deadline) => deadline,
            _ => None,
        }
    }

    pub(super) fn await_outcome_until(&mut self, until: Option<Instant>) {
        if let Self::Charging(_, deadline) = self {
            *deadline = until;
        }
    }
}

impl GantryDriver {
    /// B2.
    pub(super) fn seen(&mut self, now: Now<'_>, seen: ObuSeen) {
        let (address, obu) = (seen.obu, SystemFile::obu_of(&seen.system_file));
        match self.sessions.get(&address) {
            None | Some(Session::Reading(..) | Session::Charging(..)) => {}
            Some(_) => return,
        }
        // The RSU has begun again with this OBU.
        if let Some(charging @ Session::Charging(..)) = self.sessions.remove(&address) {
            self.give_up(now, address, charging);
        }
        let admitted = match seen.device {
            _ if self.closed => return self.stop(address),
            _ if seen.error != ErrorCode::NONE => Err(failure(seen.error)),
            _ if self.sessions.len() >= MAX_VEHICLES => Err(Incident::Crowded),
            Device::ONE_PIECE | Device::TWO_PIECE => obu.ok_or(Incident::NoContract),
            Device(other) => Err(Incident::NotAnObu(other)),
        };
        match admitted {
            Ok(obu) => {
                if seen.status.has(ObuStatus::LOW_BATTERY) {
                    self.record(now, Some(obu), &Incident::LowBattery);
                }
                self.sessions.insert(address, Session::LookingUp(seen));
                self.outputs.push_back(Output::LookUp(address, obu));
            }
            Err(incident) => self.refuse(now, address, obu, &incident),
        }
    }

    /// B4.
    pub(super) fn read(&mut self, now: Now<'_>, vehicle: Vehicle) {
        let address = vehicle.obu;
        let (obu, device) = match self.sessions.get(&address) {
            Some(&Session::Reading(obu, device, _)) => (obu, device),
            // A second C6 could debit a card twice.
            Some(_) => return,
            None => return self.stop(address),
        };
        self.sessions.remove(&address);
        if self.late.get(&address).is_some_and(|late| late.outcome.is_some()) {
            return self.refuse(now, address, Some(obu), &Incident::NotStored);
        }
        // The RSU has read the OBU anew, so it has nothing more to say of the last time.
        self.abandon_late(address);
        match self.price(now, obu, device, vehicle) {
            Ok((intent, charge)) => {
                self.sessions.insert(address, Session::StoringIntent(intent, charge));
                let record = Record::Intent(self.intent_id(address), intent);
                self.outputs.push_back(Output::Write(Some(address), record));
            }
            Err(incident) => self.refuse(now, address, Some(obu), &incident),
        }
    }

    /// B5.
    pub(super) fn charged(&mut self, now: Now<'_>, outcome: Outcome) {
        let address = outcome.obu;
        let intent = match self.sessions.get(&address) {
            Some(&Session::Charging(intent, _)) => Some(intent),
            Some(Session::StoringOutcome(..)) => return,
            _ => self.late.get(&address).map(|late| late.intent),
        };
        if self.is_settled(&outcome, intent.as_ref()) {
            return self.acknowledge(outcome, [0; 8]);
        }
        self.store_outcome(now, intent, outcome);
    }

    pub(super) fn store_outcome(
        &mut self,
        now: Now<'_>,
        intent: Option<Passage>,
        outcome: Outcome,
    ) {
        let address = outcome.obu;
        // One look-up or write at a time is under way for an address.
        if !matches!(
            self.sessions.get(&address),
            None | Some(Session::Reading(..) | Session::Charging(..))
        ) {
            return intent.into_iter().for_each(|intent| self.write_later(now, intent, outcome));
        }
        self.late.remove(&address);
        let record = match intent {
            Some(intent) => {
                let record = outcome::record(&self.lane, now, intent, &outcome);
                Record::Settled(self.intent_id(address), record.into())
            }
            None => self.lane.event(now, None, &outcome::stray(&outcome)),
        };
        self.sessions.insert(address, Session::StoringOutcome(intent, outcome));
        self.outputs.push_back(Output::Write(Some(address), record));
    }

    /// After a look-up or a write.
    pub(super) fn go_on(&mut self, now: Now<'_>, address: Address, answer: bool) {
        let step_ends = now.instant + STEP_LIMIT;
        let outcome_due = (self.rsu != Rsu::Unreachable).then_some(step_ends);
        match self.sessions.remove(&address) {
            Some(Session::LookingUp(seen)) => {
                match self.lane.admit(now, &seen.system_file, seen.status, answer) {
                    Ok(SystemFile { obu, .. }) => {
                        self.sessions
                            .insert(address, Session::Reading(obu, seen.device, step_ends));
                        self.send(Message::Continue { obu: address, factor: obu.issuer.factor() });
                    }
                    Err(incident) => {
                        self.refuse(now, address, SystemFile::obu_of(&seen.system_file), &incident)
                    }
                }
            }
            Some(Session::StoringIntent(intent, charge)) if answer => {
                self.sessions.insert(address, Session::Charging(intent, outcome_due));
                self.send(Message::Charge(charge));
            }
            Some(Session::StoringIntent(intent, _)) => {
                self.refuse(now, address, Some(intent.proof.obu), &Incident::NotStored);
            }
            Some(Session::StoringOutcome(intent, outcome)) if answer => {
                self.acknowledge(outcome, intent.map_or([0; 8], |it| it.proof.obu.issuer.factor()));
            }
            Some(Session::StoringOutcome(intent, outcome)) => {
                intent.into_iter().for_each(|intent| self.write_later(now, intent, outcome));
            }
            Some(Session::Reading(..) | Session::Charging(..)) | None => {}
        }
    }

    pub(super) fn give_up(&mut self, now: Now<'_>, address: Address, session: Session) {
        match session {
            Session::Charging(intent, _) => self.await_late(now, address, intent),
            Session::Reading(obu, ..) => self.record(now, Some(obu), &Incident::Left),
            _ => {}
        }
    }

    fn price(
        &mut self,
        now: Now<'_>,
        obu: ObuId,
        device: Device,
        vehicle: Vehicle,
    ) -> Result<(Passage, Charge), Incident> {
        let files = vehicle
            .files
            .filter(|_| vehicle.error == ErrorCode::NONE)
            .ok_or(failure(vehicle.error))?;
        let read =
            VehicleInfo::decode(&files.vehicle_file).map_err(TransactionError::VehicleFile)?;
        let has_card = device == Device::TWO_PIECE;
        let class = if has_card { VehicleClass::of_two_piece(read.class) } else { read.class };
        let transaction = self.lane.price(now, class, Stage::Gantry)?;
        let charge = Charge {
            obu: vehicle.obu,
            factor: obu.issuer.factor(),
            amount_minor: transaction.amount_minor,
            local_time: transaction.time,
            // We lack the layout of a card's record, and so leave it as it is.
            station_record: match has_card {
                true => files.station_record,
                false => Charge::one_piece_record(transaction.station, now.unix_time()),
            },
        };
        let intent = Passage {
            tac_kind: if has_card { TacKind::Card } else { TacKind::Obu },
            clock_offset_ms: now.clock_offset_ms,
            ..Passage::new(Proof { obu, class, transaction, tac: Tac([0; 4]) }, now.whole_seconds())
        };
        Ok((intent, charge))
    }

    /// Whether this is an outcome that was acknowledged before. One without a TAC can equal
    /// the last in every byte, and is then new if it bears the time of the charge under way.
    fn is_settled(&self, outcome: &Outcome, intent: Option<&Passage>) -> bool {
        let is_its_own = |it: &Passage| {
            outcome.tac == Tac([0; 4]) && outcome.local_time == it.proof.transaction.time
        };
        self.settled.contains(outcome) && !intent.is_some_and(is_its_own)
    }

    fn acknowledge(&mut self, outcome: Outcome, factor: [u8; 8]) {
        self.settled.push_front(outcome);
        self.settled.truncate(MAX_VEHICLES);
        self.send(Message::Continue { obu: outcome.obu, factor });
    }

    fn refuse(&mut self, now: Now<'_>, address: Address, obu: Option<ObuId>, incident: &Incident) {
        self.record(now, obu, incident);
        self.stop(address);
    }

    fn stop(&mut self, obu: Address) {
        self.send(Message::Stop(Stop { obu, kind: Stop::END, unix_time: None }));
    }

    fn record(&mut self, now: Now<'_>, obu: Option<ObuId>, incident: &Incident) {
        self.outputs.push_back(Output::Write(None, self.lane.event(now, obu, incident)));
    }

    pub(super) fn intent_id(&self, address: Address) -> IntentId {
        IntentId { lane: self.lane.name(), address }
    }
}
