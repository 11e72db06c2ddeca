//! Wayside suite 1, for the secure ports of annex B and the second id of annex E. The guideline leaves
//! the suite open and DSRC-SPF is not public, so this one is ours. `docs/rc004-security.md` describes it.
//!
//! Each end signs the transcript of an ephemeral ECDH exchange with a key that the scheme has
//! certified. The unit says who it is only under the new key, and only to a roadside that has signed.

mod credential;
mod handshake;
mod session;

pub use self::{
    credential::{Credential, Identity, PrivateKey, PublicKey, Role, Signature, Subject, Terms},
    handshake::{Challenge, Choice, Context, Hello, Initiator, Offer, Presence, Responder, SUITE},
    session::Session,
};
use crate::{
    Octets,
    wire::{Bare, choice},
};

choice! {
    /// On [`crate::Port::SECURITY`]. A denial has the status of [`Failure::status`].
    pub enum Command in Bare {
        [0, 0] "negotiateRequest" Offer(Octets),
        [0, 1] "negotiateResponse" Choice(Octets),
        [0, 2] "setupMessageRequest" Challenge(Octets),
        [0, 3] "setupMessageResponse" Proof(Octets),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("the two ends have no suite in common")]
    NoSuite,
    #[error("a message of the handshake is malformed or out of order")]
    Malformed,
    #[error("the other end is not certified by this scheme for its part")]
    NotCertified,
    #[error("the other end's credential has expired")]
    Expired,
    #[error("a signature or a seal does not hold")]
    Forged,
    #[error("a message has come before")]
    Replayed,
    #[error("the cryptographic library has failed")]
    Library,
}

impl Failure {
    /// Table E1-6.
    pub fn status(self) -> u8 {
        use crate::id::status::*;
        match self {
            Self::NoSuite => NO_SUITE,
            Self::Malformed => OUT_OF_ORDER,
            Self::Library => SECURITY_FAILED,
            Self::NotCertified | Self::Expired | Self::Forged | Self::Replayed => NOT_AUTHENTICATED,
        }
    }
}

impl From<crate::DecodeError> for Failure {
    fn from(_: crate::DecodeError) -> Self {
        Self::Malformed
    }
}

impl From<aws_lc_rs::error::Unspecified> for Failure {
    fn from(_: aws_lc_rs::error::Unspecified) -> Self {
        Self::Library
    }
}
