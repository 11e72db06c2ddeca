//! Deciding whether a passage is charged or held. These are the rules alone.

pub(crate) mod store;
#[cfg(test)]
mod tests;
mod worker;

use std::{collections::HashMap, time::Duration};

use jiff::{SignedDuration, Timestamp, tz::TimeZone};
use uuid::Uuid;
use wayside_etc::{KeyVersion, LocalTime, ObuId, TransactionType, VehicleClass};
use wayside_proto::{
    key_management::v1::TacVerdict,
    passage::{Passage, Stage},
    toll_clearing::v1::{HoldReason, TacKind},
};

pub(crate) use self::worker::Worker;
use crate::{ledger::Charge, passage};

/// How far ahead of ours a gateway's clock may be. One set to local time is up to 14 hours off.
const CLOCK_ALLOWANCE: Duration = Duration::from_hours(24);

/// Two exits from one entry are one trip, however short the usual window is set.
const EXIT_REPEAT_WINDOW: Duration = Duration::from_hours(24);

/// A passage, and the facts that were in force when it happened.
#[derive(Clone, Debug)]
struct Case {
    passage_id: i64,
    passage: Passage,
    received_at: Timestamp,
    device: Option<Device>,
    price: Option<Price>,
    site_trusts_rsu: bool,
    /// The OBU is charged under the same passage id.
    id_is_charged: bool,
    /// The OBU has a charge or a repeat read that this passage repeats.
    seen_at_site: bool,
}

#[derive(Clone, Copy, Debug)]
struct Device {
    account_id: i64,
    vehicle_id: Uuid,
    class: VehicleClass,
    key_version: KeyVersion,
    contract_ends_at: Timestamp,
}

/// For the class in the register, and at an exit for the entry that the passage names.
#[derive(Clone, Copy, Debug)]
struct Price {
    tariff_version: i32,
    amount_minor: i64,
}

/// Judges one batch. It remembers the genuine reads in it, which the database does not know yet.
struct Judge {
    time_zone: TimeZone,
    repeat_window: Duration,
    seen: HashMap<ObuId, Vec<Passage>>,
}

impl Judge {
    fn new(time_zone: TimeZone, repeat_window: Duration) -> Self {
        Self { time_zone, repeat_window, seen: HashMap::new() }
    }

    /// The TAC comes before the other checks, since until it holds nothing else in the
    /// passage can be believed. Duplicates come last, so that a forgery never takes
    /// the place of the genuine passage, whichever arrives first.
    fn decide(&mut self, case: &Case, tac: TacVerdict) -> Result<Charge, HoldReason> {
        let passage = &case.passage;
        let signed = &passage.proof.transaction;
        let require = |holds: bool, otherwise| holds.then_some(()).ok_or(otherwise);

        let verifiable = passage.tac_kind == TacKind::Obu;
        require(verifiable || case.site_trusts_rsu, HoldReason::Unverifiable)?;
        let device = case.device.ok_or(HoldReason::UnknownObu)?;
        if verifiable {
            require(tac != TacVerdict::NoKey, HoldReason::NoKey)?;
            require(tac == TacVerdict::Genuine, HoldReason::WrongTac)?;
        }
        let local_time = LocalTime::from(self.time_zone.to_datetime(passage.passed_at));
        require(local_time == signed.time, HoldReason::TimeDiffers)?;
        require(passage.passed_at <= case.received_at + CLOCK_ALLOWANCE, HoldReason::InFuture)?;
        let supported = match (passage.stage, signed.transaction_type) {
            // An RSU that also writes the entry file does so by the closed transaction.
            (_, TransactionType::CLOSED) | (Stage::Gantry, TransactionType::FREE_FLOW) => true,
            (Stage::Gantry, _) => passage.tac_kind == TacKind::Card,
            (_, other) => other == TransactionType::OTHER_CLOSED,
        };
        require(supported, HoldReason::UnsupportedType)?;
        require(passage.passed_at < device.contract_ends_at, HoldReason::ContractEnded)?;
        require(passage.proof.class == device.class, HoldReason::ClassDiffers)?;
        let price = case.price.ok_or(HoldReason::NoPrice)?;
        require(price.amount_minor == i64::from(signed.amount_minor), HoldReason::AmountDiffers)?;

        let earlier = self.seen.entry(passage.proof.obu).or_default();
        let same_id = |other: &Passage| passage::key(other) == passage::key(passage);
        require(!case.id_is_charged && !earlier.iter().any(same_id), HoldReason::Conflict)?;
        let window = passage.stage.entry().map_or(self.repeat_window, |_| EXIT_REPEAT_WINDOW);
        let is_near = |a: Timestamp, b| a.duration_since(b).unsigned_abs() <= window;
        let repeats = |other: &Passage| {
            other.proof.transaction.station == signed.station
                && other.stage == passage.stage
                && (is_near(other.passed_at, passage.passed_at)
                    || is_near(true_time(other), true_time(passage)))
        };
        let is_repeat = case.seen_at_site || earlier.iter().any(repeats);
        // A repeat extends the window, or a vehicle that stands under a gantry would keep paying.
        earlier.push(*passage);
        require(!is_repeat, HoldReason::RepeatRead)?;

        Ok(Charge {
            passage_id: case.passage_id,
            account_id: device.account_id,
            vehicle_id: device.vehicle_id,
            tariff_version: price.tariff_version,
            amount_minor: price.amount_minor,
        })
    }
}

/// When it happened by our clock, so that two rows whose clocks differ still make a repeat.
/// A clock beyond the allowance is replaying old traffic, and is taken at its word.
fn true_time(passage: &Passage) -> Timestamp {
    let offset = SignedDuration::from_millis(passage.clock_offset_ms.unwrap_or(0));
    passage.passed_at
        - if offset.unsigned_abs() <= CLOCK_ALLOWANCE { offset } else { SignedDuration::ZERO }
}
