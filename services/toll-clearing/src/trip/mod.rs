//! Trips. Whatever changes, a vehicle's trips from then on are joined and rated anew, and
//! the ledger gets the difference.

mod explain;
pub(crate) mod plan;
pub(crate) mod queue;
mod rate;
pub(crate) mod rpc;
pub(crate) mod store;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use uuid::Uuid;
use wayside_proto::toll_clearing::v1::{HoldReason, TripState};

pub(crate) use self::{
    explain::explain,
    rate::{rate, rate_batch},
};
use crate::ledger::Lines;

/// A row of `trips`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Row {
    /// Zero until it is stored.
    pub(crate) id: i64,
    pub(crate) vehicle_id: Uuid,
    /// Two accounts, which never change: for other ones, another trip takes its place.
    pub(crate) holder: i64,
    pub(crate) payer: i64,
    pub(crate) state: TripState,
    pub(crate) hold_reason: Option<HoldReason>,
    pub(crate) detail: String,
    /// What its holder says is wrong, until staff decide.
    pub(crate) dispute: Option<String>,
    pub(crate) started_at: Timestamp,
    pub(crate) ended_at: Timestamp,
    /// A passage up to this time may change it.
    pub(crate) open_until: Timestamp,
    pub(crate) first_site: String,
    pub(crate) last_site: String,
    /// In order of time. Those that are dropped are among them.
    pub(crate) passage_ids: Vec<i64>,
    pub(crate) dropped_ids: Vec<i64>,
    pub(crate) tariff_version: u32,
    pub(crate) list_minor: i64,
    /// After any refund.
    pub(crate) amount_minor: i64,
    pub(crate) fee_minor: i64,
    /// What it adds to its day's tiers and caps.
    pub(crate) day_distance_m: i64,
    pub(crate) day_charged_minor: i64,
    /// The revision rises when the digest of its rating changes.
    pub(crate) revision: i32,
    pub(crate) digest: i64,
    /// The sum of its entries' lines.
    pub(crate) posted: Lines,
    pub(crate) decided: Option<Decided>,
    /// Set once its OBU's issuer has been asked, if that is not us.
    pub(crate) claim: Option<Claim>,
    pub(crate) is_claiming: bool,
}

/// What staff have decided. It is stored as JSON, as is a claim.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Decided {
    pub(crate) class: Option<u8>,
    pub(crate) waived: Vec<HoldReason>,
    pub(crate) refunded_minor: i64,
    /// What we bear in the holder's place.
    pub(crate) written_off_minor: i64,
    /// Nobody pays, and nobody earns.
    pub(crate) is_forgiven: bool,
}

/// The revisions that the issuer last accepted and last refused.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Claim {
    pub(crate) accepted: i32,
    pub(crate) refused: i32,
    pub(crate) refusal: String,
}

impl Row {
    pub(crate) fn charged_minor(&self) -> i64 {
        self.posted.get(&self.payer).copied().unwrap_or(0)
    }

    /// Why it is in the staff's queue, if it is.
    pub(crate) fn queued_for(&self) -> Option<(HoldReason, &str)> {
        let held = self
            .hold_reason
            .filter(|_| self.state == TripState::Held)
            .map(|reason| (reason, &*self.detail));
        held.or(self.dispute.as_deref().map(|detail| (HoldReason::Disputed, detail)))
    }

    /// Takes over what was decided of a trip that turns out to be a part of this one.
    fn absorb(&mut self, other: &Self) {
        self.dispute = self.dispute.take().or(other.dispute.clone());
        if self.decided.is_some() || other.decided.is_some() {
            let (ours, theirs) =
                (self.decided.get_or_insert_default(), other.decided.clone().unwrap_or_default());
            ours.class = ours.class.or(theirs.class);
            ours.waived.extend(theirs.waived);
            ours.refunded_minor += theirs.refunded_minor;
            ours.written_off_minor += theirs.written_off_minor;
            ours.is_forgiven &= theirs.is_forgiven;
        }
    }
}
