//! Unaligned PER, as far as RC-004 uses it. Every field there starts on an octet.

mod declare;

use std::{fmt, ops::Deref};

use serde::{Serialize, Serializer};

pub(crate) use self::declare::{Bare, Body, choice, flags, identifier, sequence};

/// Nothing longer is decoded. A decoder allocates at most four times its input, and 256 KiB.
pub const MAX_COMMAND_BYTES: usize = 1 << 20;
/// An item of one octet can take 32 in memory, so lists have a limit of their own.
const MAX_ITEMS: usize = 1024;
/// X.691, 11.9.3.8.
const FRAGMENT: usize = 16 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("it ends too soon")]
    Truncated,
    #[error("{0} octets follow its end")]
    Trailing(usize),
    #[error("it is of version {0}, and only 1 is known")]
    Version(u8),
    #[error("{1} is no known {0}")]
    Unknown(&'static str, u8),
    #[error("it is over {MAX_COMMAND_BYTES} octets, or has a list of over {MAX_ITEMS} items")]
    TooLong,
    #[error("port {0:04X} is no application's")]
    Port(u16),
}

pub(crate) type Result<T> = std::result::Result<T, DecodeError>;

pub trait Wire: Sized {
    fn read(input: &mut &[u8]) -> Result<Self>;

    fn write(&self, output: &mut Vec<u8>);

    fn decode(mut bytes: &[u8]) -> Result<Self> {
        if bytes.len() > MAX_COMMAND_BYTES {
            return Err(DecodeError::TooLong);
        }
        let value = Self::read(&mut bytes)?;
        bytes.is_empty().then_some(value).ok_or(DecodeError::Trailing(bytes.len()))
    }

    fn encode(&self) -> Vec<u8> {
        let mut output = Vec::new();
        self.write(&mut output);
        output
    }
}

fn take<'a>(input: &mut &'a [u8], count: usize) -> Result<&'a [u8]> {
    input.split_off(..count).ok_or(DecodeError::Truncated)
}

impl<const N: usize> Wire for [u8; N] {
    fn read(input: &mut &[u8]) -> Result<Self> {
        take(input, N)?.try_into().map_err(|_| DecodeError::Truncated)
    }

    fn write(&self, output: &mut Vec<u8>) {
        output.extend(self);
    }
}

macro_rules! integers {
    ($($type:ty),*) => {$(
        impl Wire for $type {
            fn read(input: &mut &[u8]) -> Result<Self> {
                Wire::read(input).map(Self::from_be_bytes)
            }

            fn write(&self, output: &mut Vec<u8>) {
                output.extend(self.to_be_bytes());
            }
        }
    )*};
}

integers!(u8, u16, u32, i32, i64);

/// NULL.
impl Wire for () {
    fn read(_: &mut &[u8]) -> Result<Self> {
        Ok(())
    }

    fn write(&self, _: &mut Vec<u8>) {}
}

/// A length, and whether another follows what it counts.
fn read_length(input: &mut &[u8]) -> Result<(usize, bool)> {
    match u8::read(input)? {
        short @ ..0x80 => Ok((short.into(), false)),
        high @ 0x80..=0xBF => {
            Ok((u16::from_be_bytes([high & 0x3F, u8::read(input)?]).into(), false))
        }
        fragments @ 0xC1..=0xC4 => Ok((usize::from(fragments & 7) * FRAGMENT, true)),
        other => Err(DecodeError::Unknown("length", other)),
    }
}

/// Writes a length for `items`, and splits off as many as it counts. Returns whether another must follow.
fn write_length<'a, T>(items: &mut &'a [T], output: &mut Vec<u8>) -> (&'a [T], bool) {
    let fragments = (items.len() / FRAGMENT).min(4);
    let count = if fragments > 0 { fragments * FRAGMENT } else { items.len() };
    let [.., high, low] = count.to_be_bytes();
    match count {
        ..0x80 => output.push(low),
        0x80..FRAGMENT => output.extend([0x80 | high, low]),
        _ => output.push(0xC0 | fragments.to_le_bytes()[0]),
    }
    (items.split_off(..count).unwrap_or_default(), fragments > 0)
}

/// OCTET STRING. It may be a card's number or a place, so `Debug` gives only its length.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Octets(pub Vec<u8>);

impl Wire for Octets {
    fn read(input: &mut &[u8]) -> Result<Self> {
        let mut parts = Vec::new();
        loop {
            let (count, has_more) = read_length(input)?;
            parts.push(take(input, count)?);
            if !has_more {
                return Ok(Self(parts.concat()));
            }
        }
    }

    fn write(&self, output: &mut Vec<u8>) {
        let (mut rest, mut has_more) = (&self.0[..], true);
        while has_more {
            let part;
            (part, has_more) = write_length(&mut rest, output);
            output.extend(part);
        }
    }
}

impl<T: Into<Vec<u8>>> From<T> for Octets {
    fn from(bytes: T) -> Self {
        Self(bytes.into())
    }
}

impl Deref for Octets {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Octets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} octets", self.len())
    }
}

impl Serialize for Octets {
    fn serialize<S: Serializer>(&self, to: S) -> std::result::Result<S::Ok, S::Error> {
        to.serialize_str(&hex::encode_upper(&self.0))
    }
}

/// SEQUENCE OF.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct List<T>(pub Vec<T>);

impl<T: Wire> Wire for List<T> {
    fn read(input: &mut &[u8]) -> Result<Self> {
        match read_length(input)? {
            (count @ ..=MAX_ITEMS, _) => {
                (0..count).map(|_| T::read(input)).collect::<Result<_>>().map(Self)
            }
            _ => Err(DecodeError::TooLong),
        }
    }

    fn write(&self, output: &mut Vec<u8>) {
        let (mut rest, mut has_more) = (&self.0[..], true);
        while has_more {
            let part;
            (part, has_more) = write_length(&mut rest, output);
            part.iter().for_each(|it| it.write(output));
        }
    }
}

/// A string or list of SIZE(0..255).
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Short<T>(Vec<T>);

impl<T> Short<T> {
    /// Of the first 255.
    pub fn of(items: impl IntoIterator<Item = T>) -> Self {
        Self(items.into_iter().take(255).collect())
    }
}

impl<T> Deref for Short<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T: Wire> Wire for Short<T> {
    fn read(input: &mut &[u8]) -> Result<Self> {
        (0..u8::read(input)?).map(|_| T::read(input)).collect::<Result<_>>().map(Self)
    }

    fn write(&self, output: &mut Vec<u8>) {
        output.push(self.len().to_le_bytes()[0]);
        self.iter().for_each(|it| it.write(output));
    }
}
