use wayside_dsrc::{DecodeError, Reader, Short};

use super::{Plate, VehicleInfo};
use crate::{FilePart, PlateColour, StationId, VehicleClass};

/// The state byte of an entry record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Movement(pub u8);

impl Movement {
    pub const MANUAL_ENTRY: Self = Self(1);
    pub const ENTRY: Self = Self(3);
    pub const EXIT: Self = Self(4);

    pub fn is_entry(self) -> bool {
        self == Self::ENTRY || self == Self::MANUAL_ENTRY
    }
}

/// The last entry or exit: the start of EF02 (table 5-6). The standard leaves the
/// content of EF03 open, and we give it the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EntryRecord {
    pub network: u16,
    pub station: u16,
    pub lane: u8,
    pub unix_time: u32,
    pub movement: Movement,
    pub vehicle: VehicleInfo,
    pub axles: u8,
    /// As in the vehicle file.
    pub dimensions: [u8; 4],
    pub weight_kg: u32,
}

impl EntryRecord {
    pub const LENGTH: u8 = 33;
    pub const FILE_LENGTH: usize = 64;

    /// The network and station numbers that stand for a station id: its first byte and the rest.
    pub fn place(StationId([network, high, low]): StationId) -> (u16, u16) {
        (network.into(), u16::from_be_bytes([high, low]))
    }

    /// `None` for a network whose number no station id can hold.
    pub fn station_id(&self) -> Option<StationId> {
        let [high, low] = self.station.to_be_bytes();
        Some(StationId([self.network.try_into().ok()?, high, low]))
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let r = &mut Reader::new(bytes);
        let (network, station) = (r.u16("network")?, r.u16("station")?);
        let (lane, unix_time) = (r.u8("lane")?, r.u32("time")?);
        let (class, movement) = (VehicleClass(r.u8("vehicle class")?), Movement(r.u8("state")?));
        let (plate, plate_colour) = (Plate(r.array("plate")?), PlateColour(r.u8("plate colour")?));
        Ok(Self {
            network,
            station,
            lane,
            unix_time,
            movement,
            vehicle: VehicleInfo { plate, plate_colour, class },
            axles: r.u8("axles")?,
            dimensions: r.array("dimensions")?,
            weight_kg: r.u32("weight")?,
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        let VehicleInfo { plate, plate_colour, class } = self.vehicle;
        [
            &self.network.to_be_bytes()[..],
            &self.station.to_be_bytes(),
            &[self.lane],
            &self.unix_time.to_be_bytes(),
            &[class.0, self.movement.0],
            &plate.0,
            &[plate_colour.0, self.axles],
            &self.dimensions,
            &self.weight_kg.to_be_bytes(),
        ]
        .concat()
    }
}

impl From<EntryRecord> for FilePart {
    fn from(record: EntryRecord) -> Self {
        Self { offset: 0, content: Short::try_from(record.encode()).expect("33 bytes are short") }
    }
}
