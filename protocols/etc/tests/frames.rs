//! Air frames that are malformed, random, or taken from real equipment.
#![cfg(test)]

use proptest::{collection::vec, prelude::*, sample::Index, test_runner::RngSeed};
use wayside_etc::{
    Frame, TApdu,
    command::Command,
    files::{Build, EntryRecord, SystemFile, VehicleInfo},
    roadside,
};

/// One frame of each kind, with every optional field somewhere.
const FRAMES: [&str; 12] = [
    "00000001407791 0501001480 01 0000 15 0101010101010101 00 00",
    "00000001E0F70091 180115 01 020202 0303030303030303 00",
    "0000000140F791 0501031802 02 0500B0810001 0480F60003",
    "00000001E0770091 18011902 01 029000 00",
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
fn bytes_after_the_first_t_apdu_are_refused_or_ignored_as_asked() {
    let longer = bytes("00000001 E0F700 91 100100 EEEE");
    assert_eq!(decode(&longer).unwrap_err().offset, 11);
    assert_eq!(Frame::decode_first(&longer, None), decode(&longer[..11]));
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

    #[test]
    fn any_bytes_are_refused_or_encode_as_they_came(bytes in vec(any::<u8>(), 0..80)) {
        if let Ok(command) = Command::decode(&bytes) {
            let has_empty_lc = matches!(*bytes, [_, _, _, _, 0, _]);
            prop_assert!(command.encode() == bytes || has_empty_lc);
        }
        if let Ok(contract) = SystemFile::decode(&bytes) {
            prop_assert_eq!(contract.encode(), &bytes[..26]);
        }
        if let Ok(apdu) = TApdu::decode(&bytes, Some(&roadside::bst(1, 0))) {
            prop_assert_eq!(TApdu::decode(&apdu.encode(), None), Ok(apdu));
        }
        let record = EntryRecord::decode(&bytes).ok().map(|record| record.encode());
        prop_assert_eq!(record.as_deref(), bytes.get(..33));
        prop_assert_eq!(VehicleInfo::decode(&bytes).is_ok(), bytes.len() >= 15);
        prop_assert_eq!(Build::decode(&bytes).is_ok(), bytes.len() >= 27);
    }
}
