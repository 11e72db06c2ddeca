use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};
use wayside_etc::{
    Directory, KeySlot,
    command::{Command, Sam, StatusWord},
    crypto::Key,
};
use wayside_simulator::ObeSam;

fn challenge(sam: &mut ObeSam) -> [u8; 4] {
    sam.execute(&Command::get_challenge(4)).unwrap().try_into().unwrap()
}

fn key(byte: u8) -> Key {
    Key::new([byte; 16])
}

fn replace_master_key(sam: &mut ObeSam, under: &Key) -> Result<Vec<u8>, StatusWord> {
    let command = Command::update_key(KeySlot::MK_MF, &key(2), under, challenge(sam));
    sam.execute(&command)
}

#[test]
fn transport_key_is_dead_once_replaced() {
    let mut sam = ObeSam::blank(1, &key(1));
    assert_eq!(replace_master_key(&mut sam, &key(1)), Ok(vec![]));
    assert_eq!(replace_master_key(&mut sam, &key(1)), Err(StatusWord::WRONG_PROOF));
    assert_eq!(replace_master_key(&mut sam, &key(2)), Ok(vec![]));
}

#[test]
fn master_key_locks_after_fifteen_wrong_macs() {
    let mut sam = ObeSam::blank(1, &key(1));
    for _ in 0..15 {
        assert_eq!(replace_master_key(&mut sam, &key(9)), Err(StatusWord::WRONG_PROOF));
    }
    assert_eq!(replace_master_key(&mut sam, &key(1)), Err(StatusWord::KEY_LOCKED));
}

#[test]
fn challenge_serves_only_the_next_command() {
    let mut sam = ObeSam::blank(1, &key(1));
    let load = Command::update_key(KeySlot::MK_MF, &key(2), &key(1), challenge(&mut sam));
    sam.execute(&Command::get_sn()).unwrap();
    assert_eq!(sam.execute(&load), Err(StatusWord::NO_CHALLENGE));
}

#[test]
fn files_are_not_written_without_the_right_mac() {
    let mut sam = ObeSam::blank(1, &key(1));
    let write = Command::update_binary(1, 0, &[0], &key(9), challenge(&mut sam)).unwrap();
    assert_eq!(sam.execute(&write), Err(StatusWord::WRONG_PROOF));
    assert_eq!(sam.transmit(&[0x00, 0xD6, 0x81, 0, 1, 0]), [0x69, 0x82]);
    assert_eq!(sam.execute(&Command::read_binary(1, 0, 1)), Ok(vec![0xFF]));
}

#[test]
fn vehicle_file_is_not_read_without_access() {
    let mut sam = ObeSam::blank(1, &key(1));
    sam.execute(&Command::select(Directory::Etc)).unwrap();
    assert_eq!(sam.execute(&Command::read_binary(1, 0, 12)), Err(StatusWord::NOT_PERMITTED));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(35), ..Default::default() })]

    #[test]
    fn any_command_gets_a_status_word(commands in vec((
        select(vec![0x00, 0x04, 0x80, 0x84]),
        select(vec![0x82, 0x84, 0xA4, 0xB0, 0xD4, 0xD6, 0xDC, 0xF6, 0xFC]),
        select(vec![0x00, 0x01, 0x80, 0x81]),
        any::<u8>(),
        vec(any::<u8>(), 0..40),
    ), 1..30)) {
        let mut sam = ObeSam::blank(1, &key(1));
        for (cla, ins, p1, p2, data) in commands {
            let header = [cla, ins, p1, p2, data.len().try_into().unwrap()];
            prop_assert!(sam.transmit(&[&header, &data[..]].concat()).len() >= 2);
            prop_assert!(sam.transmit(&data).len() >= 2);
        }
    }
}
