use HoldReason::*;
use jiff::ToSpan;

use super::*;
use crate::passage;

fn good() -> Case {
    let passage = passage::tests::sample();
    let device = Device {
        key_version: Some(KeyVersion(1)),
        contract_ends_at: passage.passed_at + 1.hour(),
        ..Device::visiting(&passage, 7)
    };
    Case { received_at: passage.passed_at, passage, device: Some(device), waived: Vec::new() }
}

fn decide(case: &Case, tac: TacVerdict) -> Result<i64, HoldReason> {
    let (time_zone, now) = (TimeZone::get("Asia/Shanghai").unwrap(), good().received_at);
    Judge { time_zone, oldest_billable: Duration::from_hours(48), now }
        .decide(case, tac)
        .map(|it| it.account_id)
}

fn later(hours: i32) -> Case {
    let mut case = good();
    case.passage.passed_at += hours.hours();
    case.passage.proof.transaction.time =
        TimeZone::get("Asia/Shanghai").unwrap().to_datetime(case.passage.passed_at).into();
    case
}

#[test]
fn each_doubt_has_its_reason_and_is_set_aside_only_by_its_own_waiver() {
    assert_eq!(decide(&good(), TacVerdict::Genuine), Ok(7));
    type Spoil = fn(&mut Case);
    let cases: [(Spoil, _); 10] = [
        (|case| case.device = None, UnknownObu),
        (|case| case.passage.passed_at += 1.second(), TimeDiffers),
        (|case| case.passage.proof.transaction.transaction_type.0 = 0x09, UnsupportedType),
        (|case| case.passage.stage = Stage::Entry, UnsupportedType),
        (|case| case.passage.tac_kind = TacKind::Missing, Unverifiable),
        (|case| case.passage.tac_kind = TacKind::Card, Unverifiable),
        (|case| *case = later(1), ContractEnded),
        (|case| case.passage.proof.class = VehicleClass::TRUCK_1, ClassDiffers),
        (|case| *case = later(25), InFuture),
        (|case| *case = later(-49), TooOld),
    ];
    for (spoil, reason) in cases {
        let mut case = good();
        spoil(&mut case);
        case.waived = WAIVABLE.into_iter().filter(|&it| it != reason).collect();
        assert_eq!(decide(&case, TacVerdict::Genuine), Err(reason));
        case.waived = WAIVABLE.into();
        assert_eq!(decide(&case, TacVerdict::Genuine).is_ok(), WAIVABLE.contains(&reason));
    }
}

#[test]
fn no_waiver_excuses_a_tac_that_can_be_checked() {
    let case = Case { waived: WAIVABLE.into(), ..good() };
    for (verdict, reason) in [
        (TacVerdict::NoKey, NoKey),
        (TacVerdict::Wrong, WrongTac),
        (TacVerdict::Unspecified, WrongTac),
    ] {
        assert_eq!(decide(&case, verdict), Err(reason));
    }
}

#[test]
fn wrong_clock_is_corrected_unless_it_is_replaying_old_traffic() {
    for (hours, corrected) in [(8, 0), (-25, -25)] {
        let skewed =
            Passage { clock_offset_ms: Some(i64::from(hours) * 3_600_000), ..later(hours).passage };
        assert_eq!(true_time(&skewed), later(corrected).passage.passed_at);
    }
}
