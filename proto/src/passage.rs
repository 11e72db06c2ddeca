//! A passage, as both the gateway and clearing work with it.

use std::fmt::Display;

use jiff::Timestamp;
use wayside_etc::{StationId, TacPara, TransactionType, roadside::Proof};

use crate::{
    time,
    toll_clearing::v1::{self as wire, TacKind},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Passage {
    pub proof: Proof,
    pub passed_at: Timestamp,
    /// Never unspecified.
    pub tac_kind: TacKind,
    pub stage: Stage,
    /// How far the clock that dated it was ahead of clearing's.
    pub clock_offset_ms: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// Priced by itself.
    Gantry,
    /// Costs nothing.
    Entry,
    Exit(Entry),
}

impl Stage {
    /// The entry that an exit is priced from.
    pub fn entry(self) -> Option<Entry> {
        if let Self::Exit(entry) = self { Some(entry) } else { None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    pub station: StationId,
    pub entered_at: Timestamp,
}

impl Passage {
    /// At a gantry, with the OBU's own TAC.
    pub fn new(proof: Proof, passed_at: Timestamp) -> Self {
        Self {
            proof,
            passed_at,
            tac_kind: TacKind::Obu,
            stage: Stage::Gantry,
            clock_offset_ms: None,
        }
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field}: {problem}")]
pub struct InvalidPassage {
    field: &'static str,
    problem: String,
}

impl From<Passage> for wire::Passage {
    fn from(Passage { proof, passed_at, tac_kind, stage, clock_offset_ms }: Passage) -> Self {
        let signed = proof.transaction;
        Self {
            amount_minor: signed.amount_minor,
            transaction_type: signed.transaction_type.0.into(),
            terminal_id: signed.terminal.0.to_vec(),
            terminal_serial: signed.terminal_serial,
            local_time: signed.time.0.to_vec(),
            station_id: signed.station.into(),
            tac: proof.tac.0.to_vec(),
            obu: Some(proof.obu.into()),
            passed_at: Some(time::to_wire(passed_at)),
            vehicle_class: proof.class.0.into(),
            tac_kind: tac_kind.into(),
            stage: match stage {
                Stage::Gantry => None,
                Stage::Entry => Some(wire::passage::Stage::Entering(wire::Entering {})),
                Stage::Exit(entry) => Some(wire::passage::Stage::ExitFrom(wire::Entry {
                    station_id: entry.station.into(),
                    entered_at: Some(time::to_wire(entry.entered_at)),
                })),
            },
            clock_offset_ms,
            sequence: 0,
        }
    }
}

impl TryFrom<&wire::Passage> for Passage {
    type Error = InvalidPassage;

    fn try_from(wire: &wire::Passage) -> Result<Self, InvalidPassage> {
        let kind = u8::try_from(wire.transaction_type).map_err(|_| "must fit one byte");
        let transaction = TacPara {
            amount_minor: wire.amount_minor,
            transaction_type: TransactionType(named("transaction_type", kind)?),
            terminal: named("terminal_id", wire.terminal_id.as_slice().try_into())?,
            terminal_serial: wire.terminal_serial,
            time: named("local_time", wire.local_time.as_slice().try_into())?,
            station: named("station_id", wire.station_id.try_into())?,
        };
        let proof = Proof {
            obu: named("obu", named("obu", wire.obu.as_ref().ok_or("is missing"))?.try_into())?,
            class: named("vehicle_class", wire.vehicle_class.try_into())?,
            transaction,
            tac: named("tac", wire.tac.as_slice().try_into())?,
        };
        let stage = match wire.stage {
            None => Stage::Gantry,
            Some(wire::passage::Stage::Entering(_)) => Stage::Entry,
            Some(wire::passage::Stage::ExitFrom(entry)) => {
                let number = Some(entry.station_id).filter(|&it| it != 0).ok_or("must not be zero");
                Stage::Exit(Entry {
                    station: named("exit_from", named("exit_from", number)?.try_into())?,
                    entered_at: named("exit_from.entered_at", time::from_wire(entry.entered_at))?,
                })
            }
        };
        Ok(Self {
            proof,
            passed_at: named("passed_at", time::from_wire(wire.passed_at))?,
            tac_kind: match named("tac_kind", wire.tac_kind.try_into())? {
                TacKind::Unspecified => TacKind::Obu,
                kind => kind,
            },
            stage,
            clock_offset_ms: wire.clock_offset_ms,
        })
    }
}

fn named<T>(field: &'static str, value: Result<T, impl Display>) -> Result<T, InvalidPassage> {
    value.map_err(|problem| InvalidPassage { field, problem: problem.to_string() })
}
