//! A T-APDU in several frames. We have no source for more than the header of a whole
//! one, so the rest is our reading; `docs/radio-link.md` gives it.

use std::collections::BTreeMap;

use crate::{Address, Control, DecodeError, Reader, frame};

/// Room for the longest ERI PDU and the T-APDU around it.
const MAX_T_APDU_OCTETS: usize = 8200;
/// The counter has two bits in the first header octet, and seven in the second.
const MAX_FRAGMENTS: u16 = 1 << 9;

/// Tells the fragments of one T-APDU from those of the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PduNumber(u8);

impl PduNumber {
    /// From 2, the usual one, to 15 and round again.
    pub fn nth(count: usize) -> Self {
        Self(2 + u8::try_from(count % 14).unwrap_or(0))
    }

    pub fn get(self) -> u8 {
        self.0
    }
}

/// An air frame with one T-APDU, or part of one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fragment {
    pub address: Address,
    pub control: Control,
    pub number: PduNumber,
    /// From 0.
    pub counter: u16,
    pub is_last: bool,
    pub data: Vec<u8>,
}

impl Fragment {
    pub fn whole(address: Address, control: Control, data: Vec<u8>) -> Self {
        Self { address, control, number: PduNumber::nth(0), counter: 0, is_last: true, data }
    }

    /// Frames of at most `frame_octets`, which must be 32 or more for the longest T-APDU to fit.
    pub fn split(
        address: Address,
        control: Control,
        number: PduNumber,
        mut apdu: &[u8],
        frame_octets: usize,
    ) -> Vec<Self> {
        let mut fragments = Vec::new();
        for counter in 0..MAX_FRAGMENTS {
            let empty =
                Self { address, control, number, counter, is_last: false, data: Vec::new() };
            let room = frame_octets.saturating_sub(empty.encode().len());
            let (data, rest) = apdu.split_at(room.min(apdu.len()));
            fragments.push(Self { is_last: rest.is_empty(), data: data.to_vec(), ..empty });
            if rest.is_empty() {
                break;
            }
            apdu = rest;
        }
        fragments
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let r = &mut Reader::new(bytes);
        let (address, control) = frame::read_header(r)?;
        let first = r.u8("fragment header")?;
        let mut counter = u16::from(first >> 1 & 0b11);
        if first & 1 == 0 {
            let second = r.u8("fragment header")?;
            counter = counter << 7 | u16::from(second >> 1);
            if second & 1 == 0 {
                return Err(r.invalid("a third octet is not supported"));
            }
        }
        let (number, is_last) = (PduNumber(first >> 3 & 0x0F), first & 0x80 != 0);
        Ok(Self { address, control, number, counter, is_last, data: r.rest().to_vec() })
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = frame::header(self.address, self.control);
        let (first, [high, low]) =
            (u8::from(self.is_last) << 7 | self.number.0 << 3, (self.counter << 1).to_be_bytes());
        match self.counter {
            0..4 => out.push(first | low | 1),
            _ => out.extend([first | (high & 0b11) << 1, low | 1]),
        }
        out.extend(&self.data);
        out
    }
}

/// Collects the fragments of one T-APDU, in any order and any number of times.
#[derive(Debug)]
pub struct Reassembler {
    number: PduNumber,
    pieces: BTreeMap<u16, Vec<u8>>,
    last: Option<u16>,
}

impl Reassembler {
    pub fn new(number: PduNumber) -> Self {
        Self { number, pieces: BTreeMap::new(), last: None }
    }

    pub fn number(&self) -> PduNumber {
        self.number
    }

    /// The T-APDU, if this fragment makes it whole. One that is too long never is.
    pub fn push(&mut self, fragment: Fragment) -> Option<Vec<u8>> {
        let held: usize = self.pieces.values().map(Vec::len).sum();
        if fragment.number != self.number || held + fragment.data.len() > MAX_T_APDU_OCTETS {
            return None;
        }
        self.last = fragment.is_last.then_some(fragment.counter).or(self.last);
        self.pieces.insert(fragment.counter, fragment.data);
        let pieces: Option<Vec<_>> =
            (0..=self.last?).map(|counter| self.pieces.get(&counter).map(Vec::as_slice)).collect();
        pieces.map(|pieces| pieces.concat())
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    fn split(apdu: &[u8], frame_octets: usize) -> Vec<Fragment> {
        Fragment::split(Address(1), Control::Downlink, PduNumber::nth(0), apdu, frame_octets)
    }

    #[test]
    fn header_grows_a_second_octet_from_the_fifth_fragment() {
        let frames = Vec::from_iter(split(&[0xEE; 3500], 32).iter().map(Fragment::encode));
        let header = |index: usize| hex::encode_upper(&frames[index][6..8]);
        assert_eq!([0, 3, 4, 128, 145].map(header), ["11EE", "17EE", "1009", "1201", "9223"]);
        assert_eq!(split(&[0xEE], 32)[0].encode()[6], 0x91);
    }

    #[test]
    fn t_apdu_over_the_limit_is_never_whole() {
        let mut reassembler = Reassembler::new(PduNumber::nth(0));
        assert_eq!(
            split(&[0; MAX_T_APDU_OCTETS + 1], 128).into_iter().find_map(|it| reassembler.push(it)),
            None
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(24534), failure_persistence: None, ..Default::default() })]

        #[test]
        fn fragments_fit_their_frames_and_join_in_any_order(apdu in vec(any::<u8>(), 0..2000), frame_octets in 32..256usize, turn: usize) {
            let mut frames = Vec::from_iter(split(&apdu, frame_octets).iter().map(Fragment::encode));
            prop_assert!(frames.iter().all(|frame| frame.len() <= frame_octets));
            let (count, mut reassembler) = (frames.len(), Reassembler::new(PduNumber::nth(0)));
            frames.rotate_left(turn % count);
            let joined = Vec::from_iter(frames.iter().filter_map(|it| reassembler.push(Fragment::decode(it).unwrap())));
            prop_assert_eq!(joined, [apdu]);
        }
    }
}
