//! Charges that outlast their vehicle's session: the RSU has not reported in time, or its
//! report is not yet on the disk. The driver may have been told that all is well, so the
//! intent stays.

use std::time::Duration;

use tokio::time::Instant;
use wayside_dsrc::Address;
use wayside_gantry::Outcome;
use wayside_proto::passage::Passage;

use super::{GantryDriver, Rsu};
use crate::{
    driver::{Output, abandon},
    lane::{MAX_VEHICLES, Now},
};

/// While connected. It is far longer than a dead link takes to be noticed.
pub(super) const OUTCOME_LIMIT: Duration = Duration::from_mins(10);
pub(super) const WRITE_PAUSE: Duration = Duration::from_secs(1);

pub(super) struct Late {
    pub(super) intent: Passage,
    pub(super) outcome: Option<Outcome>,
    /// When to write the outcome, or without one to give up.
    pub(super) due: Option<Instant>,
}

impl Late {
    pub(super) fn set_connected(&mut self, now: Now<'_>, connected: bool) {
        if self.outcome.is_none() {
            self.due = connected.then_some(now.instant + OUTCOME_LIMIT);
        }
    }
}

impl GantryDriver {
    pub(super) fn await_late(&mut self, now: Now<'_>, address: Address, intent: Passage) {
        let mut late = Late { intent, outcome: None, due: None };
        late.set_connected(now, self.rsu != Rsu::Unreachable);
        self.late.insert(address, late);
        let unreported = self.late.iter().filter(|(_, late)| late.outcome.is_none());
        let oldest = unreported.min_by_key(|(_, late)| late.intent.passed_at).map(|(&it, _)| it);
        if let Some(oldest) = oldest.filter(|_| self.late.len() > MAX_VEHICLES) {
            self.abandon_late(oldest);
        }
    }

    pub(super) fn write_later(&mut self, now: Now<'_>, intent: Passage, outcome: Outcome) {
        let due = Some(now.instant + WRITE_PAUSE);
        self.late.insert(outcome.obu, Late { intent, outcome: Some(outcome), due });
    }

    pub(super) fn abandon_late(&mut self, address: Address) {
        if let Some(Late { intent, .. }) = self.late.remove(&address) {
            self.outputs.push_back(Output::Write(None, abandon(self.intent_id(address), &intent)));
        }
    }

    pub(super) fn attend_to_late(&mut self, now: Now<'_>) {
        let due =
            self.late.iter().filter(|(_, late)| late.due.is_some_and(|due| due <= now.instant));
        for (address, intent, outcome) in
            Vec::from_iter(due.map(|(&it, late)| (it, late.intent, late.outcome)))
        {
            match outcome {
                Some(outcome) => self.store_outcome(now, Some(intent), outcome),
                None => self.abandon_late(address),
            }
        }
    }
}
