use HoldReason::*;
use jiff::ToSpan;

use wayside_etc::StationId;
use wayside_proto::passage::Entry;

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
        site_trusts_rsu: false,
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
    let cases: [(Spoil, _); 13] = [
        (|case| case.device = None, UnknownObu),
        (|case| case.passage.passed_at += 1.second(), TimeDiffers),
        (|case| case.passage.proof.transaction.transaction_type.0 = 0x09, UnsupportedType),
        (|case| case.passage.stage = Stage::Entry, UnsupportedType),
        (|case| case.passage.tac_kind = TacKind::Missing, Unverifiable),
        (|case| case.passage.tac_kind = TacKind::Card, Unverifiable),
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

#[test]
fn repeat_is_known_by_our_clock_unless_a_clock_is_replaying_old_traffic() {
    for (hours, outcome) in [(8, Some(RepeatRead)), (-25, None)] {
        let (mut judge, mut skewed) = (judge(), later(hours * 3600));
        skewed.device.as_mut().unwrap().contract_ends_at = Timestamp::MAX;
        skewed.passage.clock_offset_ms = Some(i64::from(hours) * 3_600_000);
        judge.decide(&good(), TacVerdict::Genuine).unwrap();
        assert_eq!(judge.decide(&skewed, TacVerdict::Genuine).err(), outcome);
    }
}

fn entry(seconds: i32) -> Case {
    let mut case = later(seconds);
    case.passage.proof.transaction.transaction_type = TransactionType::CLOSED;
    case.passage.stage = Stage::Entry;
    case
}

fn exit(seconds: i32, from: u8) -> Case {
    let mut case = entry(seconds);
    let entered_at = good().passage.passed_at;
    case.passage.stage = Stage::Exit(Entry { station: StationId([0, 0, from]), entered_at });
    case
}

#[test]
fn entry_and_exit_at_one_station_repeat_only_themselves() {
    let mut judge = judge();
    let outcomes = [entry(0), entry(1), exit(2, 1), exit(900, 1), exit(901, 2)]
        .map(|case| judge.decide(&case, TacVerdict::Genuine).err());
    assert_eq!(outcomes, [None, Some(RepeatRead), None, Some(RepeatRead), None]);
}

#[test]
fn trust_in_an_rsu_excuses_a_tac_that_cannot_be_checked_and_no_wrong_one() {
    let outcomes = [TacKind::Missing, TacKind::Card, TacKind::Obu].map(|kind| {
        let mut case = Case { site_trusts_rsu: true, ..good() };
        case.passage.tac_kind = kind;
        judge().decide(&case, TacVerdict::Wrong).err()
    });
    assert_eq!(outcomes, [None, None, Some(WrongTac)]);
}
