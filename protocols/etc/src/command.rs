//! Commands to an OBE-SAM and its replies (annex C).

use wayside_dsrc::{DecodeError, Reader, TooLong};
use zeroize::Zeroizing;

pub use crate::status_word::StatusWord;
use crate::{Directory, FilePart, FileRange, KeySlot, TacPara, VehicleClass, crypto::Key};

macro_rules! instructions {
    ($($name:ident = $byte:literal;)*) => {
        /// The INS bytes.
        pub mod ins {
            $(pub const $name: u8 = $byte;)*

            pub fn name(ins: u8) -> Option<String> {
                match ins {
                    $($name => Some(stringify!($name).replace('_', " ")),)*
                    _ => None,
                }
            }
        }
    };
}

instructions! {
    DECREASE_COUNTER = 0x59;
    EXTERNAL_AUTHENTICATE = 0x82;
    GET_CHALLENGE = 0x84;
    SELECT_FILE = 0xA4;
    READ_BINARY = 0xB0;
    READ_RECORD = 0xB2;
    GET_RESPONSE = 0xC0;
    UPDATE_KEY = 0xD4;
    UPDATE_BINARY = 0xD6;
    UPDATE_RECORD = 0xDC;
    GET_SN = 0xF6;
    GENERATE_AUTHENTICATOR = 0xFA;
    LANE_TRANSACTION = 0xFC;
}

pub const MAC_LENGTH: usize = 4;
/// EF04, the cyclic log of transactions (table 5-8).
pub const LOG_SHORT_ID: u8 = 4;
pub const LOG_RECORD_LENGTH: u8 = 30;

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

    /// C.1: what an OBU sends when it is taken off the windscreen.
    pub fn decrease_counter() -> Self {
        Self::new([0x00, ins::DECREASE_COUNTER, 0, 0], &[], Some(1))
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

    /// C.7: a record of the log. The newest is number 1.
    pub fn read_log(number: u8) -> Self {
        let header = [0x00, ins::READ_RECORD, number, LOG_SHORT_ID << 3 | 0b100];
        Self::new(header, &[], Some(LOG_RECORD_LENGTH))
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
        fits(content, MAC_LENGTH)?;
        let command = Self::new([0x04, ins::UPDATE_BINARY, 0x80 | short_id, offset], content, None);
        Ok(command.with_mac(maintenance_key, challenge))
    }

    /// C.10: adds a transaction to the cyclic log.
    pub fn log_transaction(transaction: &TacPara) -> Self {
        let mut record = transaction.encode().to_vec();
        record.resize(LOG_RECORD_LENGTH.into(), crate::files::RESERVED);
        Self::new([0x00, ins::UPDATE_RECORD, 0, LOG_SHORT_ID << 3 | 0b011], &record, None)
    }

    /// C.11: loads `value` into `slot`, enciphered and under a MAC.
    pub fn update_key(slot: KeySlot, value: &Key, master_key: &Key, challenge: [u8; 4]) -> Self {
        let plain = Zeroizing::new([&[slot.usage, slot.id], &value.expose()[..]].concat());
        let ciphertext = master_key.encipher(&plain).expect("18 bytes fit a length byte");
        let p2 = if slot.is_master() { 0x00 } else { 0xFF };
        Self::new([0x84, ins::UPDATE_KEY, 1, p2], &ciphertext, None).with_mac(master_key, challenge)
    }

    /// C.12. A closed transaction also writes `toll_info` into its entry file.
    pub fn lane_transaction(
        transaction: &TacPara,
        class: VehicleClass,
        toll_info: Option<&FilePart>,
        rnd_rse: [u8; 8],
        authenticator_key_id: u8,
    ) -> Self {
        // The transaction type leaves its place in TacPara and travels as P1.
        let signed = transaction.encode();
        let mut data = [&rnd_rse, &signed[..4], &signed[5..], &[class.0]].concat();
        if let Some(FilePart { offset, content }) = toll_info {
            data.extend(FileRange { offset: *offset, length: content.length() }.encode());
            data.extend(&**content);
        }
        let header =
            [0x80, ins::LANE_TRANSACTION, transaction.transaction_type.0, authenticator_key_id];
        Self::new(header, &data, Some(12))
    }

    /// C.13.
    pub fn generate_authenticator(
        key_id: u8,
        random: [u8; 8],
        covered: &[u8],
    ) -> Result<Self, TooLong> {
        fits(covered, random.len())?;
        let header = [0x80, ins::GENERATE_AUTHENTICATOR, 0, key_id];
        Ok(Self::new(header, &[&random, covered].concat(), Some(8)))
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
            // Table C-16 selects MF so.
            0 if bytes.len() == 6 => Ok(&[][..]),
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

/// Whether `data` and `beside` more bytes fit one command.
fn fits(data: &[u8], beside: usize) -> Result<(), TooLong> {
    let (length, limit) = (data.len(), usize::from(u8::MAX) - beside);
    if length > limit { Err(TooLong { length, limit }) } else { Ok(()) }
}

fn lc(length: usize) -> u8 {
    u8::try_from(length).expect("no constructor admits more than 255 bytes")
}

/// An OBE-SAM, as the OBU around it sees it.
pub trait Sam {
    /// Sends a command APDU and returns the reply with its status word.
    fn transmit(&mut self, command: &[u8]) -> Vec<u8>;

    /// Like [`Sam::transmit`], and fetches a reply that T=0 holds back (C.4).
    fn exchange(&mut self, command: &[u8]) -> Vec<u8> {
        match *self.transmit(command) {
            [0x61, waiting] => self.transmit(&[0x00, ins::GET_RESPONSE, 0, 0, waiting]),
            ref reply => reply.to_vec(),
        }
    }

    fn execute(&mut self, command: &Command) -> Result<Vec<u8>, StatusWord> {
        StatusWord::check(&self.exchange(&command.encode())).map(<[u8]>::to_vec)
    }
}
