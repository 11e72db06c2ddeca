//! A lane's decisions: whom it turns away, and what the others pay. They are the same
//! whichever driver speaks to its radio. A lane has no socket and reads no clock.

mod exits;
mod incident;
mod terminal;

use jiff::{Timestamp, tz::TimeZone};
use tokio::time::Instant;
use wayside_dsrc::{Address, ObuStatus};
use wayside_etc::{
    ObuId, StationId, TacPara, VehicleClass,
    files::{SystemFile, TamperState},
};
use wayside_proto::passage::Stage;

pub(crate) use self::{exits::Exits, incident::Incident, terminal::Terminal};
use crate::{
    Role,
    spool::{IntentId, Record},
    state::{Closed, RoadsideState, lease::Lease, tariff::Site},
};

/// Far more than fit under a gantry. Only a faulty or hostile radio reaches it.
pub(crate) const MAX_VEHICLES: usize = 256;

/// The world at the moment of a call.
#[derive(Clone, Copy)]
pub(crate) struct Now<'a> {
    pub(crate) instant: Instant,
    pub(crate) time: Timestamp,
    pub(crate) clock_offset_ms: Option<i64>,
    pub(crate) state: &'a RoadsideState,
}

impl Now<'_> {
    /// The time as an OBU signs it, so that clearing prices the same instant.
    pub(crate) fn whole_seconds(self) -> Timestamp {
        Timestamp::from_second(self.time.as_second()).unwrap_or(self.time)
    }

    pub(crate) fn unix_time(self) -> u32 {
        self.time.as_second().try_into().unwrap_or(0)
    }
}

pub(crate) struct Lane {
    site: String,
    pub(crate) role: Role,
    /// Its place among the gateway's radios at the site, from 1.
    pub(crate) number: u8,
    pub(crate) terminal: Terminal,
    /// Remembered, so that a site which closes can still record why.
    station: StationId,
}

impl Lane {
    pub(crate) fn new(site: String, role: Role, number: u8, terminal: Terminal) -> Self {
        Self { site, role, number, terminal, station: StationId([0; 3]) }
    }

    /// What its intents are stored under.
    pub(crate) fn name(&self) -> String {
        format!("{}/{}", self.site, self.number)
    }

    /// An exit is stored under its site, since its second try may be in another lane.
    pub(crate) fn exit_id(&self, address: Address) -> IntentId {
        IntentId { lane: format!("{}:{}", self.site, self.role), address }
    }

    pub(crate) fn open<'a>(&mut self, now: Now<'a>) -> Result<(&'a Site, &'a Lease), Closed> {
        self.station = now.state.sites.get(&self.site).map_or(self.station, |site| site.station);
        now.state.open(&self.site, now.time)
    }

    /// Judges what an OBU says as it announces itself. None of it is proven.
    pub(crate) fn admit(
        &mut self,
        now: Now<'_>,
        system_file: &[u8],
        status: ObuStatus,
        is_denied: bool,
    ) -> Result<SystemFile, Incident> {
        if is_denied {
            return Err(Incident::Denied);
        }
        let today = self.open(now)?.0.time_zone.to_datetime(now.time).date();
        let contract = SystemFile::decode(system_file).map_err(|_| Incident::NoContract)?;
        // A register that reckons in UTC may be a day ahead of the road.
        if contract.signed_on > today.max(TimeZone::UTC.to_datetime(now.time).date()) {
            Err(Incident::NotBegun(contract.signed_on))
        } else if contract.expires_on < today {
            Err(Incident::Expired(contract.expires_on))
        } else if status.has(ObuStatus::TAMPERED) || TamperState(status.tamper_state).is_tripped() {
            Err(Incident::Tampered)
        } else {
            Ok(contract)
        }
    }

    /// What the OBU is to sign, under the next serial.
    pub(crate) fn price(
        &mut self,
        now: Now<'_>,
        class: VehicleClass,
        stage: Stage,
    ) -> Result<TacPara, Incident> {
        let (site, _) = self.open(now)?;
        let (time, entry) = (now.whole_seconds(), stage.entry().map(|entry| entry.station));
        let amount_minor = match stage {
            Stage::Entry => 0,
            _ => site.amount_minor(entry, class, time).ok_or(match entry {
                Some(entry) => Incident::NoFare(class, entry.into()),
                None => Incident::NoPrice(class),
            })?,
        };
        let (terminal, terminal_serial) = self.terminal.next();
        Ok(TacPara {
            amount_minor,
            transaction_type: self.role.transaction_type(),
            terminal,
            terminal_serial,
            time: site.time_zone.to_datetime(time).into(),
            station: site.station,
        })
    }

    pub(crate) fn event(&self, now: Now<'_>, obu: Option<ObuId>, incident: &Incident) -> Record {
        incident.record(self.station, now.time, obu)
    }
}
