//! The three types that belong to ISO 24534-3, which we lack. These are our stand-ins:
//! the two ids are built on ISO 14816, and the additional data is our own.

use std::{fmt, str::FromStr};

use rasn::prelude::*;
use serde::Serialize;

use crate::{
    InvalidValue, Text,
    per::{encoded_as, serialize_as_text},
};

/// The letters of ITA-2 by their five bits, in which ISO 14816 spells a country.
const ITA2: &[u8; 32] = b"?T?O?HNM?LRGIPCVEZDBSYFXAWJ?UQK?";
const MAX_ID_CHARACTERS: usize = 64;

/// An authority, manufacturer or service provider. It is written `NO-123`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EntityId {
    country: u16,
    issuer: u16,
}

impl FromStr for EntityId {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let code = |letter: u8| {
            (0..)
                .zip(ITA2)
                .find(|(_, it)| **it == letter.to_ascii_uppercase())
                .map(|(code, _)| code)
        };
        let parse = || {
            let (country, issuer) = text.trim().split_once('-')?;
            let country: u16 = match *country.as_bytes() {
                [a, b] if a.is_ascii_alphabetic() && b.is_ascii_alphabetic() => {
                    code(a)? << 5 | code(b)?
                }
                _ => country.parse().ok().filter(|&it| it < 1 << 10)?,
            };
            Some(Self { country, issuer: issuer.parse().ok().filter(|&it| it < 1 << 14)? })
        };
        parse().ok_or(InvalidValue("must be a country and a number up to 16383, such as NO-1"))
    }
}

/// A country that is not two letters is written as its number.
impl fmt::Display for EntityId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match [self.country >> 5, self.country & 0x1F]
            .map(|code| char::from(ITA2[usize::from(code)]))
        {
            ['?', _] | [_, '?'] => write!(f, "{}-{}", self.country, self.issuer),
            [a, b] => write!(f, "{a}{b}-{}", self.issuer),
        }
    }
}

#[derive(AsnType, Decode, Encode)]
#[rasn(automatic_tags)]
struct EntityWire {
    #[rasn(size("10"))]
    country_code: BitString,
    #[rasn(value("0..=16383"))]
    issuer_identifier: u16,
}

impl From<&EntityId> for EntityWire {
    fn from(id: &EntityId) -> Self {
        let country_code = (0..10).rev().map(|bit| id.country >> bit & 1 == 1).collect();
        Self { country_code, issuer_identifier: id.issuer }
    }
}

impl TryFrom<EntityWire> for EntityId {
    type Error = InvalidValue;

    fn try_from(wire: EntityWire) -> Result<Self, InvalidValue> {
        let country = wire.country_code.iter().fold(0, |sum, bit| sum << 1 | u16::from(*bit));
        let id = Self { country, issuer: wire.issuer_identifier };
        (id.issuer < 1 << 14).then_some(id).ok_or(InvalidValue("is over 16383"))
    }
}

/// A VIN, or an id that an authority gave, written `NO-1/ID`. It does not print in `Debug`.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct VehicleId {
    authority: Option<EntityId>,
    id: String,
}

impl VehicleId {
    fn new(authority: Option<EntityId>, id: String) -> Result<Self, InvalidValue> {
        // Without a slash in a VIN, no two ids are written alike.
        let allowed = |c: char| (' '..='~').contains(&c) && (c != '/' || authority.is_some());
        let fits = (1..=MAX_ID_CHARACTERS).contains(&id.len()) && id.chars().all(allowed);
        fits.then_some(Self { authority, id })
            .ok_or(InvalidValue("must be 1 to 64 visible characters"))
    }

    pub fn is_vin(&self) -> bool {
        self.authority.is_none()
    }

    /// False for a VIN that ISO 3779 does not allow.
    pub fn is_well_formed(&self) -> bool {
        let allowed = |c: char| matches!(c, '0'..='9' | 'A'..='Z') && !"IOQ".contains(c);
        self.authority.is_some() || (self.id.len() == 17 && self.id.chars().all(allowed))
    }
}

impl FromStr for VehicleId {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        match text.split_once('/') {
            Some((authority, id)) => Self::new(Some(authority.parse()?), id.into()),
            None => Self::new(None, text.into()),
        }
    }
}

impl fmt::Display for VehicleId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.authority.iter().try_for_each(|authority| write!(f, "{authority}/"))?;
        f.write_str(&self.id)
    }
}

impl fmt::Debug for VehicleId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("VehicleId(..)")
    }
}

#[derive(AsnType, Decode, Encode)]
#[rasn(automatic_tags)]
struct VehicleWire {
    vehicle_id: VehicleChoice,
}

#[derive(AsnType, Decode, Encode)]
#[rasn(choice, automatic_tags)]
#[non_exhaustive]
enum VehicleChoice {
    Vin(VinWire),
    AuthoritySpecific(SpecificWire),
}

#[derive(AsnType, Decode, Encode)]
#[rasn(automatic_tags)]
struct VinWire {
    vin: VisibleString,
    #[rasn(size("9"))]
    fill: BitString,
}

#[derive(AsnType, Decode, Encode)]
#[rasn(automatic_tags)]
struct SpecificWire {
    authority: EntityId,
    id: VisibleString,
}

impl From<&VehicleId> for VehicleWire {
    fn from(vehicle: &VehicleId) -> Self {
        let id = VisibleString::try_from(vehicle.id.as_str()).unwrap_or_default();
        let vehicle_id = match vehicle.authority {
            Some(authority) => VehicleChoice::AuthoritySpecific(SpecificWire { authority, id }),
            None => VehicleChoice::Vin(VinWire { vin: id, fill: BitString::repeat(false, 9) }),
        };
        Self { vehicle_id }
    }
}

impl TryFrom<VehicleWire> for VehicleId {
    type Error = InvalidValue;

    fn try_from(wire: VehicleWire) -> Result<Self, InvalidValue> {
        let (authority, id) = match wire.vehicle_id {
            VehicleChoice::Vin(it) => (None, it.vin),
            VehicleChoice::AuthoritySpecific(it) => (Some(it.authority), it.id),
        };
        Self::new(authority, String::from_utf8_lossy(id.as_iso646_bytes()).into())
    }
}

/// What the register writes into a tag beside the vehicle's id. It names no person.
#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, Default, PartialEq, Eq)]
#[rasn(automatic_tags)]
#[non_exhaustive]
pub struct AdditionalEriData {
    pub plate: Option<Text>,
    /// This and the class are the codes of No.35 table 5-5, as the register keeps them.
    pub plate_colour: Option<u8>,
    pub vehicle_class: Option<u8>,
}

impl AdditionalEriData {
    pub fn new(plate: Option<Text>, plate_colour: Option<u8>, vehicle_class: Option<u8>) -> Self {
        Self { plate, plate_colour, vehicle_class }
    }
}

encoded_as!(EntityId, EntityWire);
encoded_as!(VehicleId, VehicleWire);
serialize_as_text!(EntityId, VehicleId);
