use std::ops::{BitAnd, BitOr};

use rasn::prelude::*;

use crate::per::per_codec;

/// `ErtSecurityFlags` (6.2.3.7). Named bit n is `1 << n`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(pub u16);

const NAMES: [&str; 8] = [
    "flags_have_been_reset",
    "not_commissioned",
    "low_supply_voltage",
    "high_supply_voltage",
    "low_clock_frequency",
    "high_clock_frequency",
    "low_temperature",
    "high_temperature",
];

impl Flags {
    pub const NONE: Self = Self(0);
    pub const HAVE_BEEN_RESET: Self = Self(1);
    pub const NOT_COMMISSIONED: Self = Self(1 << 1);
    pub const LOW_SUPPLY_VOLTAGE: Self = Self(1 << 2);
    /// All that the standard names.
    pub const NAMED: Self = Self(0xFF);

    pub fn has(self, flag: Self) -> bool {
        self & flag == flag
    }

    #[must_use]
    pub fn without(self, flags: Self) -> Self {
        Self(self.0 & !flags.0)
    }

    pub fn names(self) -> Vec<String> {
        let name =
            |bit: usize| NAMES.get(bit).map_or_else(|| format!("bit_{bit}"), |&it| it.into());
        (0..16).filter(|bit| self.0 >> bit & 1 == 1).map(name).collect()
    }
}

impl BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Flags {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl serde::Serialize for Flags {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.names())
    }
}

#[derive(AsnType, Decode, Encode)]
struct FlagsWire {
    #[rasn(size("0..=16"))]
    flags: BitString,
}

impl Flags {
    /// The bits of the length.
    const LENGTH_BITS: usize = 5;

    /// Two things that rasn does not do. Named bits drop their trailing zeros (X.691 16.3).
    /// And an empty string is still aligned, as asn1tools, Erlang and pycrate have it, for
    /// which this must know how far into an octet it `starts`.
    pub(super) fn encode_at<'b, E: Encoder<'b>>(
        self,
        starts: usize,
        encoder: &mut E,
        tag: Tag,
    ) -> Result<(), E::Error> {
        let flags = (0..u16::BITS - self.0.leading_zeros()).map(|bit| self.0 >> bit & 1 == 1);
        FlagsWire { flags: flags.collect() }.encode_with_tag(encoder, tag)?;
        (0..self.padding(starts)).try_for_each(|_| false.encode_with_tag(encoder, tag))
    }

    pub(super) fn decode_at<D: Decoder>(
        starts: usize,
        decoder: &mut D,
        tag: Tag,
    ) -> Result<Self, D::Error> {
        let bits = FlagsWire::decode_with_tag(decoder, tag)?.flags;
        let flags = Self(bits.iter_ones().filter(|&bit| bit < 16).map(|bit| 1 << bit).sum());
        (0..flags.padding(starts)).try_for_each(|_| bool::decode(decoder).map(drop))?;
        Ok(flags)
    }

    fn padding(self, starts: usize) -> usize {
        if self == Self::NONE { 8 - Self::LENGTH_BITS - starts } else { 0 }
    }
}

// At the start of an octet, as in `ErtCapabilities`.
per_codec!(Flags, |flags, encoder, tag| flags.encode_at(0, encoder, tag), |decoder, tag| {
    Self::decode_at(0, decoder, tag)
});
