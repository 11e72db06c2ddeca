//! The identifiers that travel in files and transactions.

use std::{fmt, str::FromStr};

use crate::InvalidValue;

/// A fixed number of bytes, written as upper-case hex.
macro_rules! octets {
    ($(#[$doc:meta])* $name:ident, $length:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(pub [u8; $length]);

        impl TryFrom<&[u8]> for $name {
            type Error = InvalidValue;

            fn try_from(bytes: &[u8]) -> Result<Self, InvalidValue> {
                bytes.try_into().map(Self).map_err(|_| {
                    InvalidValue(format!("must be {} bytes, not {}", $length, bytes.len()))
                })
            }
        }

        impl FromStr for $name {
            type Err = InvalidValue;

            fn from_str(text: &str) -> Result<Self, InvalidValue> {
                let mut bytes = [0; $length];
                hex::decode_to_slice(text, &mut bytes)
                    .map_err(|_| InvalidValue(format!("must be {} hex digits", 2 * $length)))?;
                Ok(Self(bytes))
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&hex::encode_upper(self.0))
            }
        }
    };
}

octets!(
    /// Who issued an OBU. The first four bytes name the region.
    IssuerId, 8
);
octets!(
    /// An OBU's contract, unique within its issuer.
    ContractSerial, 8
);
octets!(
    /// The roadside terminal that numbers transactions.
    TerminalId, 6
);
octets!(
    /// The code by which an OBU commits to a transaction.
    Tac, 4
);

impl IssuerId {
    /// The first diversification factor of its OBUs' keys: the region, twice.
    pub fn factor(self) -> [u8; 8] {
        std::array::from_fn(|i| self.0[i % 4])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ObuId {
    pub issuer: IssuerId,
    pub serial: ContractSerial,
}

impl ObuId {
    pub const LENGTH: usize = 16;

    /// The issuer, and then the serial.
    pub fn to_bytes(self) -> [u8; Self::LENGTH] {
        std::array::from_fn(|i| if i < 8 { self.issuer.0[i] } else { self.serial.0[i - 8] })
    }

    pub fn from_slices(issuer: &[u8], serial: &[u8]) -> Result<Self, InvalidValue> {
        let part = |name, error| InvalidValue(format!("{name} {error}"));
        Ok(Self {
            issuer: issuer.try_into().map_err(|error| part("issuer_id", error))?,
            serial: serial.try_into().map_err(|error| part("contract_serial", error))?,
        })
    }
}

impl From<[u8; ObuId::LENGTH]> for ObuId {
    fn from(bytes: [u8; Self::LENGTH]) -> Self {
        let half = |start: usize| std::array::from_fn(|i| bytes[start + i]);
        Self { issuer: IssuerId(half(0)), serial: ContractSerial(half(8)) }
    }
}

/// `ISSUER-SERIAL`, in hex.
impl fmt::Display for ObuId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.issuer, self.serial)
    }
}

impl FromStr for ObuId {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let parse = || {
            let (issuer, serial) = text.trim().split_once('-')?;
            Some(Self { issuer: issuer.parse().ok()?, serial: serial.parse().ok()? })
        };
        parse().ok_or_else(|| InvalidValue("must be ISSUER-SERIAL, each of 16 hex digits".into()))
    }
}

/// The generation of an issuer's master keys. No message of the standard names
/// it, so it is kept in the system file's contract version byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct KeyVersion(pub u8);

impl TryFrom<u32> for KeyVersion {
    type Error = InvalidValue;

    fn try_from(version: u32) -> Result<Self, InvalidValue> {
        match u8::try_from(version) {
            Ok(version @ 1..) => Ok(Self(version)),
            _ => Err(InvalidValue("must be from 1 to 255".into())),
        }
    }
}

/// The number of a gantry or toll station.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct StationId(pub [u8; 3]);

impl TryFrom<u32> for StationId {
    type Error = InvalidValue;

    fn try_from(number: u32) -> Result<Self, InvalidValue> {
        match number.to_be_bytes() {
            [0, bytes @ ..] => Ok(Self(bytes)),
            _ => Err(InvalidValue("must fit 24 bits".into())),
        }
    }
}

impl From<StationId> for u32 {
    fn from(StationId([a, b, c]): StationId) -> Self {
        Self::from_be_bytes([0, a, b, c])
    }
}

impl From<StationId> for i32 {
    fn from(station: StationId) -> Self {
        u32::from(station).cast_signed()
    }
}
