//! Canonical aligned PER (6.3.1), by rasn.

use rasn::{
    Decode, Encode, aper,
    error::{DecodeError as RasnError, DecodeErrorKind},
};

/// No tag has room for more, and every link refuses more.
pub const MAX_PDU_OCTETS: usize = 8192;

/// It never quotes the input, which may hold a PIN.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field} at offset {offset}: {problem}")]
pub struct DecodeError {
    pub field: String,
    pub offset: usize,
    pub problem: String,
}

pub trait Per: Encode + Decode {
    /// The complete encoding, which has at least one octet (X.691 11.1).
    fn to_per(&self) -> Vec<u8> {
        let bytes = aper::encode(self).expect("each type admits only values that it can encode");
        if bytes.is_empty() { vec![0] } else { bytes }
    }

    /// Only the canonical encoding is accepted, so a signature over a decoded value is
    /// one over the octets that came.
    fn from_per(bytes: &[u8]) -> Result<Self, DecodeError> {
        let value = Self::from_per_prefix(bytes)?.0;
        let fail = |offset, problem: &str| DecodeError {
            field: "encoding".into(),
            offset,
            problem: problem.into(),
        };
        let again = aper::encode(&value).map_err(|_| fail(0, "a value is out of its range"))?;
        let again = if again.is_empty() { vec![0] } else { again };
        let agreed = bytes.iter().zip(&again).take_while(|(a, b)| a == b).count();
        match (agreed == again.len(), agreed == bytes.len()) {
            (true, true) => Ok(value),
            (true, false) => {
                Err(fail(agreed, &format!("{} bytes are left over", bytes.len() - agreed)))
            }
            (false, true) => Err(fail(agreed, "cut short")),
            (false, false) => Err(fail(agreed, "not canonical")),
        }
    }

    /// The value that `bytes` start with, and how many of them it takes.
    fn from_per_prefix(bytes: &[u8]) -> Result<(Self, usize), DecodeError> {
        let bytes = &bytes[..bytes.len().min(MAX_PDU_OCTETS)];
        match aper::decode_with_remainder(bytes) {
            Ok((value, rest)) => Ok((value, bytes.len() - rest.len())),
            Err(error) => Err(locate::<Self>(bytes, &error)),
        }
    }
}

impl<T: Encode + Decode> Per for T {}

/// The innermost field of an error, and its cause.
fn cause(mut error: &RasnError) -> (&'static str, &DecodeErrorKind) {
    let mut field = "value";
    while let DecodeErrorKind::FieldError { name, nested } = &*error.kind {
        (field, error) = (name, nested);
    }
    (field, &error.kind)
}

fn is_cut_short(error: &RasnError) -> bool {
    matches!(cause(error).1, DecodeErrorKind::Incomplete { .. } | DecodeErrorKind::Eof)
}

/// rasn gives no offset. It is that of the first octet with which the input is wrong, and not just short.
fn locate<T: Decode>(bytes: &[u8], error: &RasnError) -> DecodeError {
    let (field, kind) = cause(error);
    let is_short =
        |&end: &usize| aper::decode::<T>(&bytes[..end]).is_err_and(|it| is_cut_short(&it));
    let offset = Vec::from_iter(1..=bytes.len()).partition_point(is_short);
    let problem = match kind {
        _ if is_cut_short(error) => "cut short",
        DecodeErrorKind::Custom { msg } => msg,
        _ => "not a value of its type",
    };
    DecodeError {
        field: field.rsplit('.').next().unwrap_or(field).into(),
        offset,
        problem: problem.into(),
    }
}

/// Implements rasn's three traits by two expressions.
macro_rules! per_codec {
    ($type:ty, |$value:ident, $encoder:ident, $tag:ident| $encode:expr, |$decoder:ident, $decode_tag:ident| $decode:expr $(,)?) => {
        impl rasn::AsnType for $type {
            const TAG: rasn::types::Tag = rasn::types::Tag::SEQUENCE;
        }

        impl rasn::Encode for $type {
            fn encode_with_tag_and_constraints<'b, E: rasn::Encoder<'b>>(
                &self,
                $encoder: &mut E,
                $tag: rasn::types::Tag,
                _: &rasn::types::Constraints,
                _: rasn::types::Identifier,
            ) -> Result<(), E::Error> {
                let $value = self;
                $encode
            }
        }

        impl rasn::Decode for $type {
            fn decode_with_tag_and_constraints<D: rasn::Decoder>(
                $decoder: &mut D,
                $decode_tag: rasn::types::Tag,
                _: &rasn::types::Constraints,
            ) -> Result<Self, D::Error> {
                $decode
            }
        }
    };
}

/// Encodes a type as `$wire`, a SEQUENCE. One with a single field adds no bit to it.
macro_rules! encoded_as {
    ($type:ty, $wire:ty) => {
        crate::per::per_codec!(
            $type,
            |value, encoder, tag| <$wire>::from(value).encode_with_tag(encoder, tag),
            |decoder, tag| Self::try_from(<$wire>::decode_with_tag(decoder, tag)?)
                .map_err(|problem| rasn::de::Error::custom(problem, decoder.codec())),
        );
    };
}

/// Has a type appear in JSON as it prints.
macro_rules! serialize_as_text {
    ($($type:ty),*) => {$(
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }
    )*};
}

pub(crate) use {encoded_as, per_codec, serialize_as_text};
