//! What a lane reads from an OBU, has it sign, and writes into it (No.35 6.2, 6.3).

use std::{collections::VecDeque, time::Duration};

use jiff::Timestamp;
use tokio::time::Instant;
use wayside_dsrc::Vst;
use wayside_etc::{
    KeySlot, ObuId, Request, Response, TacPara,
    files::{EntryRecord, Movement},
    roadside::{Announced, Charging, Progress, Read, ReadPlan, Reading},
};
use wayside_proto::passage::{Entry, Passage, Stage};

use crate::{
    Role, Tuning,
    lane::{Incident, Lane, MAX_VEHICLES, Now},
};

/// For how long an exit may be made again. It outlasts the 255 s after which a
/// vehicle that still stands in the lane answers the beacon anew.
const EXIT_MEMORY: Duration = Duration::from_mins(5);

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
    Store(Passage),
}

pub(super) struct Transactions {
    pub(super) lane: Lane,
    access_slot: KeySlot,
    plan: ReadPlan,
    authenticate_reads: bool,
    /// An exit overwrites the entry in the OBU. If its proof is then lost, only this
    /// lets the vehicle leave at its second try. Newest first.
    exits: VecDeque<Exit>,
}

struct Exit {
    obu: ObuId,
    written: EntryRecord,
    entry: Entry,
    at: Instant,
}

impl Transactions {
    pub(super) fn new(lane: Lane, tuning: &Tuning) -> Self {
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
            exits: VecDeque::new(),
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
        step: Step,
        response: Response,
    ) -> Result<Next, Incident> {
        match step {
            Step::Reading(obu, reading) => match reading.answered(response)? {
                Progress::More(reading, request) => {
                    Ok(Next::Ask(Step::Reading(obu, reading), request))
                }
                Progress::Done(read) => self.charge(now, obu, read),
            },
            Step::Charging { charging, passed_at, stage, .. } => {
                let passage = Passage::new(charging.answered(response)?, passed_at);
                Ok(Next::Store(Passage { stage, clock_offset_ms: now.clock_offset_ms, ..passage }))
            }
        }
    }

    fn charge(&mut self, now: Now<'_>, obu: ObuId, read: Read) -> Result<Next, Incident> {
        let (stage, movement) = match self.lane.role {
            Role::FreeFlow => (Stage::Gantry, None),
            Role::Entry(_) => (Stage::Entry, Some(Movement::ENTRY)),
            Role::Exit(_) => (Stage::Exit(self.entry_of(now, obu, &read)?), Some(Movement::EXIT)),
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
        if let Some((entry, written)) = stage.entry().zip(record) {
            self.exits.push_front(Exit { obu, written, entry, at: now.instant });
            self.exits.truncate(MAX_VEHICLES);
        }
        let (charging, request) =
            read.set_toll_data(transaction, record.map(Into::into), rand::random());
        Ok(Next::Ask(
            Step::Charging { charging, transaction, passed_at: now.whole_seconds(), stage },
            request,
        ))
    }

    fn entry_of(&self, now: Now<'_>, obu: ObuId, read: &Read) -> Result<Entry, Incident> {
        let record =
            EntryRecord::decode(&read.toll_info).map_err(|_| Incident::ExitWithoutEntry)?;
        if !record.movement.is_entry() {
            let is_ours = |it: &&Exit| {
                (it.obu, it.written) == (obu, record) && now.instant < it.at + EXIT_MEMORY
            };
            return self
                .exits
                .iter()
                .find(is_ours)
                .map(|exit| exit.entry)
                .ok_or(Incident::ExitWithoutEntry);
        }
        Ok(Entry {
            station: record.station_id().ok_or(Incident::ForeignEntry(record.network))?,
            // Not judged: another maker's lane may have written its local time.
            entered_at: Timestamp::from_second(record.unix_time.into()).unwrap_or_default(),
        })
    }
}
