//! Expected bytes from a separate implementation of the standard, not from hardware.

use wayside_dsrc::{Address, Control, EventReport, SequenceBit};
use wayside_etc::{
    Directory, Frame, KeySlot, LocalTime, Mmi, ObuId, Request, Response, StationId, TApdu, TacPara,
    TerminalId, TransactionType,
    command::{Command, Sam},
    crypto::Key,
    files::{EntryRecord, Movement, TamperState},
    onboard::Event,
    roadside::{self, Announced, LaneKeys, Progress, ReadPlan},
};
use wayside_simulator::{ObeSam, Obu};

use crate::vector::{Vector, vectors};

impl Vector {
    fn array<const N: usize>(&self, field: &str) -> [u8; N] {
        self.bytes(field).try_into().unwrap()
    }

    fn key(&self, field: &str) -> Key {
        Key::new(self.array(field))
    }

    fn number<T: TryFrom<u64, Error: std::fmt::Debug>>(&self, field: &str) -> T {
        self.0[field].as_u64().unwrap().try_into().unwrap()
    }

    fn obu(&self) -> ObuId {
        ObuId::from_slices(&self.bytes("issuer"), &self.bytes("serial")).unwrap()
    }

    fn expect(&self, field: &str, found: &[u8]) {
        assert_eq!(hex::encode(found), self.text(field).to_lowercase(), "{field} of {}", self.0);
    }
}

#[test]
fn each_operation_gives_the_expected_bytes() {
    for v in vectors("etc_crypto.jsonl") {
        let found = match v.text("op") {
            "diversify" => v.key("key").diversify(v.array("factor")).expose().to_vec(),
            "device_key" => v.key("master").for_obu(v.obu()).expose().to_vec(),
            "access_credentials" => v.key("key").credentials(v.bytes("rand")).to_vec(),
            "encrypt" => {
                assert_eq!(*v.key("key").decipher(&v.bytes("expect")).unwrap(), v.bytes("data"));
                v.key("key").encipher(&v.bytes("data")).unwrap()
            }
            "mac" => v.key("key").mac(v.array("challenge"), &v.bytes("data")).to_vec(),
            "tac" => v.key("key").tac(&v.bytes("data")).0.to_vec(),
            "authenticator" => {
                v.key("key").authenticator(v.array("rand"), &v.bytes("data")).to_vec()
            }
            "update_key_apdu" => {
                let slot = KeySlot::find(Directory::Etc, v.number("usage"), v.number("key_id"));
                Command::update_key(
                    slot.unwrap(),
                    &v.key("value"),
                    &v.key("key"),
                    v.array("challenge"),
                )
                .encode()
            }
            other => panic!("unknown op {other}"),
        };
        v.expect("expect", &found);
    }
}

#[test]
fn each_transaction_matches_byte_for_byte() {
    vectors("etc_transactions.jsonl").iter().for_each(run_transaction);
}

fn run_transaction(v: &Vector) {
    let kind = TransactionType(v.number("trans_type"));
    let entry_file = kind.application().unwrap().entry_file();
    let access_slot = KeySlot::find(Directory::Etc, 0, v.number("key_id_for_ac")).unwrap();
    let masters = Vector(v.0["master_keys"].clone());
    let master = |slot: KeySlot| match slot {
        KeySlot::LTK_DF01 => masters.key("ltk"),
        KeySlot::TACK_DF01 => masters.key("tack"),
        _ if slot == access_slot => masters.key("opnk"),
        _ => Key::new([1; 16]),
    };
    let system = [v.bytes("system_file"), vec![TamperState::ARMED.0]].concat();
    let rnd_obe = v.bytes("rnd_obe");
    let mut sam = ObeSam::personalised(
        1,
        |slot| master(slot).for_obu(v.obu()),
        &system,
        &v.bytes("vehicle_file"),
    )
    .unwrap()
    .with_random(move |challenge| challenge.copy_from_slice(&rnd_obe));
    let stored = v.bytes("stored_toll_info");
    let proof = master(access_slot).for_obu(v.obu()).credentials(v.bytes("rnd_obe"));
    sam.execute(&Command::get_challenge(8)).unwrap();
    sam.execute(&Command::external_authenticate(access_slot.id, proof)).unwrap();
    let header = [0x00, 0xD6, 0x80 | entry_file, 0, stored.len().try_into().unwrap()];
    assert_eq!(sam.transmit(&[&header, &stored[..]].concat()), [0x90, 0x00]);
    let address = Address(u32::from_be_bytes(v.array("mac_id")));
    let mut obu = Obu::new(sam, address);

    let bst = roadside::bst(1, 0);
    let beacon = Frame::new(Address::BROADCAST, Control::Broadcast, TApdu::Bst(bst.clone()));
    v.expect("vst", &obu.receive(&beacon).unwrap().apdus[0].encode());
    let Ok(TApdu::Vst(vst)) = TApdu::decode(&v.bytes("vst"), Some(&bst)) else { panic!("no VST") };

    // Each end is fed the vector's bytes, so decoding is tested as well as encoding.
    let mut bit = SequenceBit::default();
    let mut exchange = |step: &str, request: Request| -> Response {
        let (sent, answered) = (format!("{step}_request"), format!("{step}_response"));
        v.expect(&sent, &TApdu::ActionRequest(request).encode());
        bit = bit.next();
        let request = TApdu::decode(&v.bytes(&sent), None).unwrap();
        let answer = obu.receive(&Frame::new(address, Control::Command(bit), request)).unwrap();
        v.expect(&answered, &answer.apdus[0].encode());
        match TApdu::decode(&v.bytes(&answered), None).unwrap() {
            TApdu::ActionResponse(response) => response,
            other => panic!("{other:?}"),
        }
    };

    let keys =
        LaneKeys { access_slot, access: masters.key("opnk"), authenticator: masters.key("ltk") };
    let is_exit = v.text("name").ends_with("exit");
    let toll_info_length = if is_exit { EntryRecord::LENGTH } else { 0 };
    let plan = ReadPlan { toll_info_length, ..ReadPlan::new(kind) };
    let (reading, request) = Announced::new(&vst).unwrap().get_toll_data(&keys, plan);
    let Progress::Done(read) = reading.answered(exchange("get", request)).unwrap() else {
        panic!("one part was expected")
    };
    assert_eq!(read.toll_info, stored[..toll_info_length.into()]);
    assert_eq!(read.vehicle.plate.to_string(), v.text("plate"));
    assert_eq!(read.vehicle.class.0, v.number::<u8>("vehicle_class"));

    let time = jiff::civil::DateTime::strptime("%Y%m%d%H%M%S", v.text("time")).unwrap();
    let transaction = TacPara {
        amount_minor: v.number("amount"),
        transaction_type: kind,
        terminal: TerminalId(v.array("terminal")),
        terminal_serial: v.number("terminal_serial"),
        time: LocalTime::from(time),
        station: StationId(v.array("station")),
    };
    let written = v.bytes("written_toll_info");
    let record = (!written.is_empty()).then(|| EntryRecord::decode(&written).unwrap());
    if let Some(record) = record {
        assert_eq!((record.vehicle, record.dimensions), (read.vehicle, read.build.dimensions));
        assert_eq!(record.movement, if is_exit { Movement::EXIT } else { Movement::ENTRY });
    }
    let (charging, request) =
        read.set_toll_data(transaction, record.map(Into::into), v.array("rnd_rse"));
    let proof = charging.answered(exchange("set", request)).unwrap();
    v.expect("tac", &proof.tac.0);
    v.expect("tac", &masters.key("tack").for_obu(proof.obu).tac(&transaction.encode()).0);

    exchange("mmi", roadside::set_mmi(Mmi::OK));
    let release = TApdu::EventReport(EventReport::release());
    v.expect("release", &release.encode());
    assert_eq!(obu.receive(&Frame::new(address, Control::Downlink, release)), None);
    let events =
        [Event::Signed(transaction, proof.tac), Event::Signalled(Mmi::OK), Event::Released];
    assert_eq!(obu.take_events(), events);
    let kept = obu.sam().execute(&Command::read_binary(entry_file, 0, EntryRecord::LENGTH));
    assert_eq!(kept.unwrap(), if written.is_empty() { stored } else { written });
}
