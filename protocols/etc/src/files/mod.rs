//! The files that say whose an OBU is and where it has been (5.3.2).

pub(crate) mod bcd;
mod entry;
mod system;
mod vehicle;

pub use entry::{EntryRecord, Movement};
pub use system::{SystemFile, TamperState};
pub use vehicle::{Build, Plate, VehicleFile, VehicleInfo};

/// What reserved bytes hold (table 5-1, note 2).
pub const RESERVED: u8 = 0xFF;
