//! Stand-ins for hardware: an OBE-SAM, the OBU around it, an ERI tag, a roadside radio,
//! an RSU with its PSAM, and an ITS on-board unit with its cards and radio. They speak the real bytes and hold only their own keys.

pub mod its;
mod link;
mod radio;
mod rsu;
mod sam;
mod tag;
mod tag_links;
mod wire;
mod zone;

use wayside_dsrc::Address;
use wayside_etc::crypto::Key;

pub use self::{
    radio::Radio,
    rsu::{Psam, Quirks},
    sam::ObeSam,
    tag::{Level, Model, Tag},
    tag_links::Traffic,
    wire::Wire,
    zone::{Direction, Pass, Reception},
};

pub type Obu = wayside_etc::onboard::Obu<ObeSam>;

/// An OBU as it leaves the factory. Its serial number is also its link address.
pub fn blank_obu(serial_number: u32, transport_key: &Key) -> Obu {
    Obu::new(ObeSam::blank(serial_number, transport_key), Address(serial_number))
}
