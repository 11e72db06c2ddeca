//! Vehicles and their holders.

pub(crate) mod holder;
pub(crate) mod rpc;
pub(crate) mod store;

use std::str::FromStr;

use uuid::Uuid;
use wayside_etc::{PlateColour, VehicleClass};
use wayside_runtime::Line;

/// A vehicle identification number (ISO 3779), in upper case.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Vin(String);

impl Vin {
    pub(crate) fn octets(&self) -> [u8; 17] {
        std::array::from_fn(|i| self.0.as_bytes()[i])
    }
}

impl FromStr for Vin {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let vin = text.trim().to_ascii_uppercase();
        let allowed = |c: char| c.is_ascii_alphanumeric() && !"IOQ".contains(c);
        if let Some(index) = vin.chars().position(|c| !allowed(c)) {
            let position = index + 1;
            return Err(format!(
                "character {position} is not a digit or a letter other than I, O and Q"
            ));
        }
        match vin.len() {
            17 => Ok(Self(vin)),
            length => Err(format!("must have 17 characters, not {length}")),
        }
    }
}

pub(crate) type HolderName = Line<200>;
pub(crate) type PlateText = Line<20>;

pub(crate) enum HolderChoice {
    Known(Uuid),
    New(HolderName),
}

pub(crate) struct Registration {
    pub(crate) vin: Vin,
    pub(crate) plate: Option<PlateText>,
    pub(crate) plate_colour: PlateColour,
    pub(crate) class: Option<VehicleClass>,
    pub(crate) holder: Option<HolderChoice>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn vin_is_normalised_or_refused_with_its_cause() {
        let parse = |text: &str| text.parse::<Vin>().map(|vin| vin.0);
        assert_eq!(parse("  1test00000a000001 ").unwrap(), "1TEST00000A000001");
        assert_eq!(parse("1TEST").unwrap_err(), "must have 17 characters, not 5");
        assert!(parse("1TESTO0000A000001").unwrap_err().starts_with("character 6 "));
        assert!(parse("１TEST00000A0001").unwrap_err().starts_with("character 1 "));
    }
}
