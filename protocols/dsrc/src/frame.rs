//! An air frame as a radio hands it over, without flags and FCS.

use std::fmt;

use crate::{Bst, Container, DecodeError, Reader, TApdu};

/// An unfragmented T-APDU with the usual PDU number.
const FRAGMENT_HEADER: u8 = 0x91;
/// The bits of a fragment header other than its PDU number.
const FRAGMENT_MASK: u8 = 0x87;

/// The link address of an OBU.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Address(pub u32);

impl Address {
    pub const BROADCAST: Self = Self(u32::MAX);
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08X}", self.0)
    }
}

/// Alternates from one command to the next. A retry repeats it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SequenceBit(bool);

impl SequenceBit {
    #[must_use]
    pub fn next(self) -> Self {
        Self(!self.0)
    }

    /// The LLC control octet of a command with this bit.
    pub fn llc(self) -> u8 {
        u8::from(self.0) << 7 | 0x77
    }
}

/// The meaning of the MAC and LLC control octets together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    /// To every OBU: a BST.
    Broadcast,
    /// From an OBU, unasked: a VST.
    Uplink,
    /// To one OBU, with no answer: a release.
    Downlink,
    Command(SequenceBit),
    /// `to` is the bit of the command that this answers.
    Response {
        to: SequenceBit,
        status: u8,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame<C> {
    pub address: Address,
    pub control: Control,
    pub apdus: Vec<TApdu<C>>,
}

impl<C: Container> Frame<C> {
    pub fn new(address: Address, control: Control, apdu: TApdu<C>) -> Self {
        Self { address, control, apdus: vec![apdu] }
    }

    /// A frame with a VST needs the BST that it answers.
    pub fn decode(bytes: &[u8], bst: Option<&Bst>) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(bytes);
        let mut frame = Self::read_first(&mut reader, bst)?;
        while !reader.is_empty() {
            frame.apdus.push(read_apdu(&mut reader, bst)?);
        }
        Ok(frame)
    }

    /// Stops after the first T-APDU, since some equipment appends bytes of its own.
    pub fn decode_first(bytes: &[u8], bst: Option<&Bst>) -> Result<Self, DecodeError> {
        Self::read_first(&mut Reader::new(bytes), bst)
    }

    fn read_first(reader: &mut Reader<'_>, bst: Option<&Bst>) -> Result<Self, DecodeError> {
        let (address, control) = read_header(reader)?;
        Ok(Self::new(address, control, read_apdu(reader, bst)?))
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = header(self.address, self.control);
        for apdu in &self.apdus {
            out.push(FRAGMENT_HEADER);
            apdu.write(&mut out);
        }
        out
    }
}

pub(crate) fn read_header(reader: &mut Reader<'_>) -> Result<(Address, Control), DecodeError> {
    let address = Address(reader.u32("link address")?);
    let control = match reader.array("MAC and LLC control")? {
        [0x50, 0x03] => Control::Broadcast,
        [0xC0, 0x03] => Control::Uplink,
        [0x40, 0x03] => Control::Downlink,
        [0x40, llc @ (0x77 | 0xF7)] => Control::Command(SequenceBit(llc == 0xF7)),
        [0xE0, llc @ (0x77 | 0xF7)] => {
            Control::Response { to: SequenceBit(llc == 0x77), status: reader.u8("LLC status")? }
        }
        [mac, llc] => return Err(reader.invalid(format!("{mac:02X} {llc:02X} is unknown"))),
    };
    Ok((address, control))
}

pub(crate) fn header(address: Address, control: Control) -> Vec<u8> {
    let mut out = address.0.to_be_bytes().to_vec();
    match control {
        Control::Broadcast => out.extend([0x50, 0x03]),
        Control::Uplink => out.extend([0xC0, 0x03]),
        Control::Downlink => out.extend([0x40, 0x03]),
        Control::Command(bit) => out.extend([0x40, bit.llc()]),
        Control::Response { to, status } => out.extend([0xE0, to.next().llc(), status]),
    }
    out
}

fn read_apdu<C: Container>(
    reader: &mut Reader<'_>,
    bst: Option<&Bst>,
) -> Result<TApdu<C>, DecodeError> {
    let header = reader.u8("fragment header")?;
    if header & FRAGMENT_MASK != FRAGMENT_HEADER & FRAGMENT_MASK {
        return Err(reader.invalid(format!("{header:02X} is not a whole T-APDU")));
    }
    TApdu::read(reader, bst)
}
