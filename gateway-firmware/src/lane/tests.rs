//! A lane against simulated OBUs, in memory and on virtual time.

use jiff::{ToSpan, civil::date, tz::TimeZone};
use wayside_etc::{
    ContractSerial, IssuerId, KeySlot, KeyVersion, ObuId, PlateColour, StationId,
    crypto::Key,
    files::{SystemFile, VehicleFile, VehicleInfo},
    onboard::Event,
};
use wayside_simulator::{ObeSam, Obu};

use super::*;
use crate::state::{Lease, Site};

const ISSUER: IssuerId = IssuerId([1; 8]);
const TIMEOUT: Duration = Duration::from_millis(60);

fn master() -> Key {
    Key::new([7; 16])
}

fn obu(number: u8, class: VehicleClass, version: u8) -> Obu {
    let obu = ObuId { issuer: ISSUER, serial: ContractSerial([number; 8]) };
    let (signed_on, expires_on) = (date(2026, 1, 1), date(2036, 1, 1));
    let contract = SystemFile {
        obu,
        contract_type: 1,
        key_version: KeyVersion(version),
        signed_on,
        expires_on,
    };
    let info = VehicleInfo { plate: "A1".parse().unwrap(), plate_colour: PlateColour(0), class };
    let vehicle = VehicleFile { info, vin: [b'0'; 17] }.encode();
    let sam = ObeSam::personalised(
        number.into(),
        |_| master().for_obu(obu),
        &contract.encode(),
        &vehicle,
    );
    Obu::new(sam.unwrap(), Address(number.into()))
}

fn car(number: u8) -> Obu {
    obu(number, VehicleClass::PASSENGER_1, 1)
}

struct Road {
    lane: Lane,
    state: RoadsideState,
    time: Timestamp,
    disk_works: bool,
    stored: Vec<Passage>,
    failures: Vec<Failure>,
}

impl Road {
    /// A car pays 1.30, and 2.00 from an hour on. The lease lasts two hours.
    fn new() -> Self {
        let time: Timestamp = "2026-06-01T00:00:00.7Z".parse().unwrap();
        let tariffs =
            [(time - 1.hour(), [(0x33, 130)].into()), (time + 1.hour(), [(0x33, 200)].into())];
        let time_zone = TimeZone::get("Asia/Shanghai").unwrap();
        let site = Site { station: StationId([0, 0, 9]), time_zone, tariffs: tariffs.into() };
        let masters = [KeySlot::OPNK11_DF01, KeySlot::LTK_DF01]
            .map(|slot| ((ISSUER, KeyVersion(1), slot), master()));
        let lease = Some(Lease { expires_at: time + 2.hours(), masters: masters.into() });
        Self {
            lane: Lane::new("A1".into(), Terminal::new(), TIMEOUT),
            state: RoadsideState { sites: [("A1".into(), site)].into(), lease },
            time,
            disk_works: true,
            stored: Vec::new(),
            failures: Vec::new(),
        }
    }

    /// Runs until the lane is idle. `copies` says how often the nth frame from an OBU arrives.
    fn drive(&mut self, obus: &mut [Obu], copies: impl Fn(usize) -> usize) {
        let mut now = Now { instant: Instant::now(), time: self.time, state: &self.state };
        let beacon = self.lane.beacon(now).unwrap();
        self.lane.outputs.push_back(Output::Transmit(beacon));
        let mut sent = 0;
        loop {
            match self.lane.poll() {
                Some(Output::Transmit(frame)) => {
                    for answer in obus.iter_mut().filter_map(|obu| obu.receive(&frame)) {
                        (0..copies(sent))
                            .for_each(|_| self.lane.receive(now, &answer.encode()).unwrap());
                        sent += 1;
                    }
                }
                Some(Output::Store(address, passage)) => {
                    let obu = obus.iter_mut().find(|obu| obu.address() == address).unwrap();
                    assert_eq!(
                        signals(obu),
                        [],
                        "the driver was told before the passage was stored"
                    );
                    self.stored.extend(self.disk_works.then_some(passage));
                    self.lane.stored(now, address, self.disk_works);
                }
                Some(Output::Failed(failure)) => self.failures.push(failure),
                None => {
                    let Some(deadline) = self.lane.deadline() else {
                        return assert!(self.lane.is_idle());
                    };
                    now.instant = deadline;
                    self.lane.expire(now);
                }
            }
        }
    }
}

fn signals(obu: &mut Obu) -> Vec<Mmi> {
    let signal = |event| if let Event::Signalled(signal) = event { Some(signal) } else { None };
    obu.take_events().into_iter().filter_map(signal).collect()
}

pub(crate) fn sample_passage() -> Passage {
    static SAMPLE: std::sync::LazyLock<Passage> = std::sync::LazyLock::new(|| {
        let mut road = Road::new();
        road.drive(&mut [car(1)], |_| 1);
        road.stored[0]
    });
    *SAMPLE
}

#[test]
fn thirty_two_vehicles_at_once_each_sign_under_a_serial_of_their_own() {
    let (mut road, mut cars) = (Road::new(), (1..=32).map(car).collect::<Vec<_>>());
    road.drive(&mut cars, |_| 1);
    let serials: Vec<_> =
        road.stored.iter().map(|it| it.proof.transaction.terminal_serial).collect();
    assert_eq!(serials, (1..=32).collect::<Vec<_>>());
    for Passage { proof, passed_at } in road.stored {
        assert_eq!(proof.tac, master().for_obu(proof.obu).tac(&proof.transaction.encode()));
        assert_eq!(proof.transaction.time.0, [0x20, 0x26, 0x06, 0x01, 0x08, 0, 0]);
        assert_eq!(passed_at.to_string(), "2026-06-01T00:00:00Z");
    }
    assert!(cars.iter_mut().all(|car| signals(car) == [Mmi::OK]));
}

#[test]
fn lost_or_doubled_answer_still_gives_one_passage() {
    for (frame, count) in [(1, 0), (2, 0), (3, 0), (0, 2), (1, 2), (2, 2), (3, 2)] {
        let (mut road, mut cars) = (Road::new(), [car(1)]);
        road.drive(&mut cars, |sent| if sent == frame { count } else { 1 });
        assert_eq!(
            (road.stored.len(), cars[0].sam().log().count()),
            (1, 1),
            "frame {frame} x{count}"
        );
        assert_eq!(signals(&mut cars[0]), [Mmi::OK]);
    }
}

#[test]
fn vehicle_that_leaves_before_its_tac_arrives_is_not_charged() {
    let mut road = Road::new();
    road.drive(&mut [car(1)], |sent| usize::from(sent < 2));
    assert_eq!((road.stored, road.failures), (vec![], vec![Failure::Silent]));
}

#[test]
fn passage_that_cannot_be_charged_or_stored_is_signalled_as_an_error() {
    let cases = [
        (obu(1, VehicleClass::PASSENGER_1, 2), true, Failure::NoKeys),
        (obu(1, VehicleClass::TRUCK_1, 1), true, Failure::NoPrice(VehicleClass::TRUCK_1)),
        (car(1), false, Failure::NotStored),
    ];
    for (obu, disk_works, failure) in cases {
        let (mut road, mut obus) = (Road { disk_works, ..Road::new() }, [obu]);
        road.drive(&mut obus, |_| 1);
        assert_eq!((road.stored, road.failures), (vec![], vec![failure]));
        assert_eq!(signals(&mut obus[0]), [Mmi::ERROR]);
    }
}

#[test]
fn next_tariff_and_the_end_of_the_lease_take_effect_on_time() {
    let mut road = Road::new();
    road.time += 61.minutes();
    road.drive(&mut [car(1)], |_| 1);
    assert_eq!(road.stored[0].proof.transaction.amount_minor, 200);

    let time = road.time + 59.minutes();
    let beacon = road.lane.beacon(Now { instant: Instant::now(), time, state: &road.state });
    assert_eq!(beacon, Err(Closed::LeaseEnded(time)));
}

#[test]
fn tac_that_arrives_after_the_last_retry_is_still_stored() {
    let (mut road, mut car) = (Road::new(), car(1));
    let mut now = Now { instant: Instant::now(), time: road.time, state: &road.state };
    let mut answer = car.receive(&road.lane.beacon(now).unwrap()).unwrap();
    for _vst_and_then_vehicle_data in 0..2 {
        road.lane.receive(now, &answer.encode()).unwrap();
        let Some(Output::Transmit(command)) = road.lane.poll() else { panic!("no command") };
        answer = car.receive(&command).unwrap();
    }
    for _ in 0..10 {
        now.instant += TIMEOUT;
        road.lane.expire(now);
    }
    road.lane.receive(now, &answer.encode()).unwrap();
    assert!(matches!(road.lane.outputs.back(), Some(Output::Store(..))));
}

#[test]
fn closed_lane_begins_no_transaction() {
    let (mut road, mut cars) = (Road::new(), [car(1)]);
    road.lane.close();
    road.drive(&mut cars, |_| 1);
    assert_eq!((road.stored, cars[0].take_events()), (vec![], vec![]));
}
