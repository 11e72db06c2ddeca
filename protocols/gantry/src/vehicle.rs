//! What the RSU says of a vehicle, in the order of a transaction.

use wayside_dsrc::{Address, DecodeError, ObuStatus, Reader};
use wayside_etc::{LocalTime, Tac, TerminalId, TransactionType};

use crate::obu;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ErrorCode(pub u8);

impl ErrorCode {
    pub const NONE: Self = Self(0);
    /// The OBU did not answer. After a charge, it may or may not have signed.
    pub const NO_REPLY: Self = Self(1);
    pub const AUTHENTICATION_FAILED: Self = Self(9);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Device(pub u8);

impl Device {
    pub const TWO_PIECE: Self = Self(1);
    pub const ONE_PIECE: Self = Self(2);
    pub const TOLL_CARD: Self = Self(3);
}

/// B2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ObuSeen {
    pub obu: Address,
    pub error: ErrorCode,
    pub antenna: u8,
    pub device: Device,
    pub system_file: [u8; 26],
    /// The equipment's class and version, four bits each.
    pub equipment: u8,
    pub status: ObuStatus,
}

impl ObuSeen {
    pub(crate) fn decode(r: &mut Reader<'_>) -> Result<Self, DecodeError> {
        Ok(Self {
            obu: obu(r)?,
            error: ErrorCode(r.u8("error code")?),
            antenna: r.u8("antenna")?,
            device: Device(r.u8("device type")?),
            system_file: r.array("system file")?,
            equipment: r.u8("equipment class")?,
            status: r
                .array("OBU status")
                .map(|[flags, tamper_state]| ObuStatus { flags, tamper_state })?,
        })
    }

    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        out.extend(self.obu.0.to_be_bytes());
        out.extend([self.error.0, self.antenna, self.device.0]);
        out.extend(self.system_file);
        out.extend([self.equipment, self.status.flags, self.status.tamper_state]);
    }
}

/// B4.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Vehicle {
    pub obu: Address,
    pub error: ErrorCode,
    /// A frame with an error may end before them.
    pub files: Option<Box<VehicleFiles>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VehicleFiles {
    pub transaction_type: u8,
    pub vehicle_file: [u8; 79],
    pub balance_minor: u32,
    /// Only the frame's length tells whether it is there.
    pub totals_file: Option<[u8; 91]>,
    pub card_file: [u8; 50],
    /// The start of EF02, for a one-piece OBU.
    pub station_record: [u8; 43],
}

impl Vehicle {
    const FILE_OCTETS: usize = 1 + 79 + 4 + 50 + 43;

    pub(crate) fn decode(r: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let (obu, error) = (obu(r)?, ErrorCode(r.u8("error code")?));
        let length = r.rest().len();
        let files = r.optional(error == ErrorCode::NONE || length >= Self::FILE_OCTETS, |r| {
            Ok(Box::new(VehicleFiles {
                transaction_type: r.u8("transaction type")?,
                vehicle_file: r.array("vehicle file")?,
                balance_minor: r.u32("balance")?,
                totals_file: r
                    .optional(length >= Self::FILE_OCTETS + 91, |r| r.array("totals file"))?,
                card_file: r.array("card file")?,
                station_record: r.array("station record")?,
            }))
        })?;
        Ok(Self { obu, error, files })
    }

    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        out.extend(self.obu.0.to_be_bytes());
        out.push(self.error.0);
        if let Some(files) = self.files {
            out.push(files.transaction_type);
            out.extend(files.vehicle_file);
            out.extend(files.balance_minor.to_be_bytes());
            out.extend(files.totals_file.into_iter().flatten());
            out.extend(files.card_file);
            out.extend(files.station_record);
        }
    }
}

/// B5.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outcome {
    pub obu: Address,
    pub error: ErrorCode,
    pub terminal: TerminalId,
    pub local_time: LocalTime,
    pub transaction_type: TransactionType,
    pub algorithm: u8,
    pub key_version: u8,
    pub tac: Tac,
    pub card_serial: u16,
    pub psam_serial: u32,
    pub balance_minor: u32,
}

impl Outcome {
    /// The transaction type of a purchase from a two-piece OBU's card.
    pub const CARD_PURCHASE: TransactionType = TransactionType(0x09);
    pub const TRIPLE_DES: u8 = 0x00;
    pub const SM4: u8 = 0x04;

    pub(crate) fn decode(r: &mut Reader<'_>) -> Result<Self, DecodeError> {
        Ok(Self {
            obu: obu(r)?,
            error: ErrorCode(r.u8("error code")?),
            terminal: TerminalId(r.array("terminal")?),
            local_time: LocalTime(r.array("local time")?),
            transaction_type: TransactionType(r.u8("transaction type")?),
            algorithm: r.u8("algorithm")?,
            key_version: r.u8("key version")?,
            tac: Tac(r.array("TAC")?),
            card_serial: r.u16("card serial")?,
            psam_serial: r.u32("PSAM serial")?,
            balance_minor: r.u32("balance")?,
        })
    }

    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        out.extend(self.obu.0.to_be_bytes());
        out.push(self.error.0);
        out.extend(self.terminal.0);
        out.extend(self.local_time.0);
        out.extend([self.transaction_type.0, self.algorithm, self.key_version]);
        out.extend(self.tac.0);
        out.extend(self.card_serial.to_be_bytes());
        out.extend(self.psam_serial.to_be_bytes());
        out.extend(self.balance_minor.to_be_bytes());
    }
}
