//! An exit overwrites the entry in the OBU. If its proof is then lost, only what is kept
//! here, and as an intent in the spool, lets the vehicle leave at its second try.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use jiff::{SignedDuration, Timestamp};
use wayside_etc::ObuId;
use wayside_proto::passage::{Entry, Passage};

use crate::spool::IntentId;

/// It outlasts the 255 s after which a vehicle that still stands in the lane answers anew.
const PROVEN_MEMORY: SignedDuration = SignedDuration::from_mins(5);
/// Clearing takes two exits from one entry for one trip for as long.
const UNPROVEN_MEMORY: SignedDuration = SignedDuration::from_hours(24);
const MOST_EXITS: usize = 4096;

/// The recent exits of all a gateway's lanes, oldest first.
#[derive(Clone, Default)]
pub(crate) struct Exits(Arc<Mutex<VecDeque<Exit>>>);

struct Exit {
    id: IntentId,
    intent: Passage,
    proven: bool,
}

impl Exit {
    fn is_forgotten(&self, now: Timestamp) -> bool {
        let memory = if self.proven { PROVEN_MEMORY } else { UNPROVEN_MEMORY };
        now.duration_since(self.intent.passed_at) >= memory
    }
}

impl Exits {
    pub(crate) fn begin(&self, id: IntentId, intent: Passage) {
        let mut exits = self.lock();
        exits.retain(|exit| exit.id != id);
        exits.push_back(Exit { id, intent, proven: false });
    }

    /// Its passage is on the disk.
    pub(crate) fn prove(&self, id: &IntentId) {
        self.lock().iter_mut().filter(|exit| exit.id == *id).for_each(|exit| exit.proven = true);
    }

    /// The entry of the exit that `obu` last began at this site.
    pub(crate) fn entry_of(&self, id: &IntentId, obu: ObuId, now: Timestamp) -> Option<Entry> {
        let exits = self.lock();
        let exit = exits.iter().rfind(|it| it.id.lane == id.lane && it.intent.proof.obu == obu)?;
        exit.intent.stage.entry().filter(|_| !exit.is_forgotten(now))
    }

    /// Drops what is too old or too many, and returns the intents among it.
    pub(crate) fn forget(&self, now: Timestamp) -> Vec<(IntentId, Passage)> {
        let mut exits = self.lock();
        let (mut surplus, mut unproven) = (exits.len().saturating_sub(MOST_EXITS), Vec::new());
        exits.retain(|exit| {
            let is_kept = surplus == 0 && !exit.is_forgotten(now);
            surplus = surplus.saturating_sub(1);
            unproven.extend((!is_kept && !exit.proven).then(|| (exit.id.clone(), exit.intent)));
            is_kept
        });
        unproven
    }

    fn lock(&self) -> MutexGuard<'_, VecDeque<Exit>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
