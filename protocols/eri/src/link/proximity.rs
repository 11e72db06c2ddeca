//! Both ends of the block protocol of ISO/IEC 14443-4, with a PDU straight in the INF
//! fields of chained I-blocks (6.3.2). The reader's hardware activates the card and
//! handles the CRC. Neither CID nor NAD is used.

use crate::{Ert, per::MAX_PDU_OCTETS};

/// The frame sizes that FSCI stands for. A frame has a PCB and two CRC octets beside its INF.
const FRAME_OCTETS: [usize; 9] = [16, 24, 32, 40, 48, 64, 96, 128, 256];
const OVERHEAD_OCTETS: usize = 3;
/// What a reader asks for in its RATS.
const READER_FRAME_OCTETS: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Block {
    Information {
        chaining: bool,
        number: bool,
        inf: Vec<u8>,
    },
    Ack {
        number: bool,
    },
    Nak {
        number: bool,
    },
    /// The card asks for more time, and the reader agrees with the same block.
    Wait(u8),
    Deselect,
}

impl Block {
    /// `None` for what is no block, which counts as a transmission error.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let (&pcb, inf) = bytes.split_first()?;
        let number = pcb & 1 == 1;
        Some(match (pcb & 0xFE, inf) {
            (0x02 | 0x12, _) => {
                Self::Information { chaining: pcb & 0x10 != 0, number, inf: inf.to_vec() }
            }
            (0xA2, []) => Self::Ack { number },
            (0xB2, []) => Self::Nak { number },
            (0xF2, &[multiplier]) if !number => Self::Wait(multiplier & 0x3F),
            (0xC2, []) if !number => Self::Deselect,
            _ => return None,
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        match *self {
            Self::Information { chaining, number, ref inf } => {
                [&[0x02 | u8::from(chaining) << 4 | u8::from(number)], &inf[..]].concat()
            }
            Self::Ack { number } => vec![0xA2 | u8::from(number)],
            Self::Nak { number } => vec![0xB2 | u8::from(number)],
            Self::Wait(multiplier) => vec![0xF2, multiplier],
            Self::Deselect => vec![0xC2],
        }
    }
}

/// Takes the next I-block off the front of `rest`.
fn next_block(rest: &mut Vec<u8>, frame_octets: usize, number: bool) -> Block {
    let inf = rest.drain(..rest.len().min(frame_octets - OVERHEAD_OCTETS)).collect();
    Block::Information { chaining: !rest.is_empty(), number, inf }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Step {
    Send(Block),
    /// The whole `EriResponsePdu`.
    Done(Vec<u8>),
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the tag's answer is longer than {MAX_PDU_OCTETS} bytes")]
pub struct TooLong;

/// The reader's end (PCD), from one activation of a card. The two ends take strict turns: a
/// late answer that is taken for a lost one would have the card act on a block twice.
pub struct Pcd {
    card_frame_octets: usize,
    number: bool,
    unsent: Vec<u8>,
    /// The I-block that the card has not acknowledged. `None` while it is the card that chains.
    sent: Option<Block>,
    received: Vec<u8>,
}

impl Pcd {
    /// `ats` is the card's answer to select, whose second octet has its frame size.
    pub fn new(ats: &[u8]) -> Self {
        let index = ats.get(1).map_or(2, |format| usize::from(format & 0x0F));
        let card_frame_octets = FRAME_OCTETS[index.min(FRAME_OCTETS.len() - 1)];
        Self {
            card_frame_octets,
            number: false,
            unsent: Vec::new(),
            sent: None,
            received: Vec::new(),
        }
    }

    pub fn begin(&mut self, request: Vec<u8>) -> Block {
        (self.unsent, self.received) = (request, Vec::new());
        self.send_next()
    }

    /// What to send when the card's block is lost or damaged (rules 4 and 5).
    pub fn recover(&self) -> Block {
        if self.sent.is_some() {
            Block::Nak { number: self.number }
        } else {
            Block::Ack { number: self.number }
        }
    }

    /// `None` for a block that is out of place, which counts as an error.
    pub fn receive(&mut self, block: Block) -> Result<Option<Step>, TooLong> {
        Ok(match block {
            Block::Wait(_) => Some(Step::Send(block)),
            // Rule 6: the card never got our I-block.
            Block::Ack { number } if number != self.number => self.sent.clone().map(Step::Send),
            Block::Ack { .. } if !self.unsent.is_empty() => {
                self.number = !self.number;
                Some(Step::Send(self.send_next()))
            }
            Block::Information { chaining, number, inf }
                if number == self.number && self.unsent.is_empty() =>
            {
                (self.number, self.sent) = (!self.number, None);
                self.received.extend(inf);
                match chaining {
                    _ if self.received.len() > MAX_PDU_OCTETS => return Err(TooLong),
                    true => Some(Step::Send(self.recover())),
                    false => Some(Step::Done(std::mem::take(&mut self.received))),
                }
            }
            _ => None,
        })
    }

    fn send_next(&mut self) -> Block {
        self.sent.insert(next_block(&mut self.unsent, self.card_frame_octets, self.number)).clone()
    }
}

/// The tag's end (PICC), from one activation.
pub struct Picc {
    number: bool,
    received: Vec<u8>,
    unsent: Vec<u8>,
    last: Option<Block>,
}

impl Default for Picc {
    fn default() -> Self {
        Self { number: true, received: Vec::new(), unsent: Vec::new(), last: None }
    }
}

impl Picc {
    /// Its answer to select: frames of 64 octets.
    pub const ATS: [u8; 2] = [0x02, 0x05];

    pub fn receive(&mut self, block: Block, tag: &mut impl Ert) -> Option<Block> {
        let answer = match block {
            Block::Information { chaining, inf, .. }
                if self.received.len() + inf.len() <= MAX_PDU_OCTETS =>
            {
                self.number = !self.number;
                self.received.extend(inf);
                if chaining {
                    Block::Ack { number: self.number }
                } else {
                    self.last = None;
                    self.unsent = tag.transact(&std::mem::take(&mut self.received))?;
                    next_block(&mut self.unsent, READER_FRAME_OCTETS, self.number)
                }
            }
            // Rules 11, 12 and 13.
            Block::Ack { number } | Block::Nak { number } if number == self.number => {
                return self.last.clone();
            }
            Block::Nak { .. } => return Some(Block::Ack { number: self.number }),
            Block::Ack { .. } if !self.unsent.is_empty() => {
                self.number = !self.number;
                next_block(&mut self.unsent, READER_FRAME_OCTETS, self.number)
            }
            Block::Deselect => Block::Deselect,
            _ => return None,
        };
        Some(self.last.insert(answer).clone())
    }
}
