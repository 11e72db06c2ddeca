use jiff::civil::date;
use wayside_dsrc::{Address, Control, EventReport, ReturnStatus, SequenceBit, Vst};
use wayside_etc::{
    ContractSerial, Frame, IssuerId, KeySlot, KeyVersion, ObuId, Request, Response, StationId,
    TApdu, TacPara, TerminalId, TransactionType,
    crypto::Key,
    files::SystemFile,
    roadside::{self, Announced, Charging, LaneKeys, Read, TransactionError},
};
use wayside_simulator::{ObeSam, Obu};

const MASTER: [u8; 16] = [7; 16];
const OTHER: [u8; 16] = [8; 16];

fn issued_obu() -> Obu {
    let obu = ObuId { issuer: IssuerId([1; 8]), serial: ContractSerial([2; 8]) };
    let contract = SystemFile {
        obu,
        contract_type: 1,
        key_version: KeyVersion(1),
        signed_on: date(2026, 1, 1),
        expires_on: date(2036, 1, 1),
    };
    Obu::new(
        ObeSam::personalised(1, |_| Key::new(MASTER).for_obu(obu), &contract.encode(), &[0x33; 27])
            .unwrap(),
        Address(1),
    )
}

fn announce(obu: &mut Obu, beacon_id: u32, unix_time: u32) -> Option<Vst> {
    let bst = TApdu::Bst(roadside::bst(beacon_id, unix_time));
    match obu.receive(&Frame::new(Address::BROADCAST, Control::Broadcast, bst))?.apdus.remove(0) {
        TApdu::Vst(vst) => Some(vst),
        other => panic!("{other:?}"),
    }
}

fn send(obu: &mut Obu, bit: SequenceBit, request: Request) -> Response {
    let frame = Frame::new(obu.address(), Control::Command(bit), TApdu::ActionRequest(request));
    match obu.receive(&frame).unwrap().apdus.remove(0) {
        TApdu::ActionResponse(response) => response,
        other => panic!("{other:?}"),
    }
}

fn read(
    obu: &mut Obu,
    access: [u8; 16],
    authenticator: [u8; 16],
) -> Result<Read, TransactionError> {
    let keys = LaneKeys {
        access_slot: KeySlot::OPNK11_DF01,
        access: Key::new(access),
        authenticator: Key::new(authenticator),
    };
    let (reading, request) = Announced::new(&announce(obu, 1, 0).unwrap())?.get_toll_data(&keys);
    reading.answered(send(obu, SequenceBit::default(), request))
}

fn charge(read: Read) -> (Charging, Request) {
    let transaction = TacPara {
        amount_minor: 130,
        transaction_type: TransactionType::FREE_FLOW,
        terminal: TerminalId([3; 6]),
        terminal_serial: 1,
        time: date(2026, 6, 1).at(8, 0, 0, 0).into(),
        station: StationId([0, 0, 1]),
    };
    read.set_toll_data(transaction, [4; 8])
}

#[test]
fn roadside_without_the_access_key_reads_nothing_and_gets_no_tac() {
    let (_, set) = charge(read(&mut issued_obu(), MASTER, MASTER).unwrap());
    let mut obu = issued_obu();
    let denied =
        TransactionError::Refused { action: "GetTollData", status: ReturnStatus::ACCESS_DENIED };
    assert_eq!(read(&mut obu, OTHER, MASTER).unwrap_err(), denied);
    assert_eq!(send(&mut obu, SequenceBit::default().next(), set).ret, ReturnStatus::ACCESS_DENIED);
}

#[test]
fn obu_with_another_authenticator_key_gives_no_proof() {
    let mut obu = issued_obu();
    let (charging, set) = charge(read(&mut obu, MASTER, OTHER).unwrap());
    let response = send(&mut obu, SequenceBit::default().next(), set);
    assert_eq!(charging.answered(response), Err(TransactionError::WrongAuthenticator));
}

#[test]
fn repeated_command_is_answered_again_and_signed_once() {
    let mut obu = issued_obu();
    let (_, set) = charge(read(&mut obu, MASTER, MASTER).unwrap());
    let bit = SequenceBit::default().next();
    assert_eq!(send(&mut obu, bit, set.clone()), send(&mut obu, bit, set));
    assert_eq!(obu.sam().log().count(), 1);
}

#[test]
fn released_obu_ignores_that_beacon_for_255_seconds() {
    for (beacon_id, unix_time, answers) in [(1, 1254, false), (1, 1255, true), (2, 1001, true)] {
        let mut obu = issued_obu();
        announce(&mut obu, 1, 1000).unwrap();
        let release = TApdu::EventReport(EventReport::release());
        obu.receive(&Frame::new(obu.address(), Control::Downlink, release));
        assert_eq!(announce(&mut obu, beacon_id, unix_time).is_some(), answers);
    }
}

#[test]
fn blank_obu_has_no_contract() {
    let mut obu = wayside_simulator::blank_obu(1, &Key::new(OTHER));
    let error = Announced::new(&announce(&mut obu, 1, 0).unwrap()).unwrap_err();
    assert_eq!(
        error.to_string(),
        "the OBU's system file is malformed: signing date at offset 18: not a date in BCD"
    );
}
