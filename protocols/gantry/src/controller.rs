//! What the controller sends.

use wayside_dsrc::{Address, DecodeError, Reader};
use wayside_etc::{LocalTime, StationId};

use crate::obu;

/// C0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Initialise {
    pub unix_time: u32,
    pub local_time: LocalTime,
    pub mode: u8,
    pub bst_interval_ms: u8,
    /// At most 31.
    pub power: u8,
    pub channel: u8,
    pub gantry: StationId,
    pub row: u8,
}

impl Initialise {
    /// A gantry within a province. 12 is a province's entry, and 13 its exit.
    pub const SECTION_MODE: u8 = 0x11;

    pub(crate) fn decode(r: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let (unix_time, local_time) = (r.u32("Unix time")?, LocalTime(r.array("local time")?));
        let [mode, bst_interval_ms, power, channel, _] = r.array("radio settings")?;
        let (gantry, [row, _]) = (StationId(r.array("gantry id")?), r.array("row")?);
        Ok(Self { unix_time, local_time, mode, bst_interval_ms, power, channel, gantry, row })
    }

    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        out.extend(self.unix_time.to_be_bytes());
        out.extend(self.local_time.0);
        out.extend([self.mode, self.bst_interval_ms, self.power, self.channel, 1]);
        out.extend(self.gantry.0);
        out.extend([self.row, 0]);
    }
}

/// C2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stop {
    pub obu: Address,
    pub kind: u8,
    pub unix_time: Option<u32>,
}

impl Stop {
    pub const END: u8 = 1;
    pub const RESEND: u8 = 2;
    pub const FREEZE: u8 = 3;

    pub(crate) fn decode(r: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let (obu, kind) = (obu(r)?, r.u8("stop type")?);
        Ok(Self { obu, kind, unix_time: r.optional(r.rest().len() >= 4, |r| r.u32("Unix time"))? })
    }

    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        out.extend(self.obu.0.to_be_bytes());
        out.push(self.kind);
        out.extend(self.unix_time.into_iter().flat_map(u32::to_be_bytes));
    }
}

/// C6.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Charge {
    pub obu: Address,
    pub factor: [u8; 8],
    pub amount_minor: u32,
    pub local_time: LocalTime,
    pub station_record: [u8; 43],
}

impl Charge {
    /// The station record for a one-piece OBU: the gantry, the time, and zeros.
    pub fn one_piece_record(gantry: StationId, unix_time: u32) -> [u8; 43] {
        let mut record = [0; 43];
        record[..3].copy_from_slice(&gantry.0);
        record[3..7].copy_from_slice(&unix_time.to_be_bytes());
        record
    }

    pub(crate) fn decode(r: &mut Reader<'_>) -> Result<Self, DecodeError> {
        Ok(Self {
            obu: obu(r)?,
            factor: r.array("diversification factor")?,
            amount_minor: r.u32("amount")?,
            local_time: LocalTime(r.array("local time")?),
            station_record: r.array("station record")?,
        })
    }

    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        out.extend(self.obu.0.to_be_bytes());
        out.extend(self.factor);
        out.extend(self.amount_minor.to_be_bytes());
        out.extend(self.local_time.0);
        out.extend(self.station_record);
    }
}
