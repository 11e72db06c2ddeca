use jiff::{Timestamp, civil::Date};
use wayside_etc::{ObuId, StationId, TacPara, VehicleClass, roadside::TransactionError};
use wayside_proto::{
    MAX_EVENT_DETAIL_BYTES,
    passage::Entry,
    time,
    toll_clearing::v1::{EventKind, LaneEvent},
};

use super::MAX_VEHICLES;
use crate::{spool::Record, state::Closed};

/// What a lane records as an event. With all but a low battery, no toll is taken.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Incident {
    #[error("the contract ended on {0}")]
    Expired(Date),
    #[error("the contract begins on {0}")]
    NotBegun(Date),
    #[error("the OBU has no signed contract")]
    NoContract,
    #[error("the OBU has been taken off its windscreen")]
    Tampered,
    #[error("the OBU's battery is low")]
    LowBattery,
    #[error("the OBU is on the deny list")]
    Denied,
    #[error("the OBU holds no entry")]
    ExitWithoutEntry,
    #[error("no keys are leased for the OBU's issuer and key version")]
    NoKeys,
    #[error("the tariff has no price for class {0}")]
    NoPrice(VehicleClass),
    #[error("the tariff has no fare for class {0} from station {1}")]
    NoFare(VehicleClass, u32),
    #[error("the OBU entered in network {0}, which is not ours")]
    ForeignEntry(u16),
    #[error(transparent)]
    Transaction(#[from] TransactionError),
    #[error("the RSU could not authenticate the OBU")]
    RsuAuthentication,
    #[error("the RSU reports error {0:02X}")]
    RsuError(u8),
    #[error("a device of type {0} is not an OBU")]
    NotAnObu(u8),
    #[error("{MAX_VEHICLES} vehicles are in the zone already")]
    Crowded,
    #[error("the OBU stopped answering")]
    Left,
    #[error("{} minor units were to be signed, and no proof came", .0.amount_minor)]
    NoProof(TacPara),
    #[error("an exit for {} minor units was never proven; it entered at station {} at {}",
            .0.amount_minor, u32::from(.1.station), .1.entered_at)]
    UnprovenExit(TacPara, Entry),
    /// With the outcome in words.
    #[error("the RSU reports a charge that is not under way: {0}")]
    StrayOutcome(String),
    #[error("the passage could not be stored")]
    NotStored,
    #[error("the site is closed: {0}")]
    Closed(#[from] Closed),
}

impl Incident {
    pub(crate) fn kind(&self) -> EventKind {
        match self {
            Self::Expired(_) => EventKind::ContractExpired,
            Self::NotBegun(_) | Self::NoContract => EventKind::ContractUnsigned,
            Self::Tampered => EventKind::Tampered,
            Self::LowBattery => EventKind::LowBattery,
            Self::Denied => EventKind::Denied,
            Self::ExitWithoutEntry => EventKind::ExitWithoutEntry,
            Self::NoKeys => EventKind::NoKeys,
            Self::NoPrice(_) | Self::NoFare(..) | Self::ForeignEntry(_) => EventKind::NoPrice,
            Self::Transaction(error) if error.is_authentication() => {
                EventKind::AuthenticationFailed
            }
            Self::RsuAuthentication => EventKind::AuthenticationFailed,
            Self::Transaction(_) | Self::RsuError(_) | Self::NotAnObu(_) | Self::Crowded => {
                EventKind::Unreadable
            }
            Self::Left => EventKind::VehicleLeft,
            Self::NoProof(_) | Self::UnprovenExit(..) | Self::StrayOutcome(_) => {
                EventKind::OutcomeUnknown
            }
            Self::NotStored => EventKind::NotStored,
            Self::Closed(_) => EventKind::SiteClosed,
        }
    }

    pub(crate) fn record(&self, station: StationId, time: Timestamp, obu: Option<ObuId>) -> Record {
        let mut detail = self.to_string();
        detail.truncate(detail.floor_char_boundary(MAX_EVENT_DETAIL_BYTES));
        Record::Event(LaneEvent {
            id: rand::random::<[u8; 16]>().to_vec(),
            station_id: station.into(),
            occurred_at: Some(time::to_wire(time)),
            kind: self.kind().into(),
            obu: obu.map(Into::into),
            detail,
        })
    }
}
