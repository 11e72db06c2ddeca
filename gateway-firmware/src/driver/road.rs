//! What the drivers' tests share: a road's state, and OBUs that its keys open.

use jiff::{Timestamp, ToSpan, civil::date, tz::TimeZone};
use tokio::time::Instant;
use wayside_dsrc::Address;
use wayside_etc::{
    ContractSerial, IssuerId, KeySlot, KeyVersion, ObuId, PlateColour, StationId, Tac,
    VehicleClass,
    crypto::Key,
    files::{SystemFile, TamperState, VehicleFile, VehicleInfo},
    roadside::Proof,
};
use wayside_proto::{
    passage::{Passage, Stage},
    toll_clearing::v1::{Fare, SiteTariff},
};
use wayside_simulator::{ObeSam, Obu};

use crate::{
    Lease, Role,
    lane::{Lane, Now, Terminal},
    state::{RoadsideState, tariff::Site},
};

const ISSUER: IssuerId = IssuerId([1; 8]);

/// A different one for each slot.
pub(crate) fn master(slot: KeySlot) -> Key {
    Key::new([slot.usage << 4 ^ slot.id; 16])
}

/// 08:00:00.7 in Shanghai.
pub(crate) fn start() -> Timestamp {
    "2026-06-01T00:00:00.7Z".parse().unwrap()
}

/// At A1, which is station 9, a car pays 1.30, and 2.00 from an hour on. Its fare
/// from N, which is station 0x010203, is 7.50. The lease lasts two hours.
pub(crate) fn state() -> RoadsideState {
    let tariff = |amount| SiteTariff {
        amounts_minor: [(0x33, amount)].into(),
        fares: [(0x01_0203, Fare { amounts_minor: [(0x33, 750)].into() })].into(),
        ..Default::default()
    };
    let site = |station| Site {
        station: StationId(station),
        time_zone: TimeZone::get("Asia/Shanghai").unwrap(),
        tariffs: [(start() - 1.hour(), tariff(130)), (start() + 1.hour(), tariff(200))].into(),
    };
    let masters = KeySlot::ALL.iter().map(|&slot| ((ISSUER, KeyVersion(1), slot), master(slot)));
    RoadsideState {
        sites: [("A1".into(), site([0, 0, 9])), ("N".into(), site([1, 2, 3]))].into(),
        tariff_revision: 1,
        deny_list_version: 1,
        lease: Some(Lease {
            version: 1,
            expires_at: start() + 2.hours(),
            masters: masters.collect(),
        }),
    }
}

pub(crate) fn now(state: &RoadsideState) -> Now<'_> {
    Now { instant: Instant::now(), time: start(), clock_offset_ms: None, state }
}

pub(crate) fn lane(site: &str, role: Role) -> Lane {
    Lane::new(site.into(), role, 1, Terminal::new())
}

pub(crate) fn contract(number: u8) -> SystemFile {
    SystemFile {
        obu: ObuId { issuer: ISSUER, serial: ContractSerial([number; 8]) },
        contract_type: 1,
        key_version: KeyVersion(1),
        signed_on: date(2026, 1, 1),
        expires_on: date(2036, 1, 1),
    }
}

pub(crate) fn vehicle_file(class: VehicleClass) -> Vec<u8> {
    let info = VehicleInfo { plate: "京A1".parse().unwrap(), plate_colour: PlateColour(0), class };
    VehicleFile { info, vin: [b'0'; 17] }.encode()
}

/// Its `foreign` keys are not the road's.
pub(crate) fn obu(contract: SystemFile, class: VehicleClass, foreign: &[KeySlot]) -> Obu {
    let key = |slot| {
        if foreign.contains(&slot) {
            Key::new([0xEE; 16])
        } else {
            master(slot).for_obu(contract.obu)
        }
    };
    let (number, system_file) =
        (contract.obu.serial.0[0].into(), [contract.encode(), vec![TamperState::ARMED.0]]);
    Obu::new(
        ObeSam::personalised(number, key, &system_file.concat(), &vehicle_file(class)).unwrap(),
        Address(number),
    )
}

pub(crate) fn car(number: u8) -> Obu {
    obu(contract(number), VehicleClass::PASSENGER_1, &[])
}

pub(crate) fn sample_passage() -> Passage {
    static SAMPLE: std::sync::LazyLock<Passage> = std::sync::LazyLock::new(|| {
        let (state, class) = (state(), VehicleClass::PASSENGER_1);
        let transaction =
            lane("A1", Role::FreeFlow).price(now(&state), class, Stage::Gantry).unwrap();
        Passage::new(Proof { obu: contract(1).obu, class, transaction, tac: Tac([4; 4]) }, start())
    });
    *SAMPLE
}
