//! Whom a lane turns away.

use jiff::civil::date;
use wayside_etc::{KeyVersion, VehicleClass, crypto::Key};

use super::*;
use crate::driver::road::{contract, obu};

fn with_contract(change: impl FnOnce(&mut SystemFile)) -> Obu {
    let mut contract = contract(1);
    change(&mut contract);
    obu(contract, VehicleClass::PASSENGER_1, &[])
}

fn with_foreign(slot: KeySlot) -> Obu {
    obu(contract(1), VehicleClass::PASSENGER_1, &[slot])
}

#[test]
fn each_refusal_signals_an_error_records_its_cause_and_stores_no_passage() {
    let mut tampered = car(1);
    tampered.take_off_windscreen();
    let cases = [
        (with_contract(|it| it.expires_on = date(2026, 5, 31)), EventKind::ContractExpired),
        (with_contract(|it| it.signed_on = date(2026, 6, 2)), EventKind::ContractUnsigned),
        (wayside_simulator::blank_obu(1, &Key::new([1; 16])), EventKind::ContractUnsigned),
        (tampered, EventKind::Tampered),
        (car(2), EventKind::Denied),
        (with_foreign(KeySlot::OPNK11_DF01), EventKind::AuthenticationFailed),
        (with_foreign(KeySlot::LTK_DF01), EventKind::AuthenticationFailed),
        (with_contract(|it| it.key_version = KeyVersion(2)), EventKind::NoKeys),
        (obu(contract(1), VehicleClass::TRUCK_1, &[]), EventKind::NoPrice),
    ];
    for (mut obu, kind) in cases {
        let mut road = Road { denied: vec![contract(2).obu], ..Road::new() };
        assert_eq!(
            (road.pass(&mut obu), road.events, road.stored),
            (vec![Mmi::ERROR], vec![kind], vec![])
        );
    }
}

#[test]
fn passage_that_cannot_be_stored_is_signalled_as_an_error() {
    let mut road = Road { disk_works: false, ..Road::new() };
    assert_eq!(
        (road.pass(&mut car(1)), road.events),
        (vec![Mmi::ERROR], vec![EventKind::NotStored])
    );
}

#[test]
fn contract_covers_its_first_and_last_day() {
    let mut obu =
        with_contract(|it| (it.signed_on, it.expires_on) = (date(2026, 6, 1), date(2026, 6, 1)));
    assert_eq!(Road::new().pass(&mut obu), [Mmi::OK]);
}

#[test]
fn low_battery_is_recorded_and_the_vehicle_is_tolled() {
    let (mut road, mut car) = (Road::new(), car(1));
    car.battery_low = true;
    assert_eq!(
        (road.pass(&mut car), road.events, road.stored.len()),
        (vec![Mmi::OK], vec![EventKind::LowBattery], 1)
    );
}

#[test]
fn second_access_key_opens_an_obu_whose_first_does_not() {
    let mut road = Road::at("A1", Role::FreeFlow, &Tuning { access_key: 2, ..Tuning::default() });
    assert_eq!(road.pass(&mut with_foreign(KeySlot::OPNK11_DF01)), [Mmi::OK]);
}

#[test]
fn authenticated_read_turns_a_false_obu_away_before_it_signs() {
    let tuning = Tuning { authenticate_reads: true, ..Tuning::default() };
    let (mut road, mut false_obu) =
        (Road::at("A1", Role::FreeFlow, &tuning), with_foreign(KeySlot::LTK_DF01));
    assert_eq!([road.pass(&mut false_obu), road.pass(&mut car(2))], [[Mmi::ERROR], [Mmi::OK]]);
    assert_eq!(
        (false_obu.sam().log().count(), road.events),
        (0, vec![EventKind::AuthenticationFailed])
    );
}
