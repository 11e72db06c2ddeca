//! What an OBU signs with its TAC (4.3.1.3.2.1).

use jiff::civil::{DateTime, Time};
use wayside_dsrc::{DecodeError, Reader};

use crate::{Application, InvalidValue, StationId, TerminalId, files::bcd};

/// Table C-28.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TransactionType(pub u8);

impl TransactionType {
    pub const FREE_FLOW: Self = Self(0x80);
    pub const CLOSED: Self = Self(0x81);
    pub const OTHER_CLOSED: Self = Self(0x90);

    /// `None` for a type that the table does not define.
    pub fn application(self) -> Option<Application> {
        match self {
            Self::FREE_FLOW | Self::CLOSED => Some(Application::TollRoad),
            Self::OTHER_CLOSED => Some(Application::Other),
            _ => None,
        }
    }
}

/// CCYYMMDDhhmmss in BCD, in the network's time zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LocalTime(pub [u8; 7]);

impl LocalTime {
    /// `None` if the digits are no time.
    pub fn to_datetime(self) -> Option<DateTime> {
        let [date @ .., hour, minute, second] = self.0;
        let [hour, minute, second] = [hour, minute, second].map(bcd::to_number);
        Some(bcd::to_date(date)?.to_datetime(Time::new(hour?, minute?, second?, 0).ok()?))
    }
}

impl From<DateTime> for LocalTime {
    fn from(time: DateTime) -> Self {
        let [century, year, month, day] = bcd::from_date(time.date());
        let [hour, minute, second] =
            [time.hour(), time.minute(), time.second()].map(bcd::from_number);
        Self([century, year, month, day, hour, minute, second])
    }
}

impl TryFrom<&[u8]> for LocalTime {
    type Error = InvalidValue;

    fn try_from(bytes: &[u8]) -> Result<Self, InvalidValue> {
        let wrong = |_| InvalidValue(format!("must be 7 bytes, not {}", bytes.len()));
        bytes.try_into().map(Self).map_err(wrong)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TacPara {
    pub amount_minor: u32,
    pub transaction_type: TransactionType,
    pub terminal: TerminalId,
    pub terminal_serial: u32,
    pub time: LocalTime,
    pub station: StationId,
}

impl TacPara {
    pub const LENGTH: usize = 25;

    pub fn encode(&self) -> [u8; Self::LENGTH] {
        let mut out = [0; Self::LENGTH];
        out[..4].copy_from_slice(&self.amount_minor.to_be_bytes());
        out[4] = self.transaction_type.0;
        out[5..11].copy_from_slice(&self.terminal.0);
        out[11..15].copy_from_slice(&self.terminal_serial.to_be_bytes());
        out[15..22].copy_from_slice(&self.time.0);
        out[22..].copy_from_slice(&self.station.0);
        out
    }

    pub fn decode(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        Ok(Self {
            amount_minor: reader.u32("transAmount")?,
            transaction_type: TransactionType(reader.u8("transType")?),
            terminal: TerminalId(reader.array("terminalID")?),
            terminal_serial: reader.u32("transSN")?,
            time: LocalTime(reader.array("transTime")?),
            station: StationId(reader.array("transStationID")?),
        })
    }
}
