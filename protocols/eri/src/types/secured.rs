//! Signed, dated and enciphered data (6.2.18.1 to 6.2.18.5).

use std::{fmt, str::FromStr};

use rasn::prelude::*;
use serde::Serialize;

use crate::{
    Bits, Count, Day, EntityId, HashingAlgorithm, InvalidValue, PublicKeyAlgorithm,
    SecretKeyAlgorithm, Text, VehicleId,
    per::{encoded_as, serialize_as_text},
};

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct Signed<T> {
    pub to_be_signed: T,
    #[rasn(default)]
    pub hashing_algorithm: HashingAlgorithm,
    #[rasn(default)]
    pub signature_algorithm: PublicKeyAlgorithm,
    pub signature: Bits,
}

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct Dated<T> {
    pub date: Day,
    pub valid_thru: Option<Day>,
    pub issuer: EntityId,
    pub to_be_dated: T,
}

/// The content's type is not in the encoding, so it is not in this type either.
#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct Encrypted {
    pub encipherment_key_id: u16,
    #[rasn(default)]
    pub public_key_encryption_algorithm: PublicKeyAlgorithm,
    #[rasn(default)]
    pub secret_key_encryption_algorithm: SecretKeyAlgorithm,
    pub encrypted_key: Bits,
    pub ciphertext: Bits,
}

#[derive(AsnType, Decode, Encode, Clone, Copy, Debug, PartialEq, Eq)]
#[rasn(enumerated)]
pub enum EntityRole {
    TopLevelCertificationAuthority,
    IntermediateCertificationAuthority,
    Manufacturer,
    RegistrationAuthority,
    Authority,
    ServiceProvider,
    EriHolder,
}

const ROLES: [(&str, EntityRole); 7] = [
    ("top_level", EntityRole::TopLevelCertificationAuthority),
    ("intermediate", EntityRole::IntermediateCertificationAuthority),
    ("manufacturer", EntityRole::Manufacturer),
    ("registration_authority", EntityRole::RegistrationAuthority),
    ("authority", EntityRole::Authority),
    ("service_provider", EntityRole::ServiceProvider),
    ("holder", EntityRole::EriHolder),
];

impl fmt::Display for EntityRole {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(ROLES[*self as usize].0)
    }
}

impl FromStr for EntityRole {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let role = ROLES.iter().find(|(name, _)| *name == text.replace('-', "_"));
        role.map(|&(_, role)| role).ok_or(InvalidValue(
            "must be top_level, intermediate, manufacturer, registration_authority, authority, service_provider or holder",
        ))
    }
}

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct BoeCertificationData {
    pub entity_id: EntityId,
    pub entity_role: EntityRole,
    pub entity_name: Option<Text>,
    pub public_key: Bits,
    pub signatory_id: EntityId,
    pub signatory_name: Option<Text>,
    pub signatory_role: EntityRole,
    pub date: Day,
    pub valid_thru: Day,
}

pub type BoeCertificate = Signed<BoeCertificationData>;

/// An entity's certificate, after that of the intermediate which issued it, if one did.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chain {
    pub intermediate: Option<BoeCertificate>,
    pub leaf: BoeCertificate,
}

impl Chain {
    pub fn iter(&self) -> impl Iterator<Item = &BoeCertificate> {
        self.intermediate.iter().chain([&self.leaf])
    }

    /// What is certified. Nothing says that it is true until the chain is verified.
    pub fn subject(&self) -> &BoeCertificationData {
        &self.leaf.to_be_signed
    }
}

impl Serialize for Chain {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

#[derive(AsnType, Decode, Encode)]
struct ChainWire {
    #[rasn(size("1..=2"))]
    certificates: SequenceOf<BoeCertificate>,
}

impl From<&Chain> for ChainWire {
    fn from(chain: &Chain) -> Self {
        Self { certificates: chain.iter().cloned().collect() }
    }
}

impl TryFrom<ChainWire> for Chain {
    type Error = InvalidValue;

    fn try_from(ChainWire { mut certificates }: ChainWire) -> Result<Self, InvalidValue> {
        let leaf = certificates.pop().ok_or(InvalidValue("is empty"))?;
        Ok(Self { intermediate: certificates.pop(), leaf })
    }
}

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct BoeAuthenticated<T> {
    pub signed_parameter: Signed<T>,
    pub certificates: Chain,
}

/// The argument of a write: the choice that 6.2.5.3, 6.2.10.2 and 6.2.11.2 each spell out.
#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(choice, automatic_tags)]
#[serde(rename_all = "snake_case")]
pub enum Written<T> {
    Authenticated(Box<BoeAuthenticated<T>>),
    NotAuthenticated(T),
}

impl<T> Written<T> {
    pub fn data(&self) -> &T {
        match self {
            Self::Authenticated(it) => &it.signed_parameter.to_be_signed,
            Self::NotAuthenticated(data) => data,
        }
    }
}

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct ErtCertificationData {
    pub vehicle_id: VehicleId,
    pub public_verification_key: Bits,
    pub signatory_id: EntityId,
    pub date: Day,
}

pub type ErtCertificate = Signed<ErtCertificationData>;

/// An INTEGER of any size, of which we take up to 128 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ErtNumber(pub i128);

#[derive(AsnType, Decode, Encode)]
struct ErtNumberWire {
    ert_number: Integer,
}

impl From<&ErtNumber> for ErtNumberWire {
    fn from(number: &ErtNumber) -> Self {
        Self { ert_number: number.0.into() }
    }
}

impl TryFrom<ErtNumberWire> for ErtNumber {
    type Error = InvalidValue;

    fn try_from(wire: ErtNumberWire) -> Result<Self, InvalidValue> {
        i128::try_from(wire.ert_number).map(Self).map_err(|_| InvalidValue("has over 128 bits"))
    }
}

impl fmt::Display for ErtNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct Tagged<T> {
    pub ert_number: ErtNumber,
    pub challenge: Option<Count>,
    pub sequence_number: Option<Count>,
    pub to_be_tagged: T,
}

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct ErtAuthenticated<T> {
    pub ert_signed: Signed<Tagged<T>>,
    pub public_verification_key_certificate: ErtCertificate,
}

/// `CLEAR-SECURED` is encoded alike, and has only the second and the last.
#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(choice, automatic_tags)]
#[serde(rename_all = "snake_case")]
pub enum Secured<T> {
    AuthenticatedAndEncrypted(Encrypted),
    Authenticated(Box<ErtAuthenticated<T>>),
    Encrypted(Encrypted),
    Cleartext(Tagged<T>),
}

encoded_as!(Chain, ChainWire);
encoded_as!(ErtNumber, ErtNumberWire);
serialize_as_text!(EntityRole, ErtNumber);
