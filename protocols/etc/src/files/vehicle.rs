use std::{fmt, str::FromStr};

use encoding_rs::GBK;
use wayside_dsrc::{DecodeError, Reader};

use super::RESERVED;
use crate::{InvalidValue, PlateColour, VehicleClass};

/// A plate as an OBU stores it: GB2312, padded with zeros.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Plate(pub [u8; 12]);

impl FromStr for Plate {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let (bytes, _, unmappable) = GBK.encode(text);
        // GBK extends GB2312 with pairs that have a byte below A1.
        let wide = text.chars().filter(|c| !c.is_ascii()).count();
        let in_range = bytes.iter().filter(|byte| (0xA1..=0xFE).contains(*byte)).count();
        if unmappable || in_range != 2 * wide {
            return Err(InvalidValue("has a character that GB2312 lacks".into()));
        }
        let mut plate = [0; 12];
        let too_long =
            || InvalidValue(format!("takes {} bytes in GB2312, and 12 fit", bytes.len()));
        plate.get_mut(..bytes.len()).ok_or_else(too_long)?.copy_from_slice(&bytes);
        Ok(Self(plate))
    }
}

impl fmt::Display for Plate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(GBK.decode_without_bom_handling(&self.0).0.trim_end_matches('\0'))
    }
}

impl fmt::Debug for Plate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Plate(..)")
    }
}

/// The start of the vehicle file, which is what a lane needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VehicleInfo {
    pub plate: Plate,
    pub plate_colour: PlateColour,
    pub class: VehicleClass,
}

impl VehicleInfo {
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(bytes);
        let plate = Plate(reader.array("plate")?);
        let [_, colour] = reader.array("plate colour")?;
        let class = VehicleClass(reader.u8("vehicle class")?);
        Ok(Self { plate, plate_colour: PlateColour(colour), class })
    }
}

/// What follows the class in the part of the file that a lane reads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Build {
    pub user_type: u8,
    /// Length in two bytes, width and height, in decimetres.
    pub dimensions: [u8; 4],
    pub axles: u8,
    pub wheels: u8,
    pub wheelbase_dm: u16,
    /// The rated load in kilograms, or the number of seats. 24 bits.
    pub load: u32,
}

impl Build {
    /// `bytes` is the file from its start.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(bytes);
        reader.bytes("plate and class", usize::from(VehicleFile::CLASS_OFFSET) + 1)?;
        Ok(Self {
            user_type: reader.u8("user type")?,
            dimensions: reader.array("dimensions")?,
            axles: reader.u8("axles")?,
            wheels: reader.u8("wheels")?,
            wheelbase_dm: reader.u16("wheelbase")?,
            load: reader.array("load").map(|[a, b, c]| u32::from_be_bytes([0, a, b, c]))?,
        })
    }
}

/// EF01 under DF01 (table 5-5).
#[derive(Clone, PartialEq, Eq)]
pub struct VehicleFile {
    pub info: VehicleInfo,
    pub vin: [u8; 17],
}

impl VehicleFile {
    pub const SHORT_ID: u8 = 1;
    pub const FILE_LENGTH: usize = 79;
    pub const CLASS_OFFSET: u8 = 14;
    /// Everything before the description: what a lane reads.
    pub const LANE_LENGTH: u8 = 27;

    /// User type, dimensions, axles, load and description are written as zero.
    pub fn encode(&self) -> Vec<u8> {
        let VehicleInfo { plate, plate_colour, class } = self.info;
        [&plate.0[..], &[0, plate_colour.0, class.0], &[0; 28], &self.vin, &[RESERVED; 19]].concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn file_has_the_layout_of_table_5_5() {
        let info = VehicleInfo {
            plate: "京A12345".parse().unwrap(),
            plate_colour: PlateColour(1),
            class: VehicleClass::TRUCK_1,
        };
        let bytes = VehicleFile { info, vin: *b"1TEST00000A000001" }.encode();
        assert_eq!(bytes.len(), VehicleFile::FILE_LENGTH);
        assert_eq!(hex::encode_upper(&bytes[..15]), "BEA94131323334350000000000013D");
        assert_eq!(&bytes[43..60], b"1TEST00000A000001");
        assert_eq!(VehicleInfo::decode(&bytes).unwrap().plate.to_string(), "京A12345");
    }

    #[test]
    fn plate_that_an_obu_cannot_hold_is_refused() {
        for (plate, cause) in
            [("臺A1", "GB2312 lacks"), ("서울12", "GB2312 lacks"), ("京A1234567890", "13 bytes")]
        {
            assert!(plate.parse::<Plate>().unwrap_err().to_string().contains(cause), "{plate}");
        }
    }
}
