//! Jobs: what staff have ordered a desk to do to an OBU.

pub(crate) mod rpc;
pub(crate) mod store;

use jiff::civil::Date;
use wayside_etc::{KeyVersion, PlateColour, VehicleClass, files::SystemFile};
use wayside_proto::registration_authority::v1::{self as wire, JobKind, JobState};

use crate::vehicle::Vehicle;

pub(crate) struct Job {
    pub(crate) id: i64,
    pub(crate) kind: JobKind,
    pub(crate) desk: String,
    pub(crate) state: State,
    pub(crate) failure: String,
    pub(crate) changes: Changes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, sqlx::Type)]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub(crate) enum State {
    Waiting,
    /// The chip may have been changed, so only finishing or cancelling can end the job.
    Begun,
    /// The register has taken the change, and one write to the chip remains.
    Applied,
    Done,
    Withdrawn,
}

impl State {
    pub(crate) fn is_open(self) -> bool {
        !matches!(self, Self::Done | Self::Withdrawn)
    }
}

/// What a job changes. It leaves the rest as it is.
#[derive(Default, PartialEq, Eq)]
pub(crate) struct Changes {
    pub(crate) key_version: Option<KeyVersion>,
    pub(crate) expires_on: Option<Date>,
    pub(crate) plate: Option<String>,
    pub(crate) plate_colour: Option<PlateColour>,
    pub(crate) class: Option<VehicleClass>,
}

impl Changes {
    pub(crate) fn contract(&self, before: SystemFile) -> SystemFile {
        SystemFile {
            key_version: self.key_version.unwrap_or(before.key_version),
            expires_on: self.expires_on.unwrap_or(before.expires_on),
            ..before
        }
    }

    pub(crate) fn vehicle(&self, before: Vehicle) -> Vehicle {
        Vehicle {
            plate: self.plate.clone().or(before.plate),
            plate_colour: self.plate_colour.map_or(before.plate_colour, |colour| colour.0.into()),
            class: self.class.map(|class| class.0.into()).or(before.class),
            ..before
        }
    }
}

impl From<Job> for wire::Job {
    fn from(job: Job) -> Self {
        let state = match job.state {
            State::Waiting => JobState::Waiting,
            State::Begun | State::Applied => JobState::Begun,
            State::Done => JobState::Done,
            State::Withdrawn => JobState::Withdrawn,
        };
        Self { kind: job.kind.into(), state: state.into(), desk: job.desk, failure: job.failure }
    }
}
