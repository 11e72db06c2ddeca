//! Table 5-1, written out apart from the simulator's own copy.

use wayside_etc::{
    Directory::{self, Etc, Master},
    KeySlot,
    command::{Command, Sam},
};

use crate::chip::{Chip, key};

const ACCESS: [&str; 4] = ["OPNK11_DF01", "OPNK21_DF01", "OPNK12_DF01", "OPNK22_DF01"];
const ANYONE: &[&str] = &["anyone"];

/// Directory, short id, length, and who may write.
const BINARY_FILES: [(Directory, u8, u16, &[&str]); 14] = [
    (Master, 0x01, 99, &["DAMK_MF"]),
    (Master, 0x02, 512, &["DAMK_MF"]),
    (Etc, 0x01, 79, &["DAMK_DF01"]),
    (Etc, 0x02, 64, &["OPNK11_DF01", "OPNK12_DF01"]),
    (Etc, 0x03, 64, &["OPNK21_DF01", "OPNK22_DF01"]),
    (Etc, 0x05, 512, &["DAMK_DF01"]),
    (Etc, 0x06, 512, ANYONE),
    (Etc, 0x07, 512, &["UK1_DF01"]),
    (Etc, 0x08, 512, &["DAMK_DF01"]),
    (Etc, 0x09, 128, ANYONE),
    (Etc, 0x0A, 128, &["UK2_DF01"]),
    (Etc, 0x10, 512, &["DAMK_DF01"]),
    (Etc, 0x11, 512, ANYONE),
    (Etc, 0x12, 512, &["UK3_DF01"]),
];

/// The keys with which a command succeeds, by authentication or as its MAC.
fn keys_that_allow(directory: Directory, header: &str, data: &str, le: &str) -> Vec<&'static str> {
    let length = if data.is_empty() { String::new() } else { format!("{:02X}", data.len() / 2) };
    let plain = format!("00{header}{length}{data}{le}");
    let done = |reply: String| {
        assert!(reply.ends_with("9000") || ["6982", "6988"].contains(&&*reply), "{plain}: {reply}");
        reply.ends_with("9000")
    };
    if done(Chip::at(directory).send(&plain)) {
        return ANYONE.to_vec();
    }
    let slots = KeySlot::ALL.iter().filter(|slot| slot.directory == directory);
    let allowing = slots.filter(|&&slot| {
        let mut chip = Chip::at(directory);
        if done(chip.send_with_mac(&format!("04{header}"), data, le, &key(slot))) {
            return true;
        }
        slot.usage == KeySlot::USAGE_AUTHENTICATION && {
            chip.authenticate(slot);
            done(chip.send(&plain))
        }
    });
    allowing.map(|slot| slot.name).collect()
}

#[test]
fn every_file_is_read_and_written_only_with_its_keys() {
    for (directory, id, _, writers) in BINARY_FILES {
        let readers = if (directory, id) == (Etc, 1) { &ACCESS } else { ANYONE };
        let p1 = 0x80 | id;
        assert_eq!(keys_that_allow(directory, &format!("B0{p1:02X}00"), "", "01"), readers, "{id}");
        assert_eq!(keys_that_allow(directory, &format!("D6{p1:02X}00"), "AB", ""), writers, "{id}");
    }
    assert_eq!(keys_that_allow(Etc, "DC0023", &"AB".repeat(30), ""), ACCESS);
}

#[test]
fn every_file_has_its_length_and_there_is_no_other() {
    for directory in [Master, Etc] {
        for id in 0..=0xFF {
            let mut chip = Chip::at(directory);
            chip.prove(KeySlot::OPNK11_DF01, &key(KeySlot::OPNK11_DF01));
            let selected = chip.send(&format!("00A4000002EF{id:02X}"));
            match BINARY_FILES.iter().find(|file| (file.0, file.1) == (directory, id)) {
                Some(&(_, _, length, _)) => {
                    let last = if length == 79 { "339000" } else { "FF9000" };
                    assert_eq!(chip.send(&format!("00B0{:04X}01", length - 1)), last);
                    assert_eq!(chip.send(&format!("00B0{length:04X}01")), "6B00");
                }
                None if (directory, id) == (Etc, 4) => assert_eq!(chip.send("00B0000001"), "6981"),
                None => assert_eq!(selected, "6A82"),
            }
        }
    }
}

#[test]
fn access_lasts_until_a_directory_is_selected_or_the_chip_is_reset() {
    let mut chip = Chip::at(Etc);
    chip.authenticate(KeySlot::OPNK11_DF01);
    chip.authenticate(KeySlot::UK1_DF01);
    chip.script(&[
        ("00A4 0000 02 EF01", "9000"),
        ("00B0 0000 01", "33 9000"),
        ("00D6 8700 01 AB", "9000"),
        ("00A4 0000 02 DF01", "610E"),
        ("00B0 8100 01", "6982"),
    ]);
    chip.authenticate(KeySlot::OPNK11_DF01);
    chip.0.reset();
    chip.script(&[("00B0 0000 01", "6986"), ("00B0 8100 01", "00 9000")]);
}

#[test]
fn log_keeps_the_newest_200_records() {
    let mut chip = Chip::at(Etc);
    chip.authenticate(KeySlot::OPNK22_DF01);
    for number in 1..=205 {
        assert_eq!(chip.send(&format!("00DC00231E{}", hex::encode([number; 30]))), "9000");
    }
    chip.0.execute(&Command::select(Etc)).unwrap();
    for (number, content) in [(1, 205), (2, 204), (200, 6)] {
        assert_eq!(chip.0.execute(&Command::read_log(number)), Ok(vec![content; 30]));
    }
    chip.script(&[("00B2 C9 24 1E", "6A83")]);
}
