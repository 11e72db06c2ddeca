//! The keys of table 5-18, and the commands that use them.

use wayside_etc::{
    Directory::{Etc, Master},
    KeySlot,
    command::{Command, Sam, StatusWord},
    crypto::Key,
};
use wayside_simulator::ObeSam;

use crate::chip::{Chip, key};

fn other_key() -> Key {
    Key::new([0xEE; 16])
}

fn load(chip: &mut Chip, slot: KeySlot, value: &Key, under: &Key) -> Result<Vec<u8>, StatusWord> {
    let command = Command::update_key(slot, value, under, chip.challenge());
    chip.0.execute(&command)
}

#[test]
fn transport_key_is_dead_once_replaced() {
    let (transport, own) = (other_key(), key(KeySlot::MK_MF));
    let mut chip = Chip(ObeSam::blank(1, &transport));
    assert_eq!(load(&mut chip, KeySlot::MK_MF, &own, &transport), Ok(vec![]));
    assert_eq!(load(&mut chip, KeySlot::MK_MF, &own, &transport), Err(StatusWord::WRONG_PROOF));
    assert_eq!(load(&mut chip, KeySlot::MK_MF, &own, &own), Ok(vec![]));
}

#[test]
fn authentication_key_locks_after_fifteen_wrong_proofs_unless_it_is_an_access_key() {
    for &slot in KeySlot::ALL.iter().filter(|slot| slot.usage == KeySlot::USAGE_AUTHENTICATION) {
        let mut chip = Chip::at(slot.directory);
        chip.prove(slot, &other_key());
        // A right proof restores the count.
        chip.authenticate(slot);
        for left in (0..15).rev() {
            let expected = if slot.is_access() { "6988".into() } else { format!("63C{left:X}") };
            assert_eq!(chip.prove(slot, &other_key()), expected, "{slot}");
        }
        assert_eq!(chip.prove(slot, &key(slot)), if slot.is_access() { "9000" } else { "6983" });
    }
}

#[test]
fn master_and_maintenance_keys_lock_after_fifteen_wrong_macs() {
    for directory in [Master, Etc] {
        let (mut chip, master) = (Chip::at(directory), directory.master_key());
        let maintenance = directory.maintenance_key();
        for _ in 0..15 {
            assert_eq!(chip.send_with_mac("04D6 8100", "00", "", &other_key()), "6988");
        }
        assert_eq!(chip.send_with_mac("04D6 8100", "00", "", &key(maintenance)), "6983");
        // Loading a key anew unlocks it.
        load(&mut chip, maintenance, &other_key(), &key(master)).unwrap();
        assert_eq!(chip.send_with_mac("04D6 8100", "00", "", &other_key()), "9000");

        for _ in 0..15 {
            assert_eq!(
                load(&mut chip, master, &other_key(), &other_key()),
                Err(StatusWord::WRONG_PROOF)
            );
        }
        assert_eq!(
            load(&mut chip, master, &other_key(), &key(master)),
            Err(StatusWord::KEY_LOCKED)
        );
    }
}

#[test]
fn challenge_serves_only_the_next_command() {
    let (mut chip, slot) = (Chip::at(Etc), KeySlot::OPNK11_DF01);
    let proof =
        Command::external_authenticate(slot.id, key(slot).credentials(chip.challenge::<4>()));
    assert_eq!(chip.0.execute(&proof), Ok(vec![]));
    assert_eq!(chip.0.execute(&proof), Err(StatusWord::NO_CHALLENGE));

    let update = Command::update_key(slot, &other_key(), &key(KeySlot::MK_DF01), chip.challenge());
    chip.0.execute(&Command::get_sn()).unwrap();
    assert_eq!(chip.0.execute(&update), Err(StatusWord::NO_CHALLENGE));
}

#[test]
fn malformed_key_commands_get_their_status_words() {
    let (mut chip, master) = (Chip::at(Etc), key(KeySlot::MK_DF01));
    chip.script(&[
        ("0082 0048 08 0000000000000000", "6A86"),
        ("0082 0144 08 0000000000000000", "6A86"),
        ("0082 0044 04 00000000", "6700"),
        ("84D4 0001 01 00", "6A86"),
        ("84D4 01FF 01 00", "6700"),
    ]);
    for (p2, plain, reply) in [
        ("FF", format!("0048{}", "00".repeat(16)), "6A88"),
        ("FF", format!("0044{}", "00".repeat(15)), "6A80"),
        ("00", format!("0044{}", "00".repeat(16)), "6A86"),
    ] {
        let ciphertext = hex::encode(master.encipher(&hex::decode(plain).unwrap()).unwrap());
        assert_eq!(chip.send_with_mac(&format!("84D401{p2}"), &ciphertext, "", &master), reply);
    }
}

#[test]
fn lane_transaction_needs_its_applications_key_and_writes_only_its_file() {
    let command = |kind: &str, tail: &str| {
        format!("80FC {kind}41 {:02X} {}{tail} 0C", 33 + tail.len() / 2, "00".repeat(33))
    };
    for (slot, kind, other_kind, files) in [
        (KeySlot::OPNK12_DF01, "81", "90", ["FFAB9000", "FFFF9000"]),
        (KeySlot::OPNK22_DF01, "90", "81", ["FFFF9000", "FFAB9000"]),
    ] {
        let mut chip = Chip::at(Etc);
        chip.script(&[(&command(kind, "000101AB"), "6982")]);
        chip.authenticate(slot);
        chip.script(&[
            (&command(other_kind, "000101AB"), "6982"),
            (&command("82", ""), "6A86"),
            (&command(kind, "000102AB"), "6700"),
            (&command(kind, "003F02ABAB"), "6700"),
            (&command(kind, "004001AB"), "6700"),
        ]);
        assert_eq!(chip.send(&command(kind, "000101AB")).len(), 2 * (12 + 2));
        assert_eq!([chip.send("00B0 8200 02"), chip.send("00B0 8300 02")], files);
    }
    let mut chip = Chip::at(Etc);
    chip.authenticate(KeySlot::OPNK11_DF01);
    chip.script(&[(&command("80", "000101AB"), "6700")]);
}

#[test]
fn generate_authenticator_needs_any_access_key() {
    let mut chip = Chip::at(Etc);
    let command = Command::generate_authenticator(0x41, [1; 8], b"file").unwrap();
    assert_eq!(chip.0.execute(&command), Err(StatusWord::NOT_PERMITTED));
    chip.authenticate(KeySlot::OPNK21_DF01);
    let expected = key(KeySlot::LTK_DF01).authenticator([1; 8], b"file");
    assert_eq!(chip.0.execute(&command), Ok(expected.to_vec()));
    chip.script(&[
        ("80FA 0040 08 0000000000000000 08", "6A86"),
        ("80FA 0041 01 00 08", "6700"),
        ("80FA 0041 08 0000000000000000", "6108"),
    ]);
}
