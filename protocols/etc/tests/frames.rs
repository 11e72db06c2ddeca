//! Air frames that are malformed, random, or taken from real equipment.
#![cfg(test)]

use std::{env, fs, path::Path};

use proptest::{collection::vec, prelude::*, sample::Index, test_runner::RngSeed};
use wayside_etc::{Frame, TApdu, roadside};

/// One frame of each kind, with every optional field somewhere.
const FRAMES: [&str; 8] = [
    "FFFFFFFF500391C0000000016B000000000141872920 1A002B00",
    "00000001C00391D00001C1018027 0101010101010101 0101 0202020202020202 20260101 20360101 1D 0303030303030303 00000001400001",
    "000000014077910D0105 08 0404040404040404 2AF080 00001B 000021 0505050505050505 44 41",
    "00000001E0F70091 18012BC0 020606 0107 0808080808080808 00",
    "0000000140F791 0501062CC0 0909090909090909 00000082 80 0A0A0A0A0A0A 00000001 20260601080000 000001 000002 020B0B 44 41",
    "00000001E0770091 18012D 0C0C0C0C 0D0D0D0D0D0D0D0D 00",
    "00000001407791 0501041A00 91 0501041A01",
    "00000001400391600000",
];

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

fn decode(bytes: &[u8]) -> Result<Frame, wayside_dsrc::DecodeError> {
    Frame::decode(bytes, Some(&roadside::bst(1, 0)))
}

#[test]
fn frames_encode_as_they_were_decoded() {
    for frame in FRAMES.map(bytes) {
        assert_eq!(decode(&frame).unwrap().encode(), frame);
    }
}

#[test]
fn malformed_frame_is_refused_with_field_and_offset() {
    let cases = [
        ("0000", "link address at offset 0: cut short, 2 of 4 bytes"),
        ("00000001 4100", "MAC and LLC control at offset 4: 41 00 is unknown"),
        ("00000001 4003 11600000", "fragment header at offset 6: 11 is not a whole T-APDU"),
        ("00000001 4003 91 F0", "T-APDU type at offset 7: F is unknown"),
        ("00000001 4077 91 0581", "did at offset 8: 81 has its extension bit set"),
        ("00000001 4077 91 05010470", "container type at offset 10: 70 is not supported"),
        (
            "00000001 E0F700 91 18012B00 1B0000",
            "vehicleInfo at offset 13: cut short, 2 of 27 bytes",
        ),
    ];
    for (frame, message) in cases {
        assert_eq!(decode(&bytes(frame)).unwrap_err().to_string(), message);
    }
}

#[test]
fn beacons_and_vst_of_real_equipment_decode() {
    let folder = env::var_os("WAYSIDE_DATA").unwrap_or_else(|| "../shared/data".into());
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(folder);
    let Ok(text) = fs::read_to_string(path.join("device-frames.txt")) else {
        return eprintln!("skipped: no device-frames.txt in WAYSIDE_DATA");
    };
    let air = text.lines().filter_map(|line| line.strip_prefix("air ")?.split(' ').next());
    let (mut last_bst, mut lengths, mut mac_ids) = (None, Vec::new(), Vec::new());
    for frame in air.take(4) {
        match Frame::decode(&bytes(frame), last_bst.as_ref()).unwrap().apdus.remove(0) {
            TApdu::Bst(bst) => lengths.push(last_bst.insert(bst).system_file_length),
            TApdu::Vst(vst) => mac_ids.push((vst.mac_id, vst.rnd_obe)),
            other => panic!("{other:?}"),
        }
    }
    assert_eq!((lengths, mac_ids), (vec![26, 37, 44], vec![(0x0828_4F76, None)]));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(35),
        cases: 4096,
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn damaged_frame_is_refused_or_decodes_stably(
        which: Index,
        changes in vec(any::<(Index, u8)>(), 1..4),
        cut: Option<Index>,
    ) {
        let mut frame = bytes(which.get::<&str>(&FRAMES));
        for (at, byte) in changes {
            *at.get_mut(&mut frame) = byte;
        }
        frame.truncate(cut.map_or(frame.len(), |cut| cut.index(frame.len())));
        match decode(&frame) {
            Ok(decoded) => prop_assert_eq!(decode(&decoded.encode()), Ok(decoded)),
            Err(error) => prop_assert!(error.offset <= frame.len()),
        }
    }
}
