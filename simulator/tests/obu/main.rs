//! The simulated OBU against the roadside's end of the protocol, in memory.
#![cfg(test)]

mod etc_vectors;
mod sam;
mod transaction;

use wayside_etc::{
    Directory, KeySlot, ObuId,
    command::{Command, Sam},
    crypto::Key,
};
use wayside_simulator::ObeSam;

fn challenge(sam: &mut ObeSam) -> [u8; 4] {
    sam.execute(&Command::get_challenge(4)).unwrap().try_into().unwrap()
}

/// Loads keys from `master` and both files into a blank SAM, by real commands.
fn issued_sam(
    obu: ObuId,
    master: impl Fn(KeySlot) -> Key,
    system: &[u8],
    vehicle: &[u8],
) -> ObeSam {
    let transport = Key::new([0x5A; 16]);
    let mut sam = ObeSam::blank(1, &transport);
    let own = |slot| master(slot).for_obu(obu);
    for (directory, content) in [(Directory::Master, system), (Directory::Etc, vehicle)] {
        sam.execute(&Command::select(directory)).unwrap();
        for &slot in KeySlot::ALL.iter().filter(|slot| slot.directory == directory) {
            let under =
                if slot.is_master() { transport.clone() } else { own(directory.master_key()) };
            let load = Command::update_key(slot, &own(slot), &under, challenge(&mut sam));
            sam.execute(&load).unwrap();
        }
        let key = own(directory.maintenance_key());
        let write = Command::update_binary(1, 0, content, &key, challenge(&mut sam)).unwrap();
        sam.execute(&write).unwrap();
    }
    sam
}
