use jiff::civil::Date;
use wayside_dsrc::{DecodeError, Reader};

use super::bcd;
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
    /// The roadside decides on tampering, and there has been none (table 5-3).
    pub const TAMPER_ARMED: u8 = 0x01;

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
        let issuer = IssuerId(reader.array("issuer id")?);
        let contract_type = reader.u8("contract type")?;
        let key_version = KeyVersion(reader.u8("contract version")?);
        let serial = ContractSerial(reader.array("contract serial")?);
        let mut date = |field| {
            bcd::to_date(reader.array(field)?).ok_or_else(|| reader.invalid("not a date in BCD"))
        };
        Ok(Self {
            obu: ObuId { issuer, serial },
            contract_type,
            key_version,
            signed_on: date("signing date")?,
            expires_on: date("expiry date")?,
        })
    }
}
