//! Trips. Whatever changes, a vehicle's trips from then on are joined and rated anew, and
//! the ledger gets the difference.

mod explain;
pub(crate) mod plan;
pub(crate) mod queue;
mod rate;
pub(crate) mod rpc;
pub(crate) mod ruling;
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
    /// Set once its OBU's issuer has been asked, if that is not us.
    pub(crate) claim: Option<Claim>,
    pub(crate) is_claiming: bool,
}

/// The revisions that the issuer last accepted and last refused. It is stored as JSON.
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

    /// Whether its payer has been charged, even if a correction still waits in a backlog.
    pub(crate) fn is_charged(&self) -> bool {
        self.state == TripState::Charged
            || (self.state == TripState::Deferred && self.charged_minor() > 0)
    }
}
