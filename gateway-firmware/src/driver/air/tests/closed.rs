//! Entries and exits.

use wayside_etc::{
    Application::{self, Other, TollRoad},
    StationId,
    command::{Command, Sam},
    files::{EntryRecord, Movement},
};
use wayside_proto::passage::{Entry, Stage};

use super::*;

fn entered(application: Application) -> Obu {
    let (mut entry, mut car) =
        (Road::at("N", Role::Entry(application), &Tuning::default()), car(1));
    assert_eq!(entry.pass(&mut car), [Mmi::OK]);
    assert_eq!(
        (entry.stored[0].stage, entry.stored[0].proof.transaction.amount_minor),
        (Stage::Entry, 0)
    );
    car
}

fn exit(application: Application) -> Road {
    Road::at("A1", Role::Exit(application), &Tuning::default())
}

fn record(obu: &mut Obu, application: Application) -> Vec<u8> {
    obu.sam()
        .execute(&Command::read_binary(application.entry_file(), 0, EntryRecord::LENGTH))
        .unwrap()
}

#[test]
fn entry_is_written_into_the_obu_and_prices_its_exit() {
    for (application, kind) in [(TollRoad, 0x81), (Other, 0x90)] {
        let (mut car, mut exit) = (entered(application), exit(application));
        let expected =
            "0001 0203 01 6A1CCB80 33 03 BEA941310000000000000000 00 00 00000000 00000000";
        assert_eq!(hex::encode_upper(record(&mut car, application)), expected.replace(' ', ""));

        assert_eq!(exit.pass(&mut car), [Mmi::OK]);
        let (passage, entered_at) = (exit.stored[0], "2026-06-01T00:00:00Z".parse().unwrap());
        assert_eq!(passage.stage, Stage::Exit(Entry { station: StationId([1, 2, 3]), entered_at }));
        let signed = passage.proof.transaction;
        assert_eq!((signed.amount_minor, signed.transaction_type.0), (750, kind));
        let left = EntryRecord::decode(&record(&mut car, application)).unwrap();
        assert_eq!((left.movement, left.station), (Movement::EXIT, 9));
    }
}

#[test]
fn exit_needs_an_entry_of_its_own_application_that_no_exit_has_used() {
    let mut used = entered(TollRoad);
    exit(TollRoad).pass(&mut used);
    for mut car in [car(1), entered(Other), used] {
        let mut exit = exit(TollRoad);
        exit.time += 10.minutes();
        let before = record(&mut car, TollRoad);
        assert_eq!(
            (exit.pass(&mut car), exit.events),
            (vec![Mmi::ERROR], vec![EventKind::ExitWithoutEntry])
        );
        assert_eq!(record(&mut car, TollRoad), before);
    }
}

#[test]
fn exit_from_an_entry_that_has_no_fare_keeps_the_entry() {
    let mut car = car(1);
    Road::at("A1", Role::Entry(TollRoad), &Tuning::default()).pass(&mut car);
    let mut exit = Road::at("N", Role::Exit(TollRoad), &Tuning::default());
    assert_eq!((exit.pass(&mut car), exit.events), (vec![Mmi::ERROR], vec![EventKind::NoPrice]));
    assert!(EntryRecord::decode(&record(&mut car, TollRoad)).unwrap().movement.is_entry());
}

#[test]
fn exit_whose_proof_was_lost_can_be_made_again_in_any_lane_for_a_day() {
    let given_up = vec![EventKind::OutcomeUnknown, EventKind::ExitWithoutEntry];
    for (hours, signal, events) in [(23, Mmi::OK, vec![]), (24, Mmi::ERROR, given_up)] {
        let (mut cars, mut first, mut second) =
            ([entered(TollRoad)], exit(TollRoad), exit(TollRoad));
        first.drive(&mut cars, |sent| usize::from(sent < 2));
        second.driver.transactions.exits = first.driver.transactions.exits;
        second.time += hours.hours();
        second.state.lease.as_mut().unwrap().expires_at += 24.hours();
        assert_eq!((second.pass(&mut cars[0]), second.events), (vec![signal], events));
    }
}

#[test]
fn proven_exit_is_repeated_for_five_minutes_only() {
    for (seconds, signal) in [(298, Mmi::OK), (300, Mmi::ERROR)] {
        let (mut car, mut exit) = (entered(TollRoad), exit(TollRoad));
        exit.pass(&mut car);
        exit.time += seconds.seconds();
        assert_eq!(exit.pass(&mut car), [signal]);
    }
}

#[test]
fn exit_on_a_full_disk_leaves_the_entry_in_the_obu() {
    let (mut car, mut exit) = (entered(TollRoad), Road { disk_works: false, ..exit(TollRoad) });
    assert_eq!((exit.pass(&mut car), exit.events), (vec![Mmi::ERROR], vec![EventKind::NotStored]));
    assert!(EntryRecord::decode(&record(&mut car, TollRoad)).unwrap().movement.is_entry());
}

#[test]
fn exit_is_read_in_several_parts_under_retries() {
    let tuning = Tuning {
        read_part_bytes: 16.try_into().unwrap(),
        authenticate_reads: true,
        ..Tuning::default()
    };
    let (mut cars, mut exit) = ([entered(TollRoad)], Road::at("A1", Role::Exit(TollRoad), &tuning));
    exit.drive(&mut cars, |sent| [1, 0, 2][sent % 3]);
    assert_eq!(exit.stored[0].proof.transaction.amount_minor, 750);
    exit.commands.dedup();
    // The beacon, four parts, SetTollData, SetMMI and the release.
    assert_eq!(exit.commands.len(), 8);
}
