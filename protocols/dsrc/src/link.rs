//! The radio link: how air frames travel between a gateway and its radio over
//! a byte stream. The format is Wayside's own; see `docs/radio-link.md`.

use crc::{CRC_16_IBM_SDLC, Crc};

use crate::TooLong;

pub const MAX_PAYLOAD: usize = 512;

const SYNC: [u8; 2] = [0xA5, 0x5A];
const HEADER: usize = 5;
const X25: Crc<u16> = Crc::<u16>::new(&CRC_16_IBM_SDLC);

const AIR: u8 = 1;
const BEACON: u8 = 2;
const HEARTBEAT: u8 = 3;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// A frame to transmit, or one that was received.
    Air(Vec<u8>),
    /// To the radio: repeat this frame until the next such message. Empty for silence.
    Beacon(Vec<u8>),
    /// From the radio, in answer to each `Beacon`.
    Heartbeat,
}

impl Message {
    pub fn encode(&self) -> Result<Vec<u8>, TooLong> {
        let (kind, payload) = match self {
            Self::Air(frame) => (AIR, frame.as_slice()),
            Self::Beacon(frame) => (BEACON, frame.as_slice()),
            Self::Heartbeat => (HEARTBEAT, [].as_slice()),
        };
        let length = u16::try_from(payload.len())
            .ok()
            .filter(|&length| usize::from(length) <= MAX_PAYLOAD)
            .ok_or(TooLong { length: payload.len(), limit: MAX_PAYLOAD })?;
        let mut out = [&SYNC[..], &[kind], &length.to_be_bytes(), payload].concat();
        out.extend(X25.checksum(&out[SYNC.len()..]).to_be_bytes());
        Ok(out)
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum LinkError {
    #[error("skipped {0} bytes that start no message")]
    Garbage(usize),
    #[error("a message claims {0} bytes, and the limit is {MAX_PAYLOAD}")]
    TooLong(usize),
    #[error("a message's CRC is wrong")]
    Crc,
    #[error("message type {0:02X} is unknown")]
    UnknownType(u8),
}

/// Cuts a byte stream into messages, and finds the next one after an error.
#[derive(Debug, Default)]
pub struct Decoder {
    buffer: Vec<u8>,
}

impl Decoder {
    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend(bytes);
    }

    /// The next message or error, or `None` until more bytes are pushed.
    pub fn poll(&mut self) -> Option<Result<Message, LinkError>> {
        let start = (0..self.buffer.len())
            .find(|&at| self.buffer[at..].iter().zip(SYNC).all(|(&byte, sync)| byte == sync))
            .unwrap_or(self.buffer.len());
        if start > 0 {
            return Some(self.skip(start, LinkError::Garbage(start)));
        }
        let &[_, _, kind, high, low] = self.buffer.first_chunk::<HEADER>()?;
        let length = usize::from(u16::from_be_bytes([high, low]));
        if length > MAX_PAYLOAD {
            return Some(self.skip(SYNC.len(), LinkError::TooLong(length)));
        }
        let end = HEADER + length;
        let crc = self.buffer.get(end..end + 2)?;
        if crc != X25.checksum(&self.buffer[SYNC.len()..end]).to_be_bytes() {
            // The length is as doubtful as the rest, so a real message may start within it.
            return Some(self.skip(SYNC.len(), LinkError::Crc));
        }
        let payload = self.buffer[HEADER..end].to_vec();
        self.buffer.drain(..end + 2);
        Some(match kind {
            AIR => Ok(Message::Air(payload)),
            BEACON => Ok(Message::Beacon(payload)),
            HEARTBEAT => Ok(Message::Heartbeat),
            other => Err(LinkError::UnknownType(other)),
        })
    }

    fn skip(&mut self, count: usize, error: LinkError) -> Result<Message, LinkError> {
        self.buffer.drain(..count);
        Err(error)
    }
}

#[cfg(test)]
mod tests {
    use std::iter::from_fn;

    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    fn decode(bytes: &[u8]) -> Vec<Result<Message, LinkError>> {
        let mut decoder = Decoder::default();
        decoder.push(bytes);
        from_fn(|| decoder.poll()).collect()
    }

    #[test]
    fn messages_have_the_documented_bytes() {
        assert_eq!(hex::encode_upper(Message::Heartbeat.encode().unwrap()), "A55A03000029A8");
    }

    #[test]
    fn damaged_message_is_named_and_the_next_is_read() {
        let mut bytes = Message::Air(vec![1, 2, 3]).encode().unwrap();
        bytes[6] ^= 1;
        bytes.extend([0xA5, 0x5A, 1, 0xFF, 0xFF]);
        bytes.extend(Message::Heartbeat.encode().unwrap());
        let expected = [
            Err(LinkError::Crc),
            Err(LinkError::Garbage(8)),
            Err(LinkError::TooLong(0xFFFF)),
            Err(LinkError::Garbage(3)),
            Ok(Message::Heartbeat),
        ];
        assert_eq!(decode(&bytes), expected);
    }

    #[test]
    fn oversized_frame_is_not_sent() {
        assert!(Message::Air(vec![0; MAX_PAYLOAD]).encode().is_ok());
        assert!(Message::Air(vec![0; MAX_PAYLOAD + 1]).encode().is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(35), ..Default::default() })]

        #[test]
        fn messages_survive_garbage_and_any_split(
            garbage in vec(any::<u8>(), 0..64),
            frames in vec(vec(any::<u8>(), 0..200), 1..8),
            chunk in 1..64usize,
        ) {
            let sent: Vec<_> = frames.into_iter().map(Message::Air).collect();
            let mut stream = garbage;
            stream.extend(sent.iter().flat_map(|message| message.encode().unwrap()));
            // Later traffic flushes out a false start that claims a long payload.
            stream.extend([0; MAX_PAYLOAD + 2]);
            let mut decoder = Decoder::default();
            let mut received = Vec::new();
            for bytes in stream.chunks(chunk) {
                decoder.push(bytes);
                received.extend(from_fn(|| decoder.poll()).flatten());
            }
            prop_assert_eq!(received, sent);
        }
    }
}
