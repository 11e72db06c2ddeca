//! Packets on a byte stream: `sync | tag | length | payload | CRC`, with no escaping.
//! The radio link and the gantry interface differ only in the sizes of these fields.

use crc::{CRC_16_IBM_SDLC, Crc};

use crate::{DecodeError, Reader, TooLong};

const X25: Crc<u16> = Crc::<u16>::new(&CRC_16_IBM_SDLC);
const SYNC_OCTETS: usize = 2;
const CRC_OCTETS: usize = 2;

#[derive(Clone, Copy, Debug)]
pub struct Envelope {
    pub sync: [u8; SYNC_OCTETS],
    /// One or two.
    pub tag_octets: usize,
    /// At most four.
    pub length_octets: usize,
    pub max_payload: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    pub tag: u16,
    pub payload: Vec<u8>,
}

impl Envelope {
    /// The offset of the payload.
    pub const fn header_octets(&self) -> usize {
        SYNC_OCTETS + self.tag_octets + self.length_octets
    }

    pub fn seal(&self, Packet { tag, payload }: &Packet) -> Result<Vec<u8>, TooLong> {
        if payload.len() > self.max_payload {
            return Err(TooLong { length: payload.len(), limit: self.max_payload });
        }
        let mut out = self.sync.to_vec();
        out.extend(&tag.to_be_bytes()[2 - self.tag_octets..]);
        out.extend(&(payload.len() as u64).to_be_bytes()[8 - self.length_octets..]);
        out.extend(payload);
        out.extend(X25.checksum(&out[SYNC_OCTETS..]).to_be_bytes());
        Ok(out)
    }

    /// Opens exactly one packet.
    pub fn open(&self, bytes: &[u8]) -> Result<Packet, DecodeError> {
        let mut reader = Reader::new(bytes);
        for octet in self.sync {
            reader.constant("start", octet)?;
        }
        let tag = reader.bytes("header", self.tag_octets)?;
        let tag = tag.iter().fold(0, |tag, &octet| tag << 8 | u16::from(octet));
        let length = number(reader.bytes("length", self.length_octets)?);
        if length > self.max_payload {
            return Err(
                reader.invalid(format!("{length} is over the limit of {}", self.max_payload))
            );
        }
        let payload = reader.bytes("data", length)?.to_vec();
        let expected = X25.checksum(&bytes[SYNC_OCTETS..self.header_octets() + length]);
        let found = reader.u16("CRC")?;
        if found != expected {
            return Err(reader.invalid(format!("expected {expected:04X}, found {found:04X}")));
        }
        reader.finish()?;
        Ok(Packet { tag, payload })
    }
}

fn number(octets: &[u8]) -> usize {
    octets.iter().fold(0, |number, &octet| number << 8 | usize::from(octet))
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum StreamError {
    #[error("skipped {0} bytes that start no message")]
    Garbage(usize),
    #[error("a message claims {length} bytes, and the limit is {limit}")]
    TooLong { length: usize, limit: usize },
    #[error("a message's CRC is wrong")]
    Crc,
    #[error("a message was begun and never finished")]
    Unfinished,
}

/// Cuts a byte stream into packets, and finds the next one after an error.
#[derive(Debug)]
pub struct Deframer {
    envelope: Envelope,
    buffer: Vec<u8>,
}

impl Deframer {
    pub fn new(envelope: Envelope) -> Self {
        Self { envelope, buffer: Vec::new() }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend(bytes);
    }

    /// The next packet or error, or `None` until more bytes are pushed.
    pub fn poll(&mut self) -> Option<Result<Packet, StreamError>> {
        let Envelope { sync, tag_octets, max_payload: limit, .. } = self.envelope;
        let start = (0..self.buffer.len())
            .find(|&at| self.buffer[at..].iter().zip(sync).all(|(&byte, sync)| byte == sync))
            .unwrap_or(self.buffer.len());
        if start > 0 {
            self.buffer.drain(..start);
            return Some(Err(StreamError::Garbage(start)));
        }
        let header = self.envelope.header_octets();
        let length = number(self.buffer.get(SYNC_OCTETS + tag_octets..header)?);
        if length > limit {
            return Some(Err(self.false_start(StreamError::TooLong { length, limit })));
        }
        let end = header + length + CRC_OCTETS;
        let Ok(packet) = self.envelope.open(self.buffer.get(..end)?) else {
            return Some(Err(self.false_start(StreamError::Crc)));
        };
        self.buffer.drain(..end);
        Some(Ok(packet))
    }

    /// Whether part of a packet has come, once [`Deframer::poll`] has returned `None`.
    pub fn is_waiting(&self) -> bool {
        !self.buffer.is_empty()
    }

    /// Stops waiting for the rest. Noise can claim a length that a quiet line takes
    /// minutes to fill, with real packets queueing behind it.
    pub fn give_up(&mut self) -> StreamError {
        self.false_start(StreamError::Unfinished)
    }

    /// The length is as doubtful as the rest, so a real packet may start at the very next byte.
    fn false_start(&mut self, error: StreamError) -> StreamError {
        self.buffer.drain(..self.buffer.len().min(1));
        error
    }
}

#[cfg(test)]
mod tests {
    use std::iter::from_fn;

    use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

    use super::*;
    use crate::link::ENVELOPE as LINK;

    const WIDE: Envelope =
        Envelope { sync: [0xFF; 2], tag_octets: 2, length_octets: 4, max_payload: 1000 };

    fn sealed(envelope: Envelope, payload: &[u8]) -> Vec<u8> {
        envelope.seal(&Packet { tag: 1, payload: payload.to_vec() }).unwrap()
    }

    #[test]
    fn damaged_packet_is_named_and_the_next_is_read() {
        let mut deframer = Deframer::new(LINK);
        let mut damaged = sealed(LINK, &[1, 2, 3]);
        damaged[6] ^= 1;
        deframer.push(&[&damaged[..], &[0xA5, 0x5A, 1, 0xFF, 0xFF], &sealed(LINK, &[])].concat());
        let expected = [
            Err(StreamError::Crc),
            Err(StreamError::Garbage(9)),
            Err(StreamError::TooLong { length: 0xFFFF, limit: 512 }),
            Err(StreamError::Garbage(4)),
            Ok(Packet { tag: 1, payload: vec![] }),
        ];
        assert_eq!(from_fn(|| deframer.poll()).collect::<Vec<_>>(), expected);
    }

    #[test]
    fn oversized_payload_is_not_sent() {
        let seal = |length| LINK.seal(&Packet { tag: 1, payload: vec![0; length] });
        assert!(seal(512).is_ok() && seal(513).is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(35), ..Default::default() })]

        #[test]
        fn packets_survive_garbage_and_any_split(
            envelope in select(vec![LINK, WIDE]),
            garbage in vec(prop_oneof![any::<u8>(), select(vec![0, 1, 0x5A, 0xA5, 0xFF])], 0..64),
            payloads in vec(vec(any::<u8>(), 0..200), 1..8),
            chunk in 1..64usize,
        ) {
            let mut stream = garbage;
            stream.extend(payloads.iter().flat_map(|payload| sealed(envelope, payload)));
            let (mut deframer, mut received) = (Deframer::new(envelope), Vec::new());
            for bytes in stream.chunks(chunk) {
                deframer.push(bytes);
                received.extend(from_fn(|| deframer.poll()).flatten());
            }
            while deframer.is_waiting() {
                deframer.give_up();
                received.extend(from_fn(|| deframer.poll()).flatten());
            }
            prop_assert_eq!(Vec::from_iter(received.into_iter().map(|it| it.payload)), payloads);
        }
    }
}
