//! Electronic tolling with a one-piece OBU, after announcement No.35 of 2019 by
//! China's Ministry of Transport. Clause numbers in this crate are that document's.
//!
//! [`roadside`] and [`onboard`] are the two ends of a transaction. The crate does
//! no I/O, reads no clock and draws no random numbers.

mod channel;
mod class;
pub mod command;
mod container;
pub mod crypto;
pub mod files;
mod ids;
pub mod onboard;
pub mod roadside;
mod slot;
mod status_word;
mod tac_para;

pub use channel::{GetSecureRq, GetSecureRs, Transfer};
pub use class::{PlateColour, VehicleClass};
pub use container::{
    Container, FilePart, FileRange, GetTollDataRq, GetTollDataRs, Mmi, SetTollDataRq,
    SetTollDataRs, action,
};
pub use ids::{ContractSerial, IssuerId, KeyVersion, ObuId, StationId, Tac, TerminalId};
pub use slot::{Application, Directory, KeySlot};
pub use tac_para::{LocalTime, TacPara, TransactionType};

pub type Frame = wayside_dsrc::Frame<Container>;
pub type TApdu = wayside_dsrc::TApdu<Container>;
pub type Request = wayside_dsrc::ActionRequest<Container>;
pub type Response = wayside_dsrc::ActionResponse<Container>;

/// The directory id of the ETC application.
pub const DID: u8 = 1;

/// The most octets in an air frame.
pub const MAX_FRAME_OCTETS: usize = 128;

/// A value that does not fit its field. The message continues the field's name
/// and never repeats the value, which may be personal.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidValue(pub(crate) String);
