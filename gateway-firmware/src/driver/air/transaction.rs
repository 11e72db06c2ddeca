//! What a lane reads from an OBU, has it sign, and writes into it (No.35 6.2, 6.3).

use jiff::Timestamp;
use wayside_dsrc::{Address, Vst};
use wayside_etc::{
    KeySlot, ObuId, Request, Response, Tac, TacPara,
    files::{EntryRecord, Movement},
    roadside::{Announced, Charging, Progress, Proof, Read, ReadPlan, Reading},
};
use wayside_proto::passage::{Entry, Passage, Stage};

use crate::{
    Role, Tuning,
    lane::{Exits, Incident, Lane, Now},
};

/// The command that is under way.
pub(super) enum Step {
    Reading(ObuId, Reading),
    Charging { charging: Charging, transaction: TacPara, passed_at: Timestamp, stage: Stage },
}

impl Step {
    pub(super) fn cut_short(&self) -> Incident {
        match self {
            Self::Reading(..) => Incident::Left,
            Self::Charging { transaction, .. } => Incident::NoProof(*transaction),
        }
    }
}

pub(super) enum Next {
    Ask(Step, Request),
    /// Once this intent is durable.
    AskExit(Passage, Step, Request),
    Store(Passage),
}

pub(super) struct Transactions {
    pub(super) lane: Lane,
    access_slot: KeySlot,
    plan: ReadPlan,
    authenticate_reads: bool,
    pub(super) exits: Exits,
}

impl Transactions {
    pub(super) fn new(lane: Lane, exits: Exits, tuning: &Tuning) -> Self {
        let [first, second] = lane.role.application().access_keys();
        let plan = ReadPlan {
            toll_info_length: if let Role::Exit(_) = lane.role { EntryRecord::LENGTH } else { 0 },
            part_length: tuning.read_part_bytes,
            ..ReadPlan::new(lane.role.transaction_type())
        };
        Self {
            lane,
            access_slot: if tuning.access_key == 2 { second } else { first },
            plan,
            authenticate_reads: tuning.authenticate_reads,
            exits,
        }
    }

    pub(super) fn begin(
        &mut self,
        now: Now<'_>,
        vst: &Vst,
        is_denied: bool,
    ) -> Result<Next, Incident> {
        let contract = self.lane.admit(now, &vst.system_file, vst.status, is_denied)?;
        let announced = Announced::new(vst)?;
        let keys =
            self.lane.open(now)?.1.keys_for(&contract, self.access_slot).ok_or(Incident::NoKeys)?;
        let plan = ReadPlan { rnd_rse: self.authenticate_reads.then(rand::random), ..self.plan };
        let (reading, request) = announced.get_toll_data(&keys, plan);
        Ok(Next::Ask(Step::Reading(contract.obu, reading), request))
    }

    pub(super) fn advance(
        &mut self,
        now: Now<'_>,
        address: Address,
        step: Step,
        response: Response,
    ) -> Result<Next, Incident> {
        match step {
            Step::Reading(obu, reading) => match reading.answered(response)? {
                Progress::More(reading, request) => {
                    Ok(Next::Ask(Step::Reading(obu, reading), request))
                }
                Progress::Done(read) => self.charge(now, address, obu, read),
            },
            Step::Charging { charging, passed_at, stage, .. } => {
                let passage = Passage::new(charging.answered(response)?, passed_at);
                Ok(Next::Store(Passage { stage, clock_offset_ms: now.clock_offset_ms, ..passage }))
            }
        }
    }

    fn charge(
        &mut self,
        now: Now<'_>,
        address: Address,
        obu: ObuId,
        read: Read,
    ) -> Result<Next, Incident> {
        let (stage, movement) = match self.lane.role {
            Role::FreeFlow => (Stage::Gantry, None),
            Role::Entry(_) => (Stage::Entry, Some(Movement::ENTRY)),
            Role::Exit(_) => {
                (Stage::Exit(self.entry_of(now, address, obu, &read)?), Some(Movement::EXIT))
            }
        };
        let transaction = self.lane.price(now, read.vehicle.class, stage)?;
        let (network, station) = EntryRecord::place(transaction.station);
        let record = movement.map(|movement| EntryRecord {
            network,
            station,
            lane: self.lane.number,
            unix_time: now.unix_time(),
            movement,
            vehicle: read.vehicle,
            axles: read.build.axles,
            dimensions: read.build.dimensions,
            // No lane weighs.
            weight_kg: 0,
        });
        let (class, passed_at) = (read.vehicle.class, now.whole_seconds());
        let (charging, request) =
            read.set_toll_data(transaction, record.map(Into::into), rand::random());
        let step = Step::Charging { charging, transaction, passed_at, stage };
        let intent = Passage::new(Proof { obu, class, transaction, tac: Tac([0; 4]) }, passed_at);
        Ok(match stage {
            Stage::Exit(_) => Next::AskExit(Passage { stage, ..intent }, step, request),
            _ => Next::Ask(step, request),
        })
    }

    fn entry_of(
        &mut self,
        now: Now<'_>,
        address: Address,
        obu: ObuId,
        read: &Read,
    ) -> Result<Entry, Incident> {
        let record =
            EntryRecord::decode(&read.toll_info).map_err(|_| Incident::ExitWithoutEntry)?;
        if !record.movement.is_entry() {
            let left_here = record.station_id() == Some(self.lane.open(now)?.0.station);
            let entry = self.exits.entry_of(&self.lane.exit_id(address), obu, now.time);
            return entry.filter(|_| left_here).ok_or(Incident::ExitWithoutEntry);
        }
        Ok(Entry {
            station: record.station_id().ok_or(Incident::ForeignEntry(record.network))?,
            // Not judged: another maker's lane may have written its local time.
            entered_at: Timestamp::from_second(record.unix_time.into()).unwrap_or_default(),
        })
    }
}
