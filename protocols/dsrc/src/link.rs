//! The radio link: how air frames travel between a gateway and its radio over
//! a byte stream. The format is Wayside's own; see `docs/radio-link.md`.

use crate::{
    TooLong,
    envelope::{Envelope, Packet},
};

pub const ENVELOPE: Envelope =
    Envelope { sync: [0xA5, 0x5A], tag_octets: 1, length_octets: 2, max_payload: 512 };

const AIR: u16 = 1;
const BEACON: u16 = 2;
const HEARTBEAT: u16 = 3;
const POLL: u16 = 4;
const CARD: u16 = 5;
const BLOCK: u16 = 6;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// A frame to transmit, or one that was received.
    Air(Vec<u8>),
    /// To the radio: repeat this frame until the next such message. Empty for silence.
    Beacon(Vec<u8>),
    /// From the radio, in answer to each `Beacon`.
    Heartbeat,
    /// To a proximity reader: activate a card, if one is in the field.
    Poll,
    /// From the reader: a card is active, and this is its answer to select.
    Card(Vec<u8>),
    /// An ISO/IEC 14443-4 block to or from that card, without its CRC. The reader
    /// answers each with one, which is empty if the card gave none.
    Block(Vec<u8>),
}

impl Message {
    /// `None` for a type that a later version of the link may have added.
    pub fn from_packet(Packet { tag, payload }: Packet) -> Option<Self> {
        match tag {
            AIR => Some(Self::Air(payload)),
            BEACON => Some(Self::Beacon(payload)),
            HEARTBEAT => Some(Self::Heartbeat),
            POLL => Some(Self::Poll),
            CARD => Some(Self::Card(payload)),
            BLOCK => Some(Self::Block(payload)),
            _ => None,
        }
    }

    pub fn encode(self) -> Result<Vec<u8>, TooLong> {
        ENVELOPE.seal(&self.into())
    }
}

impl From<Message> for Packet {
    fn from(message: Message) -> Self {
        match message {
            Message::Air(payload) => Self { tag: AIR, payload },
            Message::Beacon(payload) => Self { tag: BEACON, payload },
            Message::Heartbeat => Self { tag: HEARTBEAT, payload: Vec::new() },
            Message::Poll => Self { tag: POLL, payload: Vec::new() },
            Message::Card(payload) => Self { tag: CARD, payload },
            Message::Block(payload) => Self { tag: BLOCK, payload },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_have_the_documented_bytes() {
        let release = Message::Air(hex::decode("08000001400391600000").unwrap());
        let found = [Message::Heartbeat, release].map(|it| hex::encode_upper(it.encode().unwrap()));
        assert_eq!(found, ["A55A03000029A8", "A55A01000A08000001400391600000C316"]);
    }
}
