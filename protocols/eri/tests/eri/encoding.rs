//! The expected bytes here are asn1tools', for the types that the vectors do not reach.

use std::fmt::Debug;

use jiff::civil::date;
use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};
use rasn::Decoder;
use wayside_eri::{
    per::Per,
    transaction::{Code, GetEriData, Transaction, Visitor},
    *,
};

#[track_caller]
fn agrees<T: Per + PartialEq + Debug>(value: T, expected: &str) {
    assert_eq!(hex::encode_upper(value.to_per()), expected);
    assert_eq!(T::from_per(&hex::decode(expected).unwrap()), Ok(value));
}

fn count(value: u32) -> Count {
    Count::new(value).unwrap()
}

#[test]
fn date_takes_the_branch_of_its_year() {
    for (year, expected) in [
        (2020, "3EE2"),
        (2026, "4005B880"),
        (2276, "40FFB880"),
        (2277, "C00208E5B880"),
        (1999, "80FAB880"),
    ] {
        agrees(Day(date(year, 12, 18)), expected);
    }
}

#[test]
fn flags_drop_their_trailing_zeros() {
    for (flags, expected) in [(0, "00"), (2, "1040"), (0x8001, "808001")] {
        agrees(Flags(flags), expected);
    }
}

#[test]
fn empty_flags_are_followed_by_padding_wherever_they_start() {
    #[derive(rasn::AsnType, rasn::Decode, rasn::Encode)]
    #[rasn(automatic_tags)]
    struct ThenTrue {
        data: CleartextEriData,
        next: bool,
    }
    for known in [
        "800141000080",
        "8986000101410080",
        "A405B898600001000141000080",
        "A405B8986000018001410000000080",
        "C105B898600001000141000008780080",
    ] {
        let ThenTrue { data, next } = Per::from_per(&hex::decode(known).unwrap()).unwrap();
        assert_eq!((data.ert_security_status, next), (Some(Flags::NONE), true));
    }
}

#[test]
fn capabilities_list_entry_and_withdrawal_have_their_known_bytes() {
    let curve = || Some(vec![PublicKeyAlgorithm::ELLIPTIC_CURVE]);
    let mut it = ErtCapabilities::least();
    it.supported_transactions = vec![Code(1), Code(3), Code(15)];
    it.hashing_algorithms = Some(crypto::hashes(true).to_vec());
    (it.signing_algorithms, it.public_key_decryption_algorithms) = (curve(), curve());
    it.secret_key_encryption_algorithms = Some(vec![SecretKeyAlgorithm::AES]);
    (it.max_bits_public_keys, it.max_octets_set_argument) = (264, 70_000);
    (it.max_number_set_arguments, it.max_string_size) = (count(8), count(256));
    it.max_size_access_control_list = 12;
    (it.max_number_authorities, it.max_number_add_serv_providers) = (8, 8);
    it.ert_security_indication_support = Flags::NAMED;
    agrees(
        it,
        "6A0301010103010F028000010001000120010800008001117000070000000C0008000840FFC0FFFFFFFE00FF",
    );

    let (id, day) = ("NO-1".parse().unwrap(), Day(date(2026, 12, 18)));
    let entry = AccessControlEntry {
        id,
        name: "Bom å".parse().ok(),
        encipherment_key_id: Some(3),
        public_encipherment_key_reader: Some(Bits(vec![1, 2])),
    };
    agrees(
        AccessControlListEntry {
            number: 1,
            out_of: 300,
            authority_entry: None,
            holder_entry: Some(entry),
        },
        "400140012CE618000106426F6D20C3A50003100102",
    );

    let vehicle_id: VehicleId = "NO-1/A/7".parse().unwrap();
    let withdrawn = Written::NotAuthenticated(vehicle_id.clone());
    let to_be_dated = CommissioningData {
        vehicle_id,
        registration_authority: id,
        reset_security_flags: true,
        encipherment_key_id: None,
        public_encipherment_key_authority: None,
        public_verification_key_certificate: None,
        private_data: None,
    };
    let historic_record = Written::NotAuthenticated(Dated {
        date: day,
        valid_thru: Some(day),
        issuer: id,
        to_be_dated,
    });
    let historic_com_data = Historic { number: count(2), out_of: count(2), historic_record };
    let to_be_tagged = WithdrawCommissioningResultData { withdrawn, historic_com_data };
    agrees(
        Secured::Cleartext(Tagged {
            ert_number: ErtNumber(-1 << 70),
            challenge: None,
            sequence_number: Count::new(65_537),
            to_be_tagged,
        }),
        "D009C0000000000000000080010000A618000103412F3700010001D005B8A005B89860000104C3000103412F3730C0000180",
    );
}

#[test]
fn additional_data_of_a_later_version_is_still_read() {
    let known = AdditionalEriData::new("京A1".parse().ok(), Some(1), Some(51));
    agrees(known.clone(), "7005E4BAAC41310133");
    let later = hex::decode("F005E4BAAC4131013301020105").unwrap();
    assert_eq!(
        EriData { id: "A".parse().unwrap(), additional_eri_data: Some(later.into()) }.additional(),
        Some(known)
    );
}

#[test]
fn entity_is_written_by_its_letters_or_its_number() {
    for (text, expected) in [
        ("no-6174", Some("NO-6174")),
        ("195-1", Some("NO-1")),
        ("0-0", Some("0-0")),
        ("NO-16384", None),
        ("N?-1", None),
        ("NO", None),
    ] {
        assert_eq!(text.parse::<EntityId>().ok().map(|id| id.to_string()).as_deref(), expected);
    }
}

#[test]
fn bad_pdu_is_refused_with_field_and_offset() {
    for (pdu, cause) in [
        ("8001010300", "argument at offset 5: cut short"),
        ("8001010300060000", "encoding at offset 7: 1 bytes are left over"),
        ("800101020006", "include_additional_data at offset 6: cut short"),
        ("8001010420000600", "encoding at offset 4: not canonical"),
    ] {
        let argument = Request::from_per(&hex::decode(pdu).unwrap())
            .and_then(|it| it.argument::<GetEriData>());
        assert_eq!(argument.unwrap_err().to_string(), cause);
    }
    assert_eq!(
        Day::from_per(&[0x40, 0x05, 0x1F, 0x00]).unwrap_err().to_string(),
        "value at offset 3: is not a day of the calendar"
    );
}

struct Exercise<'a>(&'a [u8]);

impl Visitor for Exercise<'_> {
    type Output = ();

    fn visit<T: Transaction>(self) {
        fn exercise<V: Per>(bytes: &[u8]) {
            match V::from_per(bytes) {
                Ok(value) => assert_eq!(value.to_per(), bytes),
                Err(error) => assert!(error.offset <= bytes.len()),
            }
        }
        exercise::<T::Argument>(self.0);
        exercise::<T::Result>(self.0);
        exercise::<Request>(self.0);
        exercise::<Response>(self.0);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(24534), cases: 4096, failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_bytes_are_refused_or_are_the_one_encoding_of_their_value(
        code in select(&Code::ALL),
        bytes in vec(prop_oneof![any::<u8>(), 0..4u8, select(&[0x40, 0x80, 0xC0, 0xC4, 0xFF])], 0..40),
    ) {
        code.visit(Exercise(&bytes));
    }
}
