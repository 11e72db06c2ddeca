//! The algorithms that a message may name (6.2.18.6.2).

use std::fmt;

use rasn::prelude::*;

use crate::{
    InvalidValue,
    per::{encoded_as, serialize_as_text},
};

/// An extensible ENUMERATED with one root value, bit for bit. rasn's own would refuse an
/// unknown addition, to which a tag must answer that it is not supported.
#[derive(AsnType, Decode, Encode)]
#[rasn(automatic_tags)]
struct AlgorithmWire {
    #[rasn(value("0..=127"))]
    addition: Option<u8>,
}

macro_rules! algorithm {
    ($(#[$doc:meta])* $type:ident { $($constant:ident = $number:literal, $name:literal;)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct $type(u8);

        impl $type {
            $(pub const $constant: Self = Self($number);)*
            /// An addition that no edition defines.
            pub const UNKNOWN: Self = Self(64);
        }

        impl From<&$type> for AlgorithmWire {
            fn from(algorithm: &$type) -> Self {
                Self { addition: algorithm.0.checked_sub(1) }
            }
        }

        impl TryFrom<AlgorithmWire> for $type {
            type Error = InvalidValue;

            fn try_from(wire: AlgorithmWire) -> Result<Self, InvalidValue> {
                let number = wire.addition.map_or(0, |it| it.saturating_add(1));
                (number <= 64).then_some(Self(number)).ok_or(InvalidValue("is beyond the 64th addition"))
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.0 {
                    $($number => f.write_str($name),)*
                    other => write!(f, "addition {other}"),
                }
            }
        }

        encoded_as!($type, AlgorithmWire);
        serialize_as_text!($type);
    };
}

algorithm! {
    /// The standard has only SHA-1. SHA-256 is our addition.
    HashingAlgorithm { SHA1 = 0, "sha1"; SHA256 = 1, "sha256"; }
}
algorithm! { PublicKeyAlgorithm { ELLIPTIC_CURVE = 0, "elliptic_curve"; } }
algorithm! { SecretKeyAlgorithm { AES = 0, "aes"; } }
