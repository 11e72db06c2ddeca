//! The coded values of the vehicle file (table 5-5).

use std::{fmt, str::FromStr};

use crate::InvalidValue;

/// A class byte. An OBU may hold a value that the table does not name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct VehicleClass(pub u8);

/// Each kind's name, the byte of its class 1, and its number of classes.
const KINDS: [(&str, u8, u8); 3] =
    [("passenger", 0x33, 4), ("truck", 0x3D, 6), ("special", 0x47, 6)];

impl VehicleClass {
    pub const PASSENGER_1: Self = Self(0x33);
    pub const PASSENGER_3: Self = Self(0x35);
    pub const TRUCK_1: Self = Self(0x3D);
    pub const TRUCK_3: Self = Self(0x3F);
    pub const TRUCK_5: Self = Self(0x41);

    /// A two-piece OBU numbers the same classes 1 to 4, 11 to 16 and 21 to 26.
    pub fn of_two_piece(Self(code): Self) -> Self {
        let class = Self(code.wrapping_add(50));
        if class.kind_and_rank().is_some() { class } else { Self(code) }
    }

    /// The 16 classes that the table names.
    pub fn all() -> impl Iterator<Item = Self> {
        KINDS.into_iter().flat_map(|(_, first, count)| (first..first + count).map(Self))
    }

    /// The kind of vehicle and its class within that kind, counted from 1.
    pub fn kind_and_rank(self) -> Option<(&'static str, u8)> {
        KINDS.into_iter().find_map(|(kind, first, count)| {
            self.0.checked_sub(first).filter(|&index| index < count).map(|index| (kind, index + 1))
        })
    }
}

impl fmt::Display for VehicleClass {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.kind_and_rank() {
            Some((kind, rank)) => f.pad(&format!("{kind}-{rank}")),
            None => f.pad(&format!("0x{:02X}", self.0)),
        }
    }
}

impl FromStr for VehicleClass {
    type Err = InvalidValue;

    fn from_str(name: &str) -> Result<Self, InvalidValue> {
        Self::all().find(|class| class.to_string().eq_ignore_ascii_case(name)).ok_or_else(|| {
            InvalidValue("must be passenger-1 to -4, truck-1 to -6 or special-1 to -6".into())
        })
    }
}

impl TryFrom<u32> for VehicleClass {
    type Error = InvalidValue;

    fn try_from(code: u32) -> Result<Self, InvalidValue> {
        u8::try_from(code).map(Self).map_err(|_| InvalidValue("must fit one byte".into()))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PlateColour(pub u8);

const COLOURS: [&str; 7] =
    ["blue", "yellow", "black", "white", "gradient-green", "yellow-green", "gradient-blue"];

impl fmt::Display for PlateColour {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match COLOURS.get(usize::from(self.0)) {
            Some(name) => f.pad(name),
            None => f.pad(&format!("0x{:02X}", self.0)),
        }
    }
}

impl FromStr for PlateColour {
    type Err = InvalidValue;

    fn from_str(name: &str) -> Result<Self, InvalidValue> {
        (0..)
            .zip(COLOURS)
            .find_map(|(code, colour)| colour.eq_ignore_ascii_case(name).then_some(Self(code)))
            .ok_or_else(|| InvalidValue(format!("must be one of {}", COLOURS.join(", "))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn classes_have_the_codes_of_table_5_5() {
        let cases =
            [("passenger-4", 0x36), ("truck-1", 0x3D), ("truck-6", 0x42), ("special-6", 0x4C)];
        for (name, code) in cases {
            assert_eq!(name.parse(), Ok(VehicleClass(code)));
        }
        assert!("passenger-5".parse::<VehicleClass>().is_err());
        assert_eq!(VehicleClass(0x37).to_string(), "0x37");
    }
}
