//! The gantry driver against an RSU's frames, in memory and on virtual time.

use jiff::{ToSpan, civil::date};
use wayside_dsrc::ObuStatus;
use wayside_etc::{Tac, TerminalId, TransactionType, VehicleClass};
use wayside_gantry::{Device, ErrorCode, ObuSeen, Vehicle, VehicleFiles};
use wayside_proto::toll_clearing::v1::TacKind;

use super::*;
use crate::{Role, driver::road, spool::Record, state::RoadsideState};

const OBU: Address = Address(7);

struct Gantry {
    driver: GantryDriver,
    state: RoadsideState,
    instant: Instant,
    disk_works: bool,
    denied: bool,
    passages: Vec<Passage>,
}

impl Gantry {
    fn new(intents: Vec<(IntentId, Passage)>) -> Self {
        let driver =
            GantryDriver::new(road::lane("A1", Role::FreeFlow), &Tuning::default(), intents);
        let (state, instant) = (road::state(), Instant::now());
        let mut gantry =
            Self { driver, state, instant, disk_works: true, denied: false, passages: Vec::new() };
        assert_eq!(gantry.step(|driver, now| driver.set_connected(now, true)), "");
        assert_eq!(gantry.step(|driver, now| drop(driver.pulse(now))), "C0");
        assert_eq!(gantry.hear(status(0)), "C4");
        gantry
    }

    /// What the driver does, in order: the frames that it sends and the records that it writes.
    fn step(&mut self, call: impl FnOnce(&mut GantryDriver, Now<'_>)) -> String {
        let now = Now { instant: self.instant, ..road::now(&self.state) };
        call(&mut self.driver, now);
        let mut done = Vec::new();
        while let Some(output) = self.driver.poll() {
            match output {
                Output::Send(packet) => done.push(format!("{:02X}", packet.payload[0])),
                Output::Complain(complaint) => done.push(complaint),
                Output::LookUp(address, _) => self.driver.resume(now, address, self.denied),
                Output::Write(waiting, record) => {
                    done.push(
                        match if let Record::Settled(_, outcome) = record {
                            *outcome
                        } else {
                            record
                        } {
                            Record::Event(event) => format!("{:?}", event.kind()),
                            Record::Passage(passage) => {
                                self.passages.extend(self.disk_works.then_some(passage));
                                "passage".into()
                            }
                            _ => "intent".into(),
                        },
                    );
                    waiting
                        .into_iter()
                        .for_each(|address| self.driver.resume(now, address, self.disk_works));
                }
            }
        }
        done.join(" ")
    }

    fn hear(&mut self, message: Message) -> String {
        self.step(|driver, now| {
            driver.receive(now, Sequencer::default().frame(message).into()).unwrap()
        })
    }

    /// Up to the C6 for a vehicle of class 1.
    fn charging(device: Device) -> Self {
        let mut gantry = Self::new(Vec::new());
        let class =
            if device == Device::TWO_PIECE { VehicleClass(1) } else { VehicleClass::PASSENGER_1 };
        assert_eq!(
            [gantry.hear(seen(device, 0)), gantry.hear(vehicle(class))],
            ["C1", "intent C6"]
        );
        gantry
    }
}

fn status(status: u8) -> Message {
    let packet = Packet { tag: 1, payload: [&[0xB0, status][..], &[0; 16]].concat() };
    Frame::from_packet(&packet).unwrap().message
}

fn seen(device: Device, flags: u8) -> Message {
    let (system_file, status) =
        (road::contract(1).encode().try_into().unwrap(), ObuStatus { flags, tamper_state: 1 });
    Message::ObuSeen(ObuSeen {
        obu: OBU,
        error: ErrorCode::NONE,
        antenna: 1,
        device,
        system_file,
        equipment: 0x40,
        status,
    })
}

fn vehicle(class: VehicleClass) -> Message {
    let files = VehicleFiles {
        transaction_type: 0x80,
        vehicle_file: road::vehicle_file(class).try_into().unwrap(),
        balance_minor: 0,
        totals_file: None,
        card_file: [0; 50],
        station_record: [0; 43],
    };
    Message::Vehicle(Vehicle { obu: OBU, error: ErrorCode::NONE, files: Some(files.into()) })
}

fn outcome(change: impl FnOnce(&mut Outcome)) -> Message {
    let mut outcome = Outcome {
        obu: OBU,
        error: ErrorCode::NONE,
        terminal: TerminalId([5; 6]),
        local_time: date(2026, 6, 1).at(8, 0, 0, 0).into(),
        transaction_type: TransactionType::FREE_FLOW,
        algorithm: Outcome::SM4,
        key_version: 0,
        tac: Tac([6; 4]),
        card_serial: 0,
        psam_serial: 44,
        balance_minor: 0,
    };
    change(&mut outcome);
    Message::Outcome(outcome)
}

#[test]
fn intent_is_durable_before_the_charge_and_the_outcome_before_its_acknowledgement() {
    let mut gantry = Gantry::charging(Device::ONE_PIECE);
    assert_eq!(gantry.hear(outcome(|_| {})), "passage C1");
    let Passage { proof, tac_kind, clock_offset_ms, .. } = gantry.passages[0];
    let signed = hex::encode_upper(proof.transaction.encode());
    assert_eq!(signed, "00000082 80 050505050505 0000002C 20260601080000 000009".replace(' ', ""));
    assert_eq!((proof.tac, tac_kind, clock_offset_ms), (Tac([6; 4]), TacKind::Obu, None));
}

#[test]
fn full_disk_orders_no_charge_and_acknowledges_no_outcome() {
    let mut gantry = Gantry { disk_works: false, ..Gantry::new(Vec::new()) };
    gantry.hear(seen(Device::ONE_PIECE, 0));
    assert_eq!(gantry.hear(vehicle(VehicleClass::PASSENGER_1)), "intent NotStored C2");

    let mut gantry = Gantry { disk_works: false, ..Gantry::charging(Device::ONE_PIECE) };
    assert_eq!(gantry.hear(outcome(|_| {})), "passage");
    gantry.disk_works = true;
    gantry.instant += late::WRITE_PAUSE;
    assert_eq!(
        (gantry.step(GantryDriver::expire), gantry.passages.len()),
        ("passage C1".into(), 1)
    );
}

#[test]
fn repeated_frames_charge_once() {
    let mut gantry = Gantry::charging(Device::ONE_PIECE);
    assert_eq!(gantry.hear(vehicle(VehicleClass::PASSENGER_1)), "");
    assert_eq!([(); 2].map(|()| gantry.hear(outcome(|_| {}))), ["passage C1", "C1"]);
    assert_eq!(gantry.hear(outcome(|it| it.psam_serial = 45)), "OutcomeUnknown C1");
}

#[test]
fn lane_decisions_stop_the_rsu() {
    let mut gantry = Gantry::new(Vec::new());
    assert_eq!(gantry.hear(seen(Device::ONE_PIECE, ObuStatus::TAMPERED)), "Tampered C2");
    assert_eq!(gantry.hear(seen(Device::TOLL_CARD, 0)), "Unreadable C2");
    assert_eq!(gantry.hear(seen(Device::ONE_PIECE, ObuStatus::LOW_BATTERY)), "LowBattery C1");
    assert_eq!(gantry.hear(vehicle(VehicleClass::TRUCK_1)), "NoPrice C2");
    gantry.hear(seen(Device::ONE_PIECE, 0));
    let failed = Vehicle { obu: OBU, error: ErrorCode::AUTHENTICATION_FAILED, files: None };
    assert_eq!(gantry.hear(Message::Vehicle(failed)), "AuthenticationFailed C2");
    gantry.denied = true;
    assert_eq!(gantry.hear(seen(Device::ONE_PIECE, 0)), "Denied C2");
}

#[test]
fn failed_or_missing_outcome_is_recorded() {
    for (code, done) in
        [(1, "OutcomeUnknown C1"), (9, "AuthenticationFailed C1"), (3, "Unreadable C1")]
    {
        assert_eq!(
            Gantry::charging(Device::ONE_PIECE).hear(outcome(|it| it.error = ErrorCode(code))),
            done
        );
    }
    let mut gantry = Gantry::charging(Device::ONE_PIECE);
    gantry.instant += STEP_LIMIT;
    assert_eq!(gantry.step(GantryDriver::expire), "");
    gantry.instant += late::OUTCOME_LIMIT;
    assert_eq!(gantry.step(GantryDriver::expire), "OutcomeUnknown");
}

#[test]
fn outcome_that_comes_after_a_silence_or_a_repeated_sighting_is_still_a_passage() {
    let mut gantry = Gantry::charging(Device::ONE_PIECE);
    gantry.instant += 3 * STEP_LIMIT;
    gantry.step(GantryDriver::expire);
    assert_eq!(gantry.hear(outcome(|_| {})), "passage C1");

    let mut gantry = Gantry::charging(Device::ONE_PIECE);
    assert_eq!(
        [gantry.hear(seen(Device::ONE_PIECE, 0)), gantry.hear(outcome(|_| {}))],
        ["C1", "passage C1"]
    );
}

#[test]
fn antenna_that_has_failed_is_reported() {
    let mut gantry = Gantry::new(Vec::new());
    let antennas = vec![wayside_gantry::Antenna { id: 1, state: 0, channel: 1, power: 1 }; 2];
    let beat = |working_antennas| Heartbeat {
        working_antennas,
        antennas: antennas.clone(),
        ..Default::default()
    };
    gantry.hear(Message::Heartbeat(beat(1)));
    assert_eq!(gantry.driver.defect().unwrap(), "only 1 of the RSU's 2 antennas work");
    gantry.hear(Message::Heartbeat(beat(0)));
    gantry.step(|driver, now| assert!(driver.pulse(now).is_err()));
}

#[test]
fn outcome_is_awaited_across_an_outage_and_a_restart() {
    let mut gantry = Gantry::charging(Device::ONE_PIECE);
    gantry.step(|driver, now| driver.set_connected(now, false));
    assert_eq!((gantry.driver.deadline(), gantry.driver.is_idle()), (None, true));

    let intent = (IntentId { lane: "A1/1".into(), address: OBU }, road::sample_passage());
    assert_eq!(Gantry::new(vec![intent]).hear(outcome(|_| {})), "passage C1");
}

#[test]
fn zero_tac_and_card_tac_are_kept_and_named() {
    let mut gantry = Gantry::charging(Device::ONE_PIECE);
    let zero = || outcome(|it| (it.tac, it.psam_serial) = (Tac([0; 4]), 0));
    gantry.hear(zero());
    gantry.hear(seen(Device::ONE_PIECE, 0));
    gantry.hear(vehicle(VehicleClass::PASSENGER_1));
    gantry.hear(zero());
    let found =
        gantry.passages.iter().map(|it| (it.tac_kind, it.proof.transaction.terminal_serial));
    assert_eq!(Vec::from_iter(found), [(TacKind::Missing, 1), (TacKind::Missing, 2)]);

    let mut gantry = Gantry::charging(Device::TWO_PIECE);
    gantry.hear(outcome(|it| it.transaction_type = Outcome::CARD_PURCHASE));
    let Passage { proof, tac_kind, .. } = gantry.passages[0];
    assert_eq!(
        (tac_kind, proof.tac, proof.class),
        (TacKind::Card, Tac([6; 4]), VehicleClass::PASSENGER_1)
    );
}

#[test]
fn rsu_that_signs_by_its_own_clock_dates_the_passage_and_marks_it() {
    let mut gantry = Gantry::charging(Device::ONE_PIECE);
    gantry.hear(outcome(|it| it.local_time = date(2026, 6, 1).at(16, 0, 0, 0).into()));
    let Passage { passed_at, clock_offset_ms, .. } = gantry.passages[0];
    assert_eq!(
        (passed_at.to_string(), clock_offset_ms),
        ("2026-06-01T08:00:00Z".into(), Some(8 * 3_600_000))
    );
}

#[test]
fn rsu_is_started_again_after_a_restart_or_fault_and_stopped_with_the_lease() {
    let mut gantry = Gantry::new(Vec::new());
    let pulse = |gantry: &mut Gantry| gantry.step(|driver, now| drop(driver.pulse(now)));
    assert_eq!(
        [pulse(&mut gantry), gantry.hear(Message::Heartbeat(Default::default()))],
        ["", "CF"]
    );
    gantry.hear(status(0));
    assert_eq!([pulse(&mut gantry), gantry.hear(status(2)), pulse(&mut gantry)], ["C0", "", ""]);
    gantry.instant += STEP_LIMIT;
    assert_eq!(pulse(&mut gantry), "C0");

    gantry.state.lease.as_mut().unwrap().expires_at = road::start();
    assert_eq!([pulse(&mut gantry), pulse(&mut gantry)], ["C4", ""]);
    gantry.state.lease.as_mut().unwrap().expires_at += 1.hour();
    assert_eq!([pulse(&mut gantry), gantry.hear(status(0))], ["C0", "C4"]);
}
