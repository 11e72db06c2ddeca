//! Deciding whether a passage is charged or held. These are the rules alone.

pub(crate) mod store;
mod worker;

use std::{collections::HashMap, time::Duration};

use jiff::{Timestamp, tz::TimeZone};
use uuid::Uuid;
use wayside_etc::{KeyVersion, LocalTime, ObuId, TransactionType, VehicleClass};
use wayside_proto::{
    key_management::v1::TacVerdict, passage::Passage, toll_clearing::v1::HoldReason,
};

pub(crate) use self::worker::Worker;
use crate::{ledger::Charge, passage};

/// How far ahead of ours a gateway's clock may be. One set to local time is up to 14 hours off.
const CLOCK_ALLOWANCE: Duration = Duration::from_hours(24);

/// A passage, and the facts that were in force when it happened.
#[derive(Clone, Debug)]
struct Case {
    passage_id: i64,
    passage: Passage,
    received_at: Timestamp,
    device: Option<Device>,
    price: Option<Price>,
    /// The OBU is charged under the same passage id.
    id_is_charged: bool,
    /// The OBU has a charge or a repeat read at the same site within the repeat window.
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

/// For the class in the register.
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

        let device = case.device.ok_or(HoldReason::UnknownObu)?;
        require(tac != TacVerdict::NoKey, HoldReason::NoKey)?;
        require(tac == TacVerdict::Genuine, HoldReason::WrongTac)?;
        let local_time = LocalTime::from(self.time_zone.to_datetime(passage.passed_at));
        require(local_time == signed.time, HoldReason::TimeDiffers)?;
        require(passage.passed_at <= case.received_at + CLOCK_ALLOWANCE, HoldReason::InFuture)?;
        require(
            signed.transaction_type == TransactionType::FREE_FLOW,
            HoldReason::UnsupportedType,
        )?;
        require(passage.passed_at < device.contract_ends_at, HoldReason::ContractEnded)?;
        require(passage.proof.class == device.class, HoldReason::ClassDiffers)?;
        let price = case.price.ok_or(HoldReason::NoPrice)?;
        require(price.amount_minor == i64::from(signed.amount_minor), HoldReason::AmountDiffers)?;

        let earlier = self.seen.entry(passage.proof.obu).or_default();
        let same_id = |other: &Passage| passage::key(other) == passage::key(passage);
        require(!case.id_is_charged && !earlier.iter().any(same_id), HoldReason::Conflict)?;
        let repeats = |other: &Passage| {
            other.proof.transaction.station == signed.station
                && other.passed_at.duration_since(passage.passed_at).unsigned_abs()
                    <= self.repeat_window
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

#[cfg(test)]
mod tests {
    use HoldReason::*;
    use jiff::ToSpan;

    use super::*;

    fn judge() -> Judge {
        Judge::new(TimeZone::get("Asia/Shanghai").unwrap(), Duration::from_mins(5))
    }

    fn good() -> Case {
        let passage = passage::tests::sample();
        let device = Device {
            account_id: 7,
            vehicle_id: Uuid::nil(),
            class: passage.proof.class,
            key_version: KeyVersion(1),
            contract_ends_at: passage.passed_at + 1.hour(),
        };
        let price = Some(Price { tariff_version: 1, amount_minor: 130 });
        Case {
            passage_id: 1,
            received_at: passage.passed_at,
            passage,
            device: Some(device),
            price,
            id_is_charged: false,
            seen_at_site: false,
        }
    }

    /// The same OBU, `seconds` later, under another serial.
    fn later(seconds: i32) -> Case {
        let mut case = good();
        case.passage.passed_at += seconds.seconds();
        let signed = &mut case.passage.proof.transaction;
        signed.time = judge().time_zone.to_datetime(case.passage.passed_at).into();
        signed.terminal_serial = signed.terminal_serial.wrapping_add_signed(seconds);
        case
    }

    #[test]
    fn good_passage_is_charged_to_its_holder_at_the_tariffs_price() {
        let charge = judge().decide(&good(), TacVerdict::Genuine).unwrap();
        assert_eq!((charge.account_id, charge.amount_minor), (7, 130));
    }

    #[test]
    fn each_doubt_has_its_reason() {
        type Spoil = fn(&mut Case);
        let cases: [(Spoil, _); 10] = [
            (|case| case.device = None, UnknownObu),
            (|case| case.passage.passed_at += 1.second(), TimeDiffers),
            (|case| case.passage.proof.transaction.transaction_type.0 = 0x81, UnsupportedType),
            (|case| *case = later(3600), ContractEnded),
            (|case| case.passage.proof.class = VehicleClass::TRUCK_1, ClassDiffers),
            (|case| case.received_at -= 25.hours(), InFuture),
            (|case| case.price = None, NoPrice),
            (|case| case.passage.proof.transaction.amount_minor = 131, AmountDiffers),
            (|case| case.id_is_charged = true, Conflict),
            (|case| case.seen_at_site = true, RepeatRead),
        ];
        for (spoil, reason) in cases {
            let mut case = good();
            spoil(&mut case);
            assert_eq!(judge().decide(&case, TacVerdict::Genuine).unwrap_err(), reason);
        }
        for (verdict, reason) in [
            (TacVerdict::NoKey, NoKey),
            (TacVerdict::Wrong, WrongTac),
            (TacVerdict::Unspecified, WrongTac),
        ] {
            assert_eq!(judge().decide(&good(), verdict).unwrap_err(), reason);
        }
    }

    #[test]
    fn duplicates_within_one_batch_are_charged_once() {
        let mut judge = judge();
        assert_eq!(judge.decide(&good(), TacVerdict::Wrong).err(), Some(WrongTac));
        let outcomes = [good(), good(), later(-300), later(300), later(600), later(901)]
            .map(|case| judge.decide(&case, TacVerdict::Genuine).err());
        assert_eq!(
            outcomes,
            [None, Some(Conflict), Some(RepeatRead), Some(RepeatRead), Some(RepeatRead), None]
        );
    }
}
