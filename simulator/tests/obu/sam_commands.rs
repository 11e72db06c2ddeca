//! The commands of annex C and their status words. Those that use keys are in `sam_keys`.

use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};
use wayside_etc::{
    Directory::{Etc, Master},
    KeySlot,
    command::{Command, Sam, StatusWord, ins},
};

use crate::chip::{Chip, key};

#[test]
fn answer_to_reset_has_the_historical_bytes_of_table_5_20() {
    let atr = hex::encode_upper(Chip::at(Etc).0.reset());
    assert_eq!(atr, "3B7F180000 4A 0000 0000 A0 01 260101 01 01020304".replace(' ', ""));
}

#[test]
fn unknown_instruction_and_wrong_class_are_told_apart() {
    let known: Vec<_> = (0..=0xFF).filter(|&it| ins::name(it).is_some()).collect();
    assert_eq!(known.len(), 13);
    let mut chip = Chip::at(Etc);
    for ins in known {
        assert_eq!(chip.send(&format!("A0{ins:02X}0000")), "6E00");
    }
    chip.script(&[("0020 0000", "6D00"), ("00F6 0003 04", "6E00"), ("00B0 81", "6700")]);
}

#[test]
fn decrease_counter_counts_removals_down_to_zero() {
    Chip::at(Master).script(&[
        ("0059 0100 01", "6A86"),
        ("0059 0000 01 00 01", "6700"),
        ("0059 0000 01", "01 9000"),
        ("0059 0000 01", "00 9000"),
        ("0059 0000 01", "6985"),
        ("00B0 811A 01", "00 9000"),
    ]);
}

#[test]
fn get_challenge_and_get_sn_take_only_their_lengths() {
    let mut chip = Chip::at(Master);
    assert_ne!(chip.challenge::<16>(), chip.challenge::<16>());
    chip.script(&[
        ("0084 0000 05", "6700"),
        ("0084 0001 04", "6A86"),
        ("80F6 0003 04", "01020304 9000"),
        ("80F6 0003 08", "6C04"),
        ("80F6 0000 04", "6A86"),
    ]);
}

#[test]
fn get_response_hands_out_a_held_reply_once() {
    Chip::at(Master).script(&[
        ("00C0 0000 01", "6F00"),
        ("00A4 0000 02 DF01", "610E"),
        ("00C0 0000 00", "6C0E"),
        ("00C0 0000 0F", "6C0E"),
        ("00C0 0000 04", "6F0C 8408 610A"),
        ("00C0 0000 0A", "4554432E44463031 A500 9000"),
        ("00C0 0000 00", "6F00"),
        ("00A4 0000 02 DF01", "610E"),
        ("80F6 0003 04", "01020304 9000"),
        ("00C0 0000 0E", "6F00"),
        ("00C0 0100 0E", "6A86"),
        ("00C0 0000", "6700"),
    ]);
}

#[test]
fn select_file_goes_by_id_or_name() {
    Chip::at(Master).script(&[
        ("00A4 0400 05 4554432E44 00", "6F0C 8408 4554432E44463031 A500 9000"),
        ("00A4 0402 05 4554432E44 00", "6A82"),
        ("00A4 0000 02 EF09", "9000"),
        ("00A4 0000 00", "6F12 840E 315041592E5359532E4444463031 A500 9000"),
        ("00A4 0000 02 EF09", "6A82"),
        ("00A4 0000 02 DF03", "6A82"),
        ("00A4 0000 03 DF0100", "6A87"),
        ("00A4 0400 02 DF01", "6A87"),
        ("00A4 0200 02 DF01", "6A86"),
    ]);
}

#[test]
fn binary_files_are_addressed_by_short_id_or_as_the_current_file() {
    let mut chip = Chip::at(Etc);
    chip.script(&[
        ("00B0 0000 01", "6986"),
        ("00D6 0000 01 AA", "6986"),
        ("00D6 8601 02 AABB", "9000"),
        ("00B0 0000 03", "FFAABB 9000"),
        ("00D6 01FE 02 CCDD", "9000"),
        ("00D6 01FF 02 0000", "6700"),
        ("00D6 0200 01 00", "6B00"),
        ("00B0 01FE 02", "CCDD 9000"),
        ("00B0 01FE 03", "6C02"),
        ("00B0 01FE 00", "6C02"),
        ("00B0 8600", "6700"),
        ("00D6 8600", "6700"),
        ("00B0 A600 01", "6A86"),
        ("00B0 9E00 01", "6A82"),
        ("00D6 8400 01 00", "6981"),
        ("04B0 8600 04 00000000 01", "6984"),
    ]);
    assert_eq!(chip.send("00B0 8600 00").len(), 2 * (256 + 2));
    assert_eq!(chip.send_with_mac("04B0 8601", "", "01", &key(KeySlot::DAMK_DF01)), "AA9000");
    assert_eq!(chip.send_with_mac("04B0 8601", "", "01", &key(KeySlot::DAMK_MF)), "6988");
}

#[test]
fn records_are_addressed_in_each_mode() {
    let mut chip = Chip::at(Etc);
    let write = |p1_p2: &str, byte: &str| format!("00DC {p1_p2} 1E {}", byte.repeat(30));
    chip.script(&[
        ("00B2 0104 1E", "6986"),
        ("00B2 0124 1E", "6A83"),
        (&write("0023", "01"), "6982"),
    ]);
    chip.authenticate(KeySlot::OPNK11_DF01);
    chip.script(&[
        (&write("0020", "00"), "6A83"),
        (&write("0023", "01"), "9000"),
        (&write("0003", "02"), "9000"),
        (&write("0003", "03"), "9000"),
        (&write("0003", "04"), "9000"),
        (&write("0000", "A1"), "9000"),
        (&write("0002", "A2"), "9000"),
        (&write("0001", "A4"), "9000"),
        (&write("0002", "00"), "6A83"),
        (&write("0304", "A3"), "9000"),
        ("00B2 0004 1E", &format!("{}9000", "A3".repeat(30))),
        (&write("0005", "00"), "6A86"),
        (&write("0103", "00"), "6A86"),
        ("00DC 0023 01 00", "6700"),
        ("00B2 0124 00", "6C1E"),
        ("00B2 0120 1E", "6A86"),
        ("00B2 0114 1E", "6981"),
        ("00B2 01F4 1E", "6A82"),
    ]);
    assert_eq!(Vec::from_iter(chip.0.log().map(|record| record[0])), [0xA1, 0xA2, 0xA3, 0xA4]);
}

#[test]
fn failing_memory_refuses_every_write_and_keeps_what_it_has() {
    let mut chip = Chip::at(Etc);
    chip.authenticate(KeySlot::OPNK11_DF01);
    chip.0.memory_failing = true;
    chip.script(&[
        ("0059 0000 01", "6581"),
        ("00D6 8600 01 AA", "6581"),
        (&format!("00DC 0023 1E {}", "00".repeat(30)), "6581"),
        (&format!("80FC 8141 25 {} 0000 01 AA 0C", "00".repeat(33)), "6581"),
        ("00B0 8600 01", "FF 9000"),
    ]);
    let (slot, master) = (KeySlot::UK1_DF01, key(KeySlot::MK_DF01));
    let load = Command::update_key(slot, &master, &master, chip.challenge());
    assert_eq!(chip.0.execute(&load), Err(StatusWord::MEMORY_FAILURE));
    chip.authenticate(slot);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(35), ..Default::default() })]

    #[test]
    fn any_command_gets_a_status_word_of_annex_c(commands in vec((
        select(vec![0x00, 0x04, 0x80, 0x84]),
        select(Vec::from_iter((0..=0xFF).filter(|&it| ins::name(it).is_some()))),
        select(vec![0x00, 0x01, 0x04, 0x80, 0x81, 0x86, 0x90]),
        prop_oneof![any::<u8>(), select(vec![0x00, 0x23, 0x24, 0x41])],
        vec(any::<u8>(), 0..40),
        any::<Option<u8>>(),
    ), 1..30)) {
        let mut chip = Chip::at(Etc);
        chip.authenticate(KeySlot::OPNK11_DF01);
        for (cla, ins, p1, p2, data, le) in commands {
            let lc = u8::try_from(data.len()).ok().filter(|&lc| lc > 0);
            let command = [&[cla, ins, p1, p2], lc.as_slice(), &data, le.as_slice()].concat();
            prop_assert_eq!(&Command::decode(&command).unwrap().encode(), &command);
            for bytes in [command, data] {
                let reply = chip.0.transmit(&bytes);
                prop_assert_ne!(StatusWord::split(&reply).unwrap().1.meaning(), "unknown status");
            }
        }
    }
}
