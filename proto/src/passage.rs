//! A passage, as both the gateway and clearing work with it.

use std::fmt::Display;

use jiff::Timestamp;
use wayside_etc::{TacPara, TransactionType, roadside::Proof};

use crate::{time, toll_clearing::v1 as wire};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Passage {
    pub proof: Proof,
    pub passed_at: Timestamp,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field}: {problem}")]
pub struct InvalidPassage {
    field: &'static str,
    problem: String,
}

impl From<Passage> for wire::Passage {
    fn from(Passage { proof, passed_at }: Passage) -> Self {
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
        Ok(Self { proof, passed_at: named("passed_at", time::from_wire(wire.passed_at))? })
    }
}

fn named<T>(field: &'static str, value: Result<T, impl Display>) -> Result<T, InvalidPassage> {
    value.map_err(|problem| InvalidPassage { field, problem: problem.to_string() })
}
