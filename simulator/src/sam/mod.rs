//! The security chip of an OBU (No.35 clause 5 and annex C).

mod files;
mod keys;
mod layout;

use std::collections::{HashMap, VecDeque};

use wayside_etc::{
    Directory, KeySlot,
    command::{Command, Sam, StatusWord, ins},
    crypto::Key,
    files::{SystemFile, VehicleFile},
};

use self::keys::StoredKey;

/// Direct convention, T=0 at 115,200 bit/s from 3.57 MHz (5.2), and 15 historical bytes.
const ATR_INTERFACE: [u8; 5] = [0x3B, 0x7F, 0x18, 0x00, 0x00];
/// Table 5-20 without the serial number: the ministry, no registered chip or OBU maker,
/// one-piece COS A.0 revision 1, made on 2026-01-01, structure 1.
const ATR_HISTORY: [u8; 11] = [0x4A, 0, 0, 0, 0, 0xA0, 0x01, 0x26, 0x01, 0x01, 0x01];

type Reply = Result<Vec<u8>, StatusWord>;
type FillRandom = Box<dyn FnMut(&mut [u8]) + Send>;

pub struct ObeSam {
    serial_number: u32,
    keys: HashMap<KeySlot, StoredKey>,
    /// Of the binary files that have been touched. The others are blank.
    contents: HashMap<(Directory, u8), Vec<u8>>,
    /// Newest first.
    log: VecDeque<Vec<u8>>,
    /// While set, every write fails as on a worn EEPROM.
    pub memory_failing: bool,
    session: Session,
    challenge: Vec<u8>,
    /// What T=0 holds back for GET RESPONSE.
    waiting: Vec<u8>,
    fill_random: FillRandom,
}

/// What selecting a directory begins anew.
struct Session {
    directory: Directory,
    file: Option<layout::File>,
    /// The index of the current record.
    record: usize,
    /// The keys that the terminal has proved it knows.
    authenticated: Vec<KeySlot>,
}

impl Session {
    fn at(directory: Directory) -> Self {
        Self { directory, file: None, record: 0, authenticated: Vec::new() }
    }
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
            contents: HashMap::new(),
            log: VecDeque::new(),
            memory_failing: false,
            session: Session::at(Directory::Master),
            challenge: Vec::new(),
            waiting: Vec::new(),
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
    pub fn log(&self) -> impl Iterator<Item = &[u8]> {
        self.log.iter().map(Vec::as_slice)
    }

    /// Forgets all that is not stored, and returns the answer to reset (5.5).
    pub fn reset(&mut self) -> Vec<u8> {
        self.session = Session::at(Directory::Master);
        (self.challenge, self.waiting) = Default::default();
        [&ATR_INTERFACE[..], &ATR_HISTORY, &self.serial_number.to_be_bytes()].concat()
    }

    fn dispatch(&mut self, bytes: &[u8]) -> Result<(Vec<u8>, StatusWord), StatusWord> {
        // C.3: the next command spends the challenge, whether it uses it or not.
        let challenge = &std::mem::take(&mut self.challenge);
        let waiting = std::mem::take(&mut self.waiting);
        let command = &Command::decode(bytes).map_err(|_| StatusWord::WRONG_LENGTH)?;
        let data = match (command.cla, command.ins) {
            (0x00, ins::DECREASE_COUNTER) => self.decrease_counter(command),
            (0x00, ins::EXTERNAL_AUTHENTICATE) => self.external_authenticate(command, challenge),
            (0x00, ins::GET_CHALLENGE) => self.get_challenge(command),
            (0x00, ins::GET_RESPONSE) => return self.get_response(command, waiting),
            (0x80, ins::GET_SN) => self.get_sn(command),
            (0x00 | 0x04, ins::READ_BINARY) => self.read_binary(command, challenge),
            (0x00 | 0x04, ins::READ_RECORD) => self.read_record(command, challenge),
            (0x00, ins::SELECT_FILE) => self.select(command),
            (0x00 | 0x04, ins::UPDATE_BINARY) => self.update_binary(command, challenge),
            (0x00 | 0x04, ins::UPDATE_RECORD) => self.update_record(command, challenge),
            (0x84, ins::UPDATE_KEY) => self.update_key(command, challenge),
            (0x80, ins::LANE_TRANSACTION) => self.lane_transaction(command),
            (0x80, ins::GENERATE_AUTHENTICATOR) => self.generate_authenticator(command),
            (0x00 | 0x04 | 0x80 | 0x84, other) if ins::name(other).is_none() => {
                Err(StatusWord::UNKNOWN_INSTRUCTION)
            }
            _ => Err(StatusWord::WRONG_CLASS),
        }?;
        // T=0 carries data one way at a time, so a terminal that sends no Le fetches the reply.
        if command.le.is_none() && !data.is_empty() {
            return Ok(self.hand_out(data, 0));
        }
        Ok((data, StatusWord::OK))
    }

    /// C.4.
    fn get_response(
        &mut self,
        command: &Command,
        waiting: Vec<u8>,
    ) -> Result<(Vec<u8>, StatusWord), StatusWord> {
        expect_parameters(command, 0, 0)?;
        let length = command.le.filter(|_| command.data().is_empty());
        match usize::from(length.ok_or(StatusWord::WRONG_LENGTH)?) {
            _ if waiting.is_empty() => Err(StatusWord::NO_ANSWER),
            length if (1..=waiting.len()).contains(&length) => Ok(self.hand_out(waiting, length)),
            _ => {
                self.waiting = waiting;
                Err(wrong_le(self.waiting.len()))
            }
        }
    }

    /// Gives the first `length` bytes, and keeps the rest for GET RESPONSE.
    fn hand_out(&mut self, mut data: Vec<u8>, length: usize) -> (Vec<u8>, StatusWord) {
        self.waiting = data.split_off(length);
        (
            data,
            if self.waiting.is_empty() {
                StatusWord::OK
            } else {
                counting(0x61, self.waiting.len())
            },
        )
    }

    fn get_challenge(&mut self, command: &Command) -> Reply {
        expect_parameters(command, 0, 0)?;
        let (Some(length @ (4 | 8 | 16)), []) = (command.le, command.data()) else {
            return Err(StatusWord::WRONG_LENGTH);
        };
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

    fn require_memory(&self) -> Result<(), StatusWord> {
        if self.memory_failing { Err(StatusWord::MEMORY_FAILURE) } else { Ok(()) }
    }
}

impl Sam for ObeSam {
    fn transmit(&mut self, command: &[u8]) -> Vec<u8> {
        let (mut reply, status) = self.dispatch(command).unwrap_or_else(|it| (Vec::new(), it));
        reply.extend(status.0.to_be_bytes());
        reply
    }
}

fn expect_parameters(command: &Command, p1: u8, p2: u8) -> Result<(), StatusWord> {
    ((command.p1, command.p2) == (p1, p2)).then_some(()).ok_or(StatusWord::WRONG_PARAMETERS)
}

fn wrong_le(available: usize) -> StatusWord {
    counting(0x6C, available)
}

/// A status word whose second byte counts bytes, with 00 for 256.
fn counting(first: u8, count: usize) -> StatusWord {
    StatusWord(u16::from_be_bytes([first, count.try_into().unwrap_or(0)]))
}
