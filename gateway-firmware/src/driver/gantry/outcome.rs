//! Making a passage or an event of what an RSU reports.

use wayside_etc::{Tac, TacPara, roadside::Proof};
use wayside_gantry::{ErrorCode, Outcome};
use wayside_proto::{passage::Passage, time, toll_clearing::v1::TacKind};

use crate::{
    lane::{Incident, Lane, Now},
    spool::Record,
};

pub(super) fn record(lane: &Lane, now: Now<'_>, intent: Passage, outcome: &Outcome) -> Record {
    let incident = match outcome.error {
        ErrorCode::NONE => return Record::Passage(complete(intent, outcome)),
        ErrorCode::NO_REPLY => Incident::NoProof(intent.proof.transaction),
        other => failure(other),
    };
    lane.event(now, Some(intent.proof.obu), &incident)
}

/// All that the RSU says of a charge which is not under way.
pub(super) fn stray(outcome: &Outcome) -> Incident {
    let Outcome { obu, error, terminal, psam_serial, local_time, transaction_type, tac, .. } =
        outcome;
    Incident::StrayOutcome(format!(
        "{obu:?}, error {:02X}, type {:02X}, terminal {terminal}, serial {psam_serial}, time {:02X?}, TAC {tac}",
        error.0, transaction_type.0, local_time.0
    ))
}

pub(super) fn failure(code: ErrorCode) -> Incident {
    match code {
        ErrorCode::NO_REPLY => Incident::Left,
        ErrorCode::AUTHENTICATION_FAILED => Incident::RsuAuthentication,
        ErrorCode(other) => Incident::RsuError(other),
    }
}

/// The passage as the RSU says that it was signed.
fn complete(intent: Passage, outcome: &Outcome) -> Passage {
    let asked = intent.proof.transaction;
    let tac_kind = match outcome.tac {
        Tac([0, 0, 0, 0]) => TacKind::Missing,
        _ if outcome.transaction_type == Outcome::CARD_PURCHASE => TacKind::Card,
        _ => intent.tac_kind,
    };
    // A serial that no TAC of ours depends on may be zero every time, and would be no id.
    let (terminal, terminal_serial) = match (tac_kind, outcome.psam_serial) {
        (TacKind::Missing, _) | (TacKind::Card, 0) => (asked.terminal, asked.terminal_serial),
        _ => (outcome.terminal, outcome.psam_serial),
    };
    let (transaction_type, time) = (outcome.transaction_type, outcome.local_time);
    let transaction = TacPara { transaction_type, terminal, terminal_serial, time, ..asked };
    let passage = Passage {
        proof: Proof { transaction, tac: outcome.tac, ..intent.proof },
        tac_kind,
        ..intent
    };
    redate(passage, &asked).unwrap_or(passage)
}

/// If the RSU had the OBU sign another time than it was given, the passage gets that
/// time, and the difference counts as the clock's.
fn redate(passage: Passage, asked: &TacPara) -> Option<Passage> {
    let difference =
        passage.proof.transaction.time.to_datetime()?.duration_since(asked.time.to_datetime()?);
    let passed_at =
        passage.passed_at.checked_add(difference).ok().filter(|_| !difference.is_zero())?;
    let offset = passage
        .clock_offset_ms
        .unwrap_or(0)
        .checked_add(difference.as_millis().try_into().ok()?)?;
    let passed_at = time::from_wire(Some(time::to_wire(passed_at))).ok()?;
    Some(Passage { passed_at, clock_offset_ms: Some(offset), ..passage })
}
