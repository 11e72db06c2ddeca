//! The two files that say whose an OBU is (5.3.2).

pub(crate) mod bcd;
mod system;
mod vehicle;

pub use system::SystemFile;
pub use vehicle::{Plate, VehicleFile, VehicleInfo};

/// What reserved bytes hold (table 5-1, note 2).
pub const RESERVED: u8 = 0xFF;
