//! Jobs: what staff or the holder have ordered to be done at a tag's next contact.

pub(super) mod rpc;
pub(super) mod store;

use uuid::Uuid;
use wayside_eri::{Count, EntityId};
use wayside_proto::registration_authority::v1::{self as wire, TagJobKind, TagJobState};

pub(super) struct Job {
    pub(super) id: i64,
    pub(super) tag_id: Uuid,
    pub(super) desk: String,
    pub(super) state: TagJobState,
    pub(super) failure: String,
    pub(super) order: Order,
    pub(super) report: Option<wire::TagReport>,
}

pub(super) struct Order {
    pub(super) kind: TagJobKind,
    pub(super) reader: Option<EntityId>,
    pub(super) reader_key_id: u16,
    pub(super) reset_flags: bool,
    pub(super) challenge: Option<Count>,
    pub(super) pin_ticket: Option<Vec<u8>>,
}

impl Order {
    pub(super) fn of(kind: TagJobKind) -> Self {
        Self {
            kind,
            reader: None,
            reader_key_id: 0,
            reset_flags: false,
            challenge: None,
            pin_ticket: None,
        }
    }

    /// Whether it makes a tag ours.
    pub(super) fn is_first(&self) -> bool {
        matches!(self.kind, TagJobKind::Issue | TagJobKind::TakeOver)
    }

    pub(super) fn is_the_holders(&self) -> bool {
        use TagJobKind::*;
        matches!(self.kind, HolderRead | HolderHistory | HolderGrant | HolderRevoke)
    }
}

impl Job {
    pub(super) fn is_open(&self) -> bool {
        matches!(self.state, TagJobState::Waiting | TagJobState::Begun)
    }
}

impl From<Job> for wire::TagJob {
    fn from(job: Job) -> Self {
        Self {
            id: job.id.unsigned_abs(),
            tag_id: job.tag_id.to_string(),
            kind: job.order.kind.into(),
            state: job.state.into(),
            desk: job.desk,
            failure: job.failure,
            report: job.report,
        }
    }
}
