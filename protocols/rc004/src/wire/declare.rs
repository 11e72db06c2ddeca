//! Declaring a type together with its encoding.

use super::{DecodeError, Octets, Result, Wire};

/// SEQUENCE: the fields in their order.
macro_rules! sequence {
    ($($(#[$meta:meta])* pub struct $name:ident { $($(#[$field_meta:meta])* pub $field:ident: $type:ty,)* })*) => {$(
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
        pub struct $name { $($(#[$field_meta])* pub $field: $type,)* }

        impl $crate::Wire for $name {
            fn read(input: &mut &[u8]) -> $crate::wire::Result<Self> {
                Ok(Self { $($field: $crate::Wire::read(input)?,)* })
            }

            fn write(&self, output: &mut Vec<u8>) {
                $($crate::Wire::write(&self.$field, output);)*
            }
        }
    )*};
}

/// A command's two octets of type, its name in the guideline, and its content, which is [`Bare`] or in a [`Body`].
macro_rules! choice {
    ($(#[$meta:meta])* pub enum $name:ident in $form:ident {
        $($(#[$variant_meta:meta])* [$first:literal, $second:literal] $title:literal $variant:ident($type:ty),)*
    }) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
        #[serde(tag = "name", content = "fields")]
        pub enum $name { $($(#[$variant_meta])* #[serde(rename = $title)] $variant($type),)* }

        impl $crate::Wire for $name {
            fn read(input: &mut &[u8]) -> $crate::wire::Result<Self> {
                match <[u8; 2]>::read(input)? {
                    $([$first, $second] => $form::read(input).map(Self::$variant),)*
                    [first, second] if [$($first),*].contains(&first) => Err($crate::DecodeError::Unknown("operation", second)),
                    [first, _] => Err($crate::DecodeError::Unknown("command type", first)),
                }
            }

            fn write(&self, output: &mut Vec<u8>) {
                match self {
                    $(Self::$variant(content) => {
                        output.extend([$first, $second]);
                        $form::write(content, output);
                    })*
                }
            }
        }
    };
}

/// BOOLEANs among fill bits, which are written as zero and not read.
macro_rules! flags {
    ($(#[$meta:meta])* pub struct $name:ident: $bits:ty { $($(#[$field_meta:meta])* $field:ident = $mask:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
        pub struct $name { $($(#[$field_meta])* pub $field: bool,)* }

        impl $crate::Wire for $name {
            fn read(input: &mut &[u8]) -> $crate::wire::Result<Self> {
                <$bits>::read(input).map(|bits| Self { $($field: bits & $mask != 0,)* })
            }

            fn write(&self, output: &mut Vec<u8>) {
                <$bits>::write(&(0 $(| if self.$field { $mask } else { 0 })*), output);
            }
        }
    };
}

/// A fixed number of octets, written in hex.
macro_rules! identifier {
    ($($(#[$meta:meta])* pub struct $name:ident([u8; $length:literal]);)*) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub [u8; $length]);

        impl $crate::Wire for $name {
            fn read(input: &mut &[u8]) -> $crate::wire::Result<Self> {
                $crate::Wire::read(input).map(Self)
            }

            fn write(&self, output: &mut Vec<u8>) {
                output.extend(self.0);
            }
        }

        impl std::str::FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> std::result::Result<Self, String> {
                hex::FromHex::from_hex(text.trim()).map(Self).map_err(|_| format!("must be {} hex digits", 2 * $length))
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(&hex::encode_upper(self.0))
            }
        }

        /// Some of these are secret or personal, so none prints by accident.
        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(concat!(stringify!($name), "(..)"))
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, to: S) -> std::result::Result<S::Ok, S::Error> {
                to.collect_str(self)
            }
        }
    )*};
}

pub(crate) use {choice, flags, identifier, sequence};

/// The security profile, which is always plain text, and then the content inside an OCTET STRING.
pub(crate) struct Body;

impl Body {
    pub(crate) fn read<T: Wire>(input: &mut &[u8]) -> Result<T> {
        match u8::read(input)? {
            0 => T::decode(&Octets::read(input)?),
            other => Err(DecodeError::Unknown("security profile", other)),
        }
    }

    pub(crate) fn write(content: &impl Wire, output: &mut Vec<u8>) {
        output.push(0);
        Octets(content.encode()).write(output);
    }
}

pub(crate) struct Bare;

impl Bare {
    pub(crate) fn read<T: Wire>(input: &mut &[u8]) -> Result<T> {
        T::read(input)
    }

    pub(crate) fn write(content: &impl Wire, output: &mut Vec<u8>) {
        content.write(output);
    }
}
