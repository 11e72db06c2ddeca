//! Commands to an OBE-SAM and its replies (annex C).

use std::fmt;

use wayside_dsrc::{DecodeError, Reader, TooLong};
use zeroize::Zeroizing;

use crate::{Directory, KeySlot, TacPara, VehicleClass, crypto::Key};

/// The INS bytes.
pub mod ins {
    pub const EXTERNAL_AUTHENTICATE: u8 = 0x82;
    pub const GET_CHALLENGE: u8 = 0x84;
    pub const SELECT_FILE: u8 = 0xA4;
    pub const READ_BINARY: u8 = 0xB0;
    pub const UPDATE_KEY: u8 = 0xD4;
    pub const UPDATE_BINARY: u8 = 0xD6;
    pub const UPDATE_RECORD: u8 = 0xDC;
    pub const GET_SN: u8 = 0xF6;
    pub const LANE_TRANSACTION: u8 = 0xFC;
}

pub const MAC_LENGTH: usize = 4;
/// EF04, the cyclic log of transactions (table 5-8).
pub const LOG_SHORT_ID: u8 = 4;
pub const LOG_RECORD_LENGTH: usize = 30;

/// A command APDU with short lengths.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Command {
    pub cla: u8,
    pub ins: u8,
    pub p1: u8,
    pub p2: u8,
    /// At most 255 bytes, as every constructor ensures.
    data: Vec<u8>,
    pub le: Option<u8>,
}

impl Command {
    fn new([cla, ins, p1, p2]: [u8; 4], data: &[u8], le: Option<u8>) -> Self {
        Self { cla, ins, p1, p2, data: data.to_vec(), le }
    }

    /// C.2.
    pub fn external_authenticate(key_id: u8, proof: [u8; 8]) -> Self {
        Self::new([0x00, ins::EXTERNAL_AUTHENTICATE, 0, key_id], &proof, None)
    }

    /// C.3. The challenge serves only the next command.
    pub fn get_challenge(length: u8) -> Self {
        Self::new([0x00, ins::GET_CHALLENGE, 0, 0], &[], Some(length))
    }

    /// C.5: the chip's serial number.
    pub fn get_sn() -> Self {
        Self::new([0x80, ins::GET_SN, 0, 3], &[], Some(4))
    }

    /// C.6.
    pub fn read_binary(short_id: u8, offset: u8, length: u8) -> Self {
        Self::new([0x00, ins::READ_BINARY, 0x80 | short_id, offset], &[], Some(length))
    }

    /// C.8.
    pub fn select(directory: Directory) -> Self {
        Self::new([0x00, ins::SELECT_FILE, 0, 0], &(directory as u16).to_be_bytes(), None)
    }

    /// C.9, in the clear under a MAC.
    pub fn update_binary(
        short_id: u8,
        offset: u8,
        content: &[u8],
        maintenance_key: &Key,
        challenge: [u8; 4],
    ) -> Result<Self, TooLong> {
        let limit = usize::from(u8::MAX) - MAC_LENGTH;
        if content.len() > limit {
            return Err(TooLong { length: content.len(), limit });
        }
        let command = Self::new([0x04, ins::UPDATE_BINARY, 0x80 | short_id, offset], content, None);
        Ok(command.with_mac(maintenance_key, challenge))
    }

    /// C.10: adds a transaction to the cyclic log.
    pub fn log_transaction(transaction: &TacPara) -> Self {
        let mut record = transaction.encode().to_vec();
        record.resize(LOG_RECORD_LENGTH, crate::files::RESERVED);
        Self::new([0x00, ins::UPDATE_RECORD, 0, LOG_SHORT_ID << 3 | 0b011], &record, None)
    }

    /// C.11: loads `value` into `slot`, enciphered and under a MAC.
    pub fn update_key(slot: KeySlot, value: &Key, master_key: &Key, challenge: [u8; 4]) -> Self {
        let plain = Zeroizing::new([&[slot.usage, slot.id], &value.expose()[..]].concat());
        let ciphertext = master_key.encipher(&plain).expect("18 bytes fit a length byte");
        let p2 = if slot.is_master() { 0x00 } else { 0xFF };
        Self::new([0x84, ins::UPDATE_KEY, 1, p2], &ciphertext, None).with_mac(master_key, challenge)
    }

    /// C.12, for a transaction that writes no file.
    pub fn lane_transaction(
        transaction: &TacPara,
        class: VehicleClass,
        rnd_rse: [u8; 8],
        authenticator_key_id: u8,
    ) -> Self {
        // The transaction type leaves its place in TacPara and travels as P1.
        let signed = transaction.encode();
        let data = [&rnd_rse, &signed[..4], &signed[5..], &[class.0]].concat();
        let header =
            [0x80, ins::LANE_TRANSACTION, transaction.transaction_type.0, authenticator_key_id];
        Self::new(header, &data, Some(12))
    }

    pub fn data(&self) -> &[u8] {
        &self.data
    }

    /// The data without its MAC, if that MAC is right.
    pub fn verified_data(&self, key: &Key, challenge: [u8; 4]) -> Option<&[u8]> {
        let (data, mac) = self.data.split_last_chunk::<MAC_LENGTH>()?;
        crate::crypto::codes_match(&self.mac(data, key, challenge), mac).then_some(data)
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = vec![self.cla, self.ins, self.p1, self.p2];
        if !self.data.is_empty() {
            out.push(lc(self.data.len()));
            out.extend(&self.data);
        }
        out.extend(self.le);
        out
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(bytes);
        let header = reader.array("command header")?;
        let data = reader.optional(bytes.len() > 5, |reader| match reader.u8("Lc")? {
            0 => Err(reader.invalid("extended lengths are not supported")),
            length => reader.bytes("command data", length.into()),
        })?;
        let le = reader.optional(!reader.is_empty(), |reader| reader.u8("Le"))?;
        reader.finish()?;
        Ok(Self::new(header, data.unwrap_or_default(), le))
    }

    fn with_mac(mut self, key: &Key, challenge: [u8; 4]) -> Self {
        self.data.extend(self.mac(&self.data, key, challenge));
        self
    }

    fn mac(&self, data: &[u8], key: &Key, challenge: [u8; 4]) -> [u8; MAC_LENGTH] {
        let header = [self.cla, self.ins, self.p1, self.p2, lc(data.len() + MAC_LENGTH)];
        key.mac(challenge, &[&header, data].concat())
    }
}

fn lc(length: usize) -> u8 {
    u8::try_from(length).expect("no constructor admits more than 255 bytes")
}

/// SW1 and SW2.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct StatusWord(pub u16);

macro_rules! status_words {
    ($($name:ident = $word:literal, $meaning:literal;)*) => {
        impl StatusWord {
            $(pub const $name: Self = Self($word);)*

            fn meaning(self) -> &'static str {
                match self.0 {
                    $($word => $meaning,)*
                    0x63C0..=0x63CF => "authentication failed",
                    0x6C00..=0x6CFF => "wrong Le",
                    _ => "unknown status",
                }
            }
        }
    };
}

status_words! {
    OK = 0x9000, "done";
    WRONG_LENGTH = 0x6700, "wrong length";
    NOT_PERMITTED = 0x6982, "security status not satisfied";
    KEY_LOCKED = 0x6983, "key locked";
    NO_CHALLENGE = 0x6984, "no challenge was drawn";
    NO_CURRENT_FILE = 0x6986, "no file selected";
    WRONG_PROOF = 0x6988, "wrong MAC or access credentials";
    WRONG_DATA = 0x6A80, "wrong data";
    FILE_NOT_FOUND = 0x6A82, "file not found";
    WRONG_PARAMETERS = 0x6A86, "wrong P1 or P2";
    KEY_NOT_FOUND = 0x6A88, "key not found";
    WRONG_OFFSET = 0x6B00, "offset outside the file";
    UNKNOWN_INSTRUCTION = 0x6D00, "unknown instruction";
    WRONG_CLASS = 0x6E00, "wrong class byte";
    NO_ANSWER = 0x6F00, "no usable answer";
}

impl StatusWord {
    /// The data of a successful reply, or the status word of any other. A reply
    /// too short to hold one counts as [`StatusWord::NO_ANSWER`].
    pub fn check(reply: &[u8]) -> Result<&[u8], Self> {
        let (data, word) = reply.split_last_chunk().ok_or(Self::NO_ANSWER)?;
        match Self(u16::from_be_bytes(*word)) {
            Self::OK => Ok(data),
            other => Err(other),
        }
    }
}

impl fmt::Display for StatusWord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X} ({})", self.0, self.meaning())
    }
}

impl fmt::Debug for StatusWord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// An OBE-SAM, as the OBU around it sees it.
pub trait Sam {
    /// Sends a command APDU and returns the reply with its status word.
    fn transmit(&mut self, command: &[u8]) -> Vec<u8>;

    fn execute(&mut self, command: &Command) -> Result<Vec<u8>, StatusWord> {
        StatusWord::check(&self.transmit(&command.encode())).map(<[u8]>::to_vec)
    }
}
