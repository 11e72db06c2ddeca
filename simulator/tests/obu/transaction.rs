use jiff::civil::date;
use wayside_dsrc::{Address, Control, EventReport, ObuStatus, ReturnStatus, SequenceBit, Vst};
use wayside_etc::{
    Container, ContractSerial, FileRange, Frame, GetTollDataRs, IssuerId, KeySlot, KeyVersion,
    ObuId, Request, Response, StationId, TApdu, TacPara, TerminalId, TransactionType,
    command::Command,
    crypto::Key,
    files::{SystemFile, TamperState},
    roadside::{self, Announced, Charging, LaneKeys, Progress, Read, ReadPlan, TransactionError},
};
use wayside_simulator::{ObeSam, Obu};

const MASTER: [u8; 16] = [7; 16];
const OTHER: [u8; 16] = [8; 16];

fn vehicle_file() -> Vec<u8> {
    (0..79).collect()
}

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
        ObeSam::personalised(
            1,
            |_| Key::new(MASTER).for_obu(obu),
            &[contract.encode(), vec![1]].concat(),
            &vehicle_file(),
        )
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

fn keys(access_slot: KeySlot, access: [u8; 16], authenticator: [u8; 16]) -> LaneKeys {
    LaneKeys { access_slot, access: Key::new(access), authenticator: Key::new(authenticator) }
}

/// Returns the number of parts too. `meddle` may change each answer on its way.
fn read_with(
    obu: &mut Obu,
    keys: &LaneKeys,
    plan: ReadPlan,
    meddle: impl Fn(usize, &mut GetTollDataRs),
) -> Result<(Read, usize), TransactionError> {
    let (mut reading, mut request) =
        Announced::new(&announce(obu, 1, 0).unwrap())?.get_toll_data(keys, plan);
    let (mut bit, mut parts) = (SequenceBit::default(), 1);
    loop {
        let mut response = send(obu, bit, request);
        if let Some(Container::GetTollDataRs(data)) = &mut response.parameter {
            meddle(parts, data);
        }
        match reading.answered(response)? {
            Progress::More(more, next) => (reading, request) = (more, next),
            Progress::Done(read) => return Ok((read, parts)),
        }
        (bit, parts) = (bit.next(), parts + 1);
    }
}

fn read(
    obu: &mut Obu,
    access: [u8; 16],
    authenticator: [u8; 16],
) -> Result<Read, TransactionError> {
    let keys = keys(KeySlot::OPNK11_DF01, access, authenticator);
    read_with(obu, &keys, ReadPlan::new(TransactionType::FREE_FLOW), |_, _| {}).map(|it| it.0)
}

/// Both files whole, each part under an authenticator.
fn whole(part_length: u8) -> ReadPlan {
    ReadPlan {
        vehicle_length: 79,
        toll_info_length: 64,
        part_length: part_length.try_into().unwrap(),
        rnd_rse: Some([5; 8]),
        ..ReadPlan::new(TransactionType::CLOSED)
    }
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
    read.set_toll_data(transaction, None, [4; 8])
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
fn access_outlasts_a_relayed_command_and_a_tac_outlasts_a_failing_log() {
    let mut obu = issued_obu();
    let (_, request) = charge(read(&mut obu, MASTER, MASTER).unwrap());
    let (get_sn, bit) = (Command::get_sn().encode(), SequenceBit::default().next());
    send(&mut obu, bit, roadside::transfer(get_sn.try_into().unwrap()));
    obu.sam().memory_failing = true;
    assert_eq!(send(&mut obu, bit.next(), request).ret, ReturnStatus::OK);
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

#[test]
fn files_are_read_whole_in_parts_of_any_length() {
    let keys = keys(KeySlot::OPNK12_DF01, MASTER, MASTER);
    for (part_length, expected_parts) in [(255, 2), (79, 2), (40, 4), (16, 10), (2, 103), (1, 143)]
    {
        let (read, parts) =
            read_with(&mut issued_obu(), &keys, whole(part_length), |_, _| {}).unwrap();
        assert_eq!((read.vehicle_file, read.toll_info), (vehicle_file(), vec![0xFF; 64]));
        assert_eq!(parts, expected_parts, "of {part_length} bytes");
    }
}

#[test]
fn part_that_is_altered_short_or_without_its_authenticator_is_refused() {
    type Meddle = fn(&mut GetTollDataRs);
    let cases: [(Meddle, _); 3] = [
        (
            |it| it.toll_info = Some(vec![0; 38].try_into().unwrap()),
            TransactionError::WrongAuthenticator,
        ),
        (|it| it.authenticator = None, TransactionError::WrongAuthenticator),
        (|it| it.toll_info = None, TransactionError::WrongParameter("GetTollData")),
    ];
    for (meddle, expected) in cases {
        let keys = keys(KeySlot::OPNK11_DF01, MASTER, MASTER);
        let last_only = |part, data: &mut _| {
            if part == 2 {
                meddle(data)
            }
        };
        assert_eq!(
            read_with(&mut issued_obu(), &keys, whole(105), last_only).unwrap_err(),
            expected
        );
    }
}

#[test]
fn answer_that_would_not_fit_a_frame_is_refused() {
    let mut obu = issued_obu();
    let announced = Announced::new(&announce(&mut obu, 1, 0).unwrap()).unwrap();
    let (_, mut get) =
        announced.get_toll_data(&keys(KeySlot::OPNK11_DF01, MASTER, MASTER), whole(105));
    let Some(Container::GetTollDataRq(asked)) = &mut get.parameter else { panic!() };
    asked.toll_info = Some(FileRange { offset: 0, length: 27 });
    assert_eq!(send(&mut obu, SequenceBit::default(), get).ret, ReturnStatus::COMPLEXITY_LIMIT);
}

#[test]
fn car_park_key_reads_the_vehicle_and_gets_no_toll_signed() {
    let (mut obu, keys) = (issued_obu(), keys(KeySlot::OPNK21_DF01, MASTER, MASTER));
    let plan = ReadPlan::new(TransactionType::OTHER_CLOSED);
    let (_, set) = charge(read_with(&mut obu, &keys, plan, |_, _| {}).unwrap().0);
    assert_eq!(send(&mut obu, SequenceBit::default().next(), set).ret, ReturnStatus::ACCESS_DENIED);
}

#[test]
fn vst_reports_a_removal_and_a_low_battery() {
    let mut obu = issued_obu();
    assert_eq!(announce(&mut obu, 1, 0).unwrap().status, ObuStatus { flags: 0, tamper_state: 1 });
    obu.take_off_windscreen();
    obu.battery_low = true;
    assert_eq!(announce(&mut obu, 1, 0).unwrap().status, ObuStatus { flags: 3, tamper_state: 0 });
    let tripped = [0x00, 0x01, 0x10, 0x11, 0xF0].map(|state| TamperState(state).is_tripped());
    assert_eq!(tripped, [true, false, true, false, false]);
}

#[test]
fn transfer_channel_reaches_the_sam_and_fetches_its_held_reply() {
    let mut obu = issued_obu();
    announce(&mut obu, 1, 0).unwrap();
    let select = roadside::transfer(hex::decode("00A4000002DF01").unwrap().try_into().unwrap());
    let reply = roadside::transferred(send(&mut obu, SequenceBit::default(), select)).unwrap();
    assert_eq!((reply[0], &reply[14..]), (0x6F, &[0x90, 0x00][..]));
}
