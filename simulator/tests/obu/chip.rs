//! An OBE-SAM whose keys the test knows, driven in hex.

use wayside_etc::{
    Directory, KeySlot,
    command::{Command, Sam},
    crypto::Key,
};
use wayside_simulator::ObeSam;

/// A different key for each slot.
pub fn key(slot: KeySlot) -> Key {
    Key::new([KeySlot::ALL.iter().position(|&it| it == slot).unwrap().try_into().unwrap(); 16])
}

pub struct Chip(pub ObeSam);

impl Chip {
    /// Its contract is 26 zeros, and it allows two removals.
    pub fn at(directory: Directory) -> Self {
        let system_file = [&[0; 26][..], &[0x02]].concat();
        let mut sam = ObeSam::personalised(0x0102_0304, key, &system_file, &[0x33; 79]).unwrap();
        sam.execute(&Command::select(directory)).unwrap();
        Self(sam)
    }

    pub fn send(&mut self, command: &str) -> String {
        hex::encode_upper(self.0.transmit(&hex::decode(command.replace(' ', "")).unwrap()))
    }

    /// Each command must get its reply.
    #[track_caller]
    pub fn script(&mut self, steps: &[(&str, &str)]) {
        for (command, reply) in steps {
            assert_eq!(self.send(command), reply.replace(' ', ""), "{command}");
        }
    }

    pub fn challenge<const N: usize>(&mut self) -> [u8; N] {
        self.0.execute(&Command::get_challenge(N.try_into().unwrap())).unwrap().try_into().unwrap()
    }

    /// EXTERNAL AUTHENTICATE for `slot`, with a proof made by `key`.
    pub fn prove(&mut self, slot: KeySlot, key: &Key) -> String {
        let proof = key.credentials(self.challenge::<8>());
        self.send(&hex::encode(Command::external_authenticate(slot.id, proof).encode()))
    }

    pub fn authenticate(&mut self, slot: KeySlot) {
        assert_eq!(self.prove(slot, &key(slot)), "9000");
    }

    /// Sends `header`, `data`, a MAC by `key`, and `le`.
    pub fn send_with_mac(&mut self, header: &str, data: &str, le: &str, key: &Key) -> String {
        let covered = format!("{}{:02X}{data}", header.replace(' ', ""), data.len() / 2 + 4);
        let mac = key.mac(self.challenge(), &hex::decode(&covered).unwrap());
        self.send(&format!("{covered}{}{le}", hex::encode(mac)))
    }
}
