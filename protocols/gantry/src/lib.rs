//! China's 2019 interface between a gantry's controller and its RSU. The RSU holds a
//! PSAM and runs the air transaction, and the controller prices and records it.
//!
//! The layouts are reconstructed from vendors' code; see `docs/gantry-interface.md`.
//! Equipment sends frames that are longer than documented, so bytes after the last
//! field are kept as [`Frame::extra`]. The crate does no I/O and reads no clock.

mod controller;
mod status;
mod vehicle;

use wayside_dsrc::{
    Address, DecodeError, Reader,
    envelope::{Envelope, Packet},
};

pub use self::{
    controller::{Charge, Initialise, Stop},
    status::{Antenna, Heartbeat, Psam, Status},
    vehicle::{Device, ErrorCode, ObuSeen, Outcome, Vehicle, VehicleFiles},
};

/// The tag is a zero octet and the sequence number.
pub const ENVELOPE: Envelope =
    Envelope { sync: [0xFF; 2], tag_octets: 2, length_octets: 4, max_payload: 2048 };

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Initialise(Initialise),
    /// Go on with this OBU, or acknowledge its outcome.
    Continue {
        obu: Address,
        factor: [u8; 8],
    },
    Stop(Stop),
    Antenna {
        on: bool,
    },
    Charge(Charge),
    HeartbeatReply {
        status: u8,
    },
    Status(Status),
    Heartbeat(Heartbeat),
    ObuSeen(ObuSeen),
    Vehicle(Vehicle),
    Outcome(Outcome),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    pub sequence: u8,
    pub message: Message,
    pub extra: Vec<u8>,
}

impl Frame {
    /// Decodes exactly one frame, from its `FFFF` to its CRC.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        Self::from_packet(&ENVELOPE.open(bytes)?)
    }

    pub fn from_packet(packet: &Packet) -> Result<Self, DecodeError> {
        let r = &mut Reader::at(ENVELOPE.header_octets(), &packet.payload);
        let message = match r.u8("frame type")? {
            0xC0 => Message::Initialise(Initialise::decode(r)?),
            0xC1 => Message::Continue { obu: obu(r)?, factor: r.array("diversification factor")? },
            0xC2 => Message::Stop(Stop::decode(r)?),
            0xC4 => Message::Antenna { on: r.u8("antenna state")? != 0 },
            0xC6 => Message::Charge(Charge::decode(r)?),
            0xCF => Message::HeartbeatReply { status: r.u8("status")? },
            0xB0 => Message::Status(Status::decode(r)?),
            Heartbeat::CODE => Message::Heartbeat(Heartbeat::decode(r)?),
            0xB2 => Message::ObuSeen(ObuSeen::decode(r)?),
            0xB4 => Message::Vehicle(Vehicle::decode(r)?),
            0xB5 => Message::Outcome(Outcome::decode(r)?),
            other => return Err(r.invalid(format!("{other:02X} is unknown"))),
        };
        Ok(Self { sequence: packet.tag.to_be_bytes()[1], message, extra: r.rest().to_vec() })
    }
}

impl From<Frame> for Packet {
    fn from(Frame { sequence, message, extra }: Frame) -> Self {
        let mut payload = vec![message.code()];
        let out = &mut payload;
        match message {
            Message::Initialise(it) => it.encode(out),
            Message::Continue { obu, factor } => {
                out.extend([&obu.0.to_be_bytes()[..], &factor].concat())
            }
            Message::Stop(it) => it.encode(out),
            Message::Antenna { on } => out.push(on.into()),
            Message::Charge(it) => it.encode(out),
            Message::HeartbeatReply { status } => out.push(status),
            Message::Status(it) => it.encode(out),
            Message::Heartbeat(it) => it.encode(out),
            Message::ObuSeen(it) => it.encode(out),
            Message::Vehicle(it) => it.encode(out),
            Message::Outcome(it) => it.encode(out),
        }
        payload.extend(extra);
        Self { tag: sequence.into(), payload }
    }
}

impl Message {
    /// The frame type: C0 to CF from the controller, and B0 to B5 from the RSU.
    pub fn code(&self) -> u8 {
        match self {
            Self::Initialise(_) => 0xC0,
            Self::Continue { .. } => 0xC1,
            Self::Stop(_) => 0xC2,
            Self::Antenna { .. } => 0xC4,
            Self::Charge(_) => 0xC6,
            Self::HeartbeatReply { .. } => 0xCF,
            Self::Status(_) => 0xB0,
            Self::Heartbeat(_) => Heartbeat::CODE,
            Self::ObuSeen(_) => 0xB2,
            Self::Vehicle(_) => 0xB4,
            Self::Outcome(_) => 0xB5,
        }
    }
}

/// Numbers one end's frames: 10 to 90 for the controller, and 01 to 09 for the RSU.
#[derive(Debug, Default)]
pub struct Sequencer(u8);

impl Sequencer {
    pub fn frame(&mut self, message: Message) -> Frame {
        self.0 = self.0 % 9 + 1;
        let sequence = if message.code() >= 0xC0 { self.0 << 4 } else { self.0 };
        Frame { sequence, message, extra: Vec::new() }
    }
}

fn obu(reader: &mut Reader<'_>) -> Result<Address, DecodeError> {
    reader.u32("OBU").map(Address)
}
