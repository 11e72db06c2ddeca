//! The security chip of an OBU (No.35 clause 5 and annex C), as far as issuing
//! and the free-flow transaction use it.

mod files;
mod keys;

use std::collections::{HashMap, VecDeque};

use wayside_etc::{
    Directory, KeySlot,
    command::{Command, LOG_RECORD_LENGTH, Sam, StatusWord, ins},
    crypto::Key,
    files::{SystemFile, VehicleFile},
};

use self::{files::BinaryFile, keys::StoredKey};

type Reply = Result<Vec<u8>, StatusWord>;
type FillRandom = Box<dyn FnMut(&mut [u8]) + Send>;

pub struct ObeSam {
    serial_number: u32,
    keys: HashMap<KeySlot, StoredKey>,
    files: Vec<BinaryFile>,
    /// Newest first.
    log: VecDeque<[u8; LOG_RECORD_LENGTH]>,
    directory: Directory,
    /// The key that the terminal has proved it knows since the last SELECT FILE.
    authenticated: Option<KeySlot>,
    challenge: Vec<u8>,
    fill_random: FillRandom,
}

impl ObeSam {
    /// The files exist and are blank, and both master keys are the transport key.
    /// The other keys have values that nobody knows.
    pub fn blank(serial_number: u32, transport_key: &Key) -> Self {
        let initial = |slot: KeySlot| {
            let value =
                if slot.is_master() { transport_key.clone() } else { Key::new(rand::random()) };
            (slot, StoredKey::new(value))
        };
        Self {
            serial_number,
            keys: KeySlot::ALL.iter().copied().map(initial).collect(),
            files: files::blank(),
            log: VecDeque::new(),
            directory: Directory::Master,
            authenticated: None,
            challenge: Vec::new(),
            fill_random: Box::new(rand::fill),
        }
    }

    /// A chip that some other issuer has written, by the same commands as ours would.
    /// `key` gives the chip's own keys, not their masters.
    pub fn personalised(
        serial_number: u32,
        key: impl Fn(KeySlot) -> Key,
        system_file: &[u8],
        vehicle_file: &[u8],
    ) -> Result<Self, StatusWord> {
        let transport_key = Key::new(rand::random());
        let mut sam = Self::blank(serial_number, &transport_key);
        let challenge = |sam: &mut Self| {
            sam.execute(&Command::get_challenge(4))?
                .try_into()
                .map_err(|_| StatusWord::WRONG_LENGTH)
        };
        for (directory, short_id, content) in [
            (Directory::Master, SystemFile::SHORT_ID, system_file),
            (Directory::Etc, VehicleFile::SHORT_ID, vehicle_file),
        ] {
            sam.execute(&Command::select(directory))?;
            for &slot in KeySlot::ALL.iter().filter(|slot| slot.directory == directory) {
                let under = if slot.is_master() {
                    transport_key.clone()
                } else {
                    key(directory.master_key())
                };
                let load = Command::update_key(slot, &key(slot), &under, challenge(&mut sam)?);
                sam.execute(&load)?;
            }
            let under = key(directory.maintenance_key());
            let write = Command::update_binary(short_id, 0, content, &under, challenge(&mut sam)?);
            sam.execute(&write.map_err(|_| StatusWord::WRONG_LENGTH)?)?;
        }
        Ok(sam)
    }

    /// Replaces the random number generator, to reproduce a recorded exchange.
    #[must_use]
    pub fn with_random(mut self, fill: impl FnMut(&mut [u8]) + Send + 'static) -> Self {
        self.fill_random = Box::new(fill);
        self
    }

    /// The transaction log, newest first.
    pub fn log(&self) -> impl Iterator<Item = &[u8; LOG_RECORD_LENGTH]> {
        self.log.iter()
    }

    fn dispatch(&mut self, bytes: &[u8]) -> Reply {
        // C.3: the next command spends the challenge, whether it uses it or not.
        let challenge = std::mem::take(&mut self.challenge);
        let command = Command::decode(bytes).map_err(|_| StatusWord::WRONG_LENGTH)?;
        let class = |allowed: &[u8]| {
            allowed.contains(&command.cla).then_some(()).ok_or(StatusWord::WRONG_CLASS)
        };
        match command.ins {
            ins::EXTERNAL_AUTHENTICATE => {
                class(&[0x00])?;
                self.external_authenticate(&command, &challenge)
            }
            ins::GET_CHALLENGE => class(&[0x00]).and_then(|()| self.get_challenge(&command)),
            ins::GET_SN => class(&[0x80]).and_then(|()| self.get_sn(&command)),
            ins::READ_BINARY => class(&[0x00]).and_then(|()| self.read_binary(&command)),
            ins::SELECT_FILE => class(&[0x00]).and_then(|()| self.select(&command)),
            ins::UPDATE_BINARY => {
                class(&[0x00, 0x04])?;
                self.update_binary(&command, &challenge)
            }
            ins::UPDATE_RECORD => class(&[0x00]).and_then(|()| self.update_record(&command)),
            ins::UPDATE_KEY => class(&[0x84]).and_then(|()| self.update_key(&command, &challenge)),
            ins::LANE_TRANSACTION => class(&[0x80]).and_then(|()| self.lane_transaction(&command)),
            _ => Err(StatusWord::UNKNOWN_INSTRUCTION),
        }
    }

    fn get_challenge(&mut self, command: &Command) -> Reply {
        expect_parameters(command, 0, 0)?;
        let Some(length @ (4 | 8 | 16)) = command.le else { return Err(StatusWord::WRONG_LENGTH) };
        self.challenge = vec![0; length.into()];
        (self.fill_random)(&mut self.challenge);
        Ok(self.challenge.clone())
    }

    fn get_sn(&self, command: &Command) -> Reply {
        expect_parameters(command, 0, 3)?;
        match command.le {
            Some(4) => Ok(self.serial_number.to_be_bytes().to_vec()),
            _ => Err(wrong_le(4)),
        }
    }

    fn has_access(&self) -> bool {
        self.authenticated.is_some_and(KeySlot::is_access)
    }
}

impl Sam for ObeSam {
    fn transmit(&mut self, command: &[u8]) -> Vec<u8> {
        let (mut reply, status) = match self.dispatch(command) {
            Ok(data) => (data, StatusWord::OK),
            Err(status) => (Vec::new(), status),
        };
        reply.extend(status.0.to_be_bytes());
        reply
    }
}

fn expect_parameters(command: &Command, p1: u8, p2: u8) -> Result<(), StatusWord> {
    ((command.p1, command.p2) == (p1, p2)).then_some(()).ok_or(StatusWord::WRONG_PARAMETERS)
}

fn wrong_le(available: u8) -> StatusWord {
    StatusWord(u16::from_be_bytes([0x6C, available]))
}
