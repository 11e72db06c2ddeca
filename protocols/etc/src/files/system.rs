use jiff::civil::Date;
use wayside_dsrc::{DecodeError, Reader};

use super::{RESERVED, bcd};
use crate::{ContractSerial, IssuerId, KeyVersion, ObuId};

/// The contract, from the first 26 bytes of EF01 under MF (table 5-2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SystemFile {
    pub obu: ObuId,
    pub contract_type: u8,
    pub key_version: KeyVersion,
    pub signed_on: Date,
    pub expires_on: Date,
}

impl SystemFile {
    pub const SHORT_ID: u8 = 1;
    pub const FILE_LENGTH: usize = 99;
    /// The length of the contract, and so the offset of the tamper state.
    pub const CONTRACT_LENGTH: u8 = 26;
    pub const SIGNED_ON_OFFSET: u8 = 18;
    /// In place of the signing date, this makes every lane refuse the OBU.
    pub const UNSIGNED: [u8; 4] = [0; 4];

    pub fn encode(&self) -> Vec<u8> {
        [
            &self.obu.issuer.0[..],
            &[self.contract_type, self.key_version.0],
            &self.obu.serial.0,
            &bcd::from_date(self.signed_on),
            &bcd::from_date(self.expires_on),
        ]
        .concat()
    }

    /// Reads the contract and ignores what follows it.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(bytes);
        let (obu, contract_type, key_version) = read_identity(&mut reader)?;
        let mut date = |field| {
            bcd::to_date(reader.array(field)?).ok_or_else(|| reader.invalid("not a date in BCD"))
        };
        Ok(Self {
            obu,
            contract_type,
            key_version,
            signed_on: date("signing date")?,
            expires_on: date("expiry date")?,
        })
    }

    /// The OBU that a file names, whether or not its contract has dates. `None` for a blank.
    pub fn obu_of(bytes: &[u8]) -> Option<ObuId> {
        let (obu, ..) = read_identity(&mut Reader::new(bytes)).ok()?;
        Some(obu).filter(|obu| obu.serial.0 != [RESERVED; 8])
    }
}

fn read_identity(reader: &mut Reader<'_>) -> Result<(ObuId, u8, KeyVersion), DecodeError> {
    let issuer = IssuerId(reader.array("issuer id")?);
    let contract_type = reader.u8("contract type")?;
    let key_version = KeyVersion(reader.u8("contract version")?);
    let serial = ContractSerial(reader.array("contract serial")?);
    Ok((ObuId { issuer, serial }, contract_type, key_version))
}

/// The byte after the contract (table 5-3): who acts on a removal, and how many are still allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TamperState(pub u8);

impl TamperState {
    /// The roadside decides, and the next removal counts.
    pub const ARMED: Self = Self(0x01);
    const NOT_IN_USE: u8 = 0xF;

    /// Whether the OBU has been taken off its windscreen.
    pub fn is_tripped(self) -> bool {
        self.0 >> 4 != Self::NOT_IN_USE && self.0 & 0x0F == 0
    }
}
