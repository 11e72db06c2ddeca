//! `EriRequestPdu` and `EriResponsePdu` (6.2.2.2). The argument and result are open types,
//! and are decoded once the transaction is known.

use std::fmt;

use rasn::prelude::*;

use crate::{
    per::{DecodeError, Per, serialize_as_text},
    transaction::{Code, Transaction},
};

/// 6.2.18.8.
#[derive(AsnType, Decode, Encode, Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[rasn(enumerated)]
#[non_exhaustive]
pub enum ErrorCode {
    IllegalArgument,
    IllegalVehicleId,
    IllegalCertificate,
    IllegalSignature,
    IllegalEntity,
    IllegalHolderAccess,
    IllegalDate,
    NotCustomized,
    NotCommissioned,
    NoEntry,
    ResourceLimitExceeded,
    NoEnciphermentCapability,
    NoDeciphermentCapability,
    SecretKeyEncryptionAlgorithmNotSupported,
    PublicKeyEncryptionAlgorithmNotSupported,
    NoSigningCapability,
    NoSignatureVerificationCapability,
    HashingAlgorithmNotSupported,
    SigningAlgorithmNotSupported,
    OtherError,
}

/// As the standard spells it.
impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut name = format!("{self:?}");
        name[..1].make_ascii_lowercase();
        f.pad(&name)
    }
}

serialize_as_text!(ErrorCode);

/// It has no `Debug`, since an argument may hold a PIN.
#[derive(AsnType, Decode, Encode, Clone, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct Request {
    pub code: Code,
    argument: Option<OctetString>,
}

impl Request {
    pub fn new<T: Transaction>(argument: &T::Argument) -> Self {
        Self::with_encoded(T::CODE, argument.to_per())
    }

    pub fn with_encoded(code: Code, argument: Vec<u8>) -> Self {
        Self { code, argument: Some(argument.into()) }
    }

    /// An absent argument is read as a NULL.
    pub fn argument<T: Transaction>(&self) -> Result<T::Argument, DecodeError> {
        open(self, self.argument.as_deref().unwrap_or(&[0]))
    }
}

#[derive(AsnType, Decode, Encode, Clone, Debug, PartialEq, Eq)]
#[rasn(choice, automatic_tags)]
pub enum Response {
    Result { code: Code, result: OctetString },
    Error { code: Code, error: ErrorCode },
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AnswerError {
    #[error("the tag refused {0} with {1}")]
    Refused(Code, ErrorCode),
    #[error("the tag answered {0}, which was not asked")]
    OtherTransaction(Code),
    #[error("the tag's answer is malformed: {0}")]
    Malformed(#[from] DecodeError),
}

impl Response {
    pub fn new<T: Transaction>(result: &T::Result) -> Self {
        Self::Result { code: T::CODE, result: result.to_per().into() }
    }

    pub fn code(&self) -> Code {
        let (Self::Result { code, .. } | Self::Error { code, .. }) = self;
        *code
    }

    pub fn result<T: Transaction>(&self) -> Result<T::Result, AnswerError> {
        match self {
            _ if self.code() != T::CODE => Err(AnswerError::OtherTransaction(self.code())),
            Self::Result { result, .. } => Ok(open(self, result)?),
            Self::Error { code, error } => Err(AnswerError::Refused(*code, *error)),
        }
    }

    /// The result of `T`, from the octets of a whole response.
    pub fn read<T: Transaction>(pdu: &[u8]) -> Result<T::Result, AnswerError> {
        Self::from_per(pdu)?.result::<T>()
    }
}

/// Decodes the open type with which `pdu` ends. An error's offset is in the whole PDU.
fn open<T: Per>(pdu: &impl Per, content: &[u8]) -> Result<T, DecodeError> {
    T::from_per(content).map_err(|error| DecodeError {
        offset: error.offset + pdu.to_per().len().saturating_sub(content.len()),
        ..error
    })
}
