//! Stand-ins for hardware: an OBE-SAM, the OBU around it, and a roadside radio.
//! They speak the real bytes and hold only their own keys.

mod radio;
mod sam;

pub use radio::{Direction, Pass, Radio};
pub use sam::ObeSam;
use wayside_dsrc::Address;
use wayside_etc::crypto::Key;

pub type Obu = wayside_etc::onboard::Obu<ObeSam>;

/// An OBU as it leaves the factory. Its serial number is also its link address.
pub fn blank_obu(serial_number: u32, transport_key: &Key) -> Obu {
    Obu::new(ObeSam::blank(serial_number, transport_key), Address(serial_number))
}
