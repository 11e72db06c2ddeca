//! DSRC as China's GB/T 20851 lays it out: air frames, the T-APDUs in them, and
//! the link that carries frames between a gateway and its radio. [`iso15628`] has
//! the T-APDUs of the international standard.
//!
//! The T-APDUs are unaligned PER, but every field of this profile starts on an
//! octet, and a VST cannot be read without its BST, which no ASN.1 compiler can
//! express. So they are read octet by octet, and every error gives its offset.
//! The crate does no I/O and reads no clock.

mod action;
pub mod envelope;
pub mod fragment;
mod frame;
mod initialisation;
pub mod iso15628;
pub mod link;
mod octets;
mod t_apdu;

pub use action::{ActionRequest, ActionResponse, Container, EventReport, ReturnStatus};
pub use frame::{Address, Control, Frame, SequenceBit};
pub use initialisation::{Bst, CardFile, ObuStatus, PreRead, Vst};
pub use octets::{DecodeError, Reader, Short, TooLong};
pub use t_apdu::TApdu;
