//! Numbers and strings (6.2.18.6).

use std::{fmt, num::NonZeroU32, ops::Deref, str::FromStr};

use rasn::prelude::*;
use serde::Serialize;
use subtle::ConstantTimeEq;
use zeroize::ZeroizeOnDrop;

use crate::{
    InvalidValue,
    per::{encoded_as, serialize_as_text},
};

/// `INTEGER (1..int4)`: a challenge, a sequence number, or the number of a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Count(pub NonZeroU32);

impl Count {
    pub const FIRST: Self = Self(NonZeroU32::MIN);
    pub const LAST: Self = Self(NonZeroU32::MAX);

    pub fn new(value: u32) -> Option<Self> {
        NonZeroU32::new(value).map(Self)
    }

    pub fn random() -> Self {
        Self(rand::random())
    }

    pub fn get(self) -> u32 {
        self.0.get()
    }

    /// After the last comes the first (6.2.18.1.3).
    #[must_use]
    pub fn next(self) -> Self {
        self.0.checked_add(1).map_or(Self::FIRST, Self)
    }

    /// Whether a counter that wraps gives this after `earlier`, within half its range.
    pub fn follows(self, earlier: Self) -> bool {
        (1..1 << 31).contains(&self.get().wrapping_sub(earlier.get()))
    }
}

#[derive(AsnType, Decode, Encode)]
struct CountWire {
    #[rasn(value("1..=4294967295"))]
    number: u32,
}

impl From<&Count> for CountWire {
    fn from(count: &Count) -> Self {
        Self { number: count.get() }
    }
}

impl TryFrom<CountWire> for Count {
    type Error = InvalidValue;

    fn try_from(wire: CountWire) -> Result<Self, InvalidValue> {
        Self::new(wire.number).ok_or(InvalidValue("must not be zero"))
    }
}

/// A BIT STRING of whole octets: a key, a signature or ciphertext.
#[derive(Clone, Default, PartialEq, Eq, ZeroizeOnDrop)]
pub struct Bits(pub Vec<u8>);

#[derive(AsnType, Decode, Encode)]
struct BitsWire {
    bits: BitString,
}

impl From<&Bits> for BitsWire {
    fn from(bits: &Bits) -> Self {
        Self { bits: BitString::from_slice(bits) }
    }
}

impl TryFrom<BitsWire> for Bits {
    type Error = InvalidValue;

    fn try_from(BitsWire { mut bits }: BitsWire) -> Result<Self, InvalidValue> {
        bits.force_align();
        let is_whole = bits.len().is_multiple_of(8);
        is_whole.then(|| Self(bits.into_vec())).ok_or(InvalidValue("is not whole octets"))
    }
}

impl Deref for Bits {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Display for Bits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode_upper(&self.0))
    }
}

/// It may be a private key.
impl fmt::Debug for Bits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Bits({} octets)", self.len())
    }
}

/// 1 to 256 characters.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Text(String);

impl Text {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Text {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let fits = (1..=256).contains(&text.chars().count()) && !text.contains('\0');
        fits.then(|| Self(text.into()))
            .ok_or(InvalidValue("must be 1 to 256 characters, none of them NUL"))
    }
}

/// The size of a UTF8String is not visible to PER.
#[derive(AsnType, Decode, Encode)]
struct TextWire {
    text: Utf8String,
}

impl From<&Text> for TextWire {
    fn from(text: &Text) -> Self {
        Self { text: text.0.clone() }
    }
}

impl TryFrom<TextWire> for Text {
    type Error = InvalidValue;

    fn try_from(wire: TextWire) -> Result<Self, InvalidValue> {
        wire.text.parse()
    }
}

/// Four digits. It does not print, and compares in constant time.
#[derive(Clone, Eq, ZeroizeOnDrop)]
pub struct Pin([u8; 4]);

impl Pin {
    pub fn random() -> Self {
        Self(std::array::from_fn(|_| rand::random_range(b'0'..=b'9')))
    }

    pub fn expose(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default()
    }
}

impl PartialEq for Pin {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl FromStr for Pin {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let digits = <[u8; 4]>::try_from(text.as_bytes())
            .ok()
            .filter(|it| it.iter().all(u8::is_ascii_digit));
        digits.map(Self).ok_or(InvalidValue("must be four digits"))
    }
}

impl fmt::Debug for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Pin(..)")
    }
}

/// For `wayside decode`, whose user has the PDU in hand.
impl Serialize for Pin {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.expose())
    }
}

#[derive(AsnType, Decode, Encode)]
struct PinWire {
    #[rasn(size("4"))]
    digits: NumericString,
}

impl From<&Pin> for PinWire {
    fn from(pin: &Pin) -> Self {
        Self { digits: NumericString::try_from(pin.expose()).unwrap_or_default() }
    }
}

impl TryFrom<PinWire> for Pin {
    type Error = InvalidValue;

    fn try_from(wire: PinWire) -> Result<Self, InvalidValue> {
        String::from_utf8_lossy(wire.digits.as_bytes()).parse()
    }
}

encoded_as!(Count, CountWire);
encoded_as!(Bits, BitsWire);
encoded_as!(Text, TextWire);
encoded_as!(Pin, PinWire);
serialize_as_text!(Bits);
