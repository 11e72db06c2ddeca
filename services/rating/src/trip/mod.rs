//! Joining one vehicle's passages into trips.

mod carriageway;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use wayside_etc::VehicleClass;
use wayside_runtime::SiteId;

use crate::{Tariffs, TripRules};

/// One that has been found genuine.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Passage {
    // In the order by which passages are sorted. The id is last, since it depends on when each came.
    pub at: Timestamp,
    pub stage: Stage,
    pub site: SiteId,
    pub signed_minor: u32,
    /// The terminal's id and its serial.
    pub serial: ([u8; 6], u32),
    pub class: VehicleClass,
    /// Who held the vehicle then.
    pub holder: i64,
    /// A car park may lie within a closed road, so its trips are joined apart.
    pub is_parking: bool,
    pub id: i64,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Entry,
    Gantry,
    /// What the OBU held of its entry. No TAC covers that, and the site may be unknown.
    Exit {
        entry: Option<SiteId>,
        entered_at: Timestamp,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Treatment {
    Counted,
    /// Counted as the gantry of the carriageway that the vehicle was on, which missed it.
    Moved,
    Repeat,
    OtherCarriageway,
    /// No gantry saw it, and it cannot have gone another way.
    Filled,
}

impl Treatment {
    pub fn is_dropped(self) -> bool {
        matches!(self, Self::Repeat | Self::OtherCarriageway)
    }

    pub fn name(self) -> &'static str {
        ["counted", "moved", "repeat", "other_carriageway", "filled"][self as usize]
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Read {
    pub passage: Passage,
    pub treatment: Treatment,
    /// Where it counts.
    pub site: SiteId,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Trip {
    /// In order of time, and never empty.
    pub reads: Vec<Read>,
    /// It has had its exit, or the vehicle has begun another.
    pub is_over: bool,
}

impl Trip {
    pub fn started_at(&self) -> Timestamp {
        self.reads[0].passage.at
    }

    pub fn ended_at(&self) -> Timestamp {
        self.reads[self.reads.len() - 1].passage.at
    }

    /// The passage whose holder pays, by whose class. On a closed road that is the last.
    pub fn billed(&self) -> &Passage {
        self.counted().next_back().map_or(&self.reads[0].passage, |read| &read.passage)
    }

    /// No later passage can belong to it, but for a second exit from its entry.
    pub fn open_until(&self, tariffs: &Tariffs) -> Timestamp {
        let rules = rules_at(tariffs, self.ended_at());
        let wait = match (self.exit(), self.has_entry()) {
            (Some(_), _) => SignedDuration::ZERO,
            (None, true) => self.time_left(tariffs),
            (None, false) => rules.timeout,
        };
        self.ended_at() + wait.max(rules.repeat_window())
    }

    pub(crate) fn counted(&self) -> impl DoubleEndedIterator<Item = &Read> {
        self.reads.iter().filter(|read| !read.treatment.is_dropped())
    }

    pub(crate) fn has_entry(&self) -> bool {
        self.reads[0].passage.stage == Stage::Entry
    }

    pub(crate) fn exit(&self) -> Option<&Passage> {
        Some(self.billed()).filter(|it| matches!(it.stage, Stage::Exit { .. }))
    }

    fn time_left(&self, tariffs: &Tariffs) -> SignedDuration {
        rules_at(tariffs, self.started_at()).longest
            - self.ended_at().duration_since(self.started_at())
    }

    /// Each repeat extends the window, so a vehicle that stands under a gantry pays once.
    fn is_repeated_by(&self, new: &Passage, tariffs: &Tariffs) -> bool {
        let is_near = |old: &&Passage| {
            new.at.duration_since(old.at) <= rules_at(tariffs, old.at).repeat_window()
        };
        let is_same = |old: &Passage| {
            old.site == new.site && (old.stage == new.stage || old.serial == new.serial)
        };
        // One entry makes one trip.
        let leaves_again =
            |exit: &Passage| exit.stage == new.stage && new.earliest_effect(tariffs) <= exit.at;
        self.reads.iter().rev().map(|read| &read.passage).take_while(is_near).any(is_same)
            || self.exit().is_some_and(leaves_again)
    }

    fn is_continued_by(&self, new: &Passage, tariffs: &Tariffs) -> bool {
        let (pause, last) = (new.at.duration_since(self.ended_at()), self.billed());
        let goes_on = self.has_entry()
            || (pause <= rules_at(tariffs, self.ended_at()).timeout
                && (last.holder, last.class) == (new.holder, new.class));
        goes_on
            && pause <= self.time_left(tariffs)
            && new.stage != Stage::Entry
            && self.exit().is_none()
    }
}

impl Passage {
    /// Whether this is an exit and `first` its entry. If it names no site, the time shows it.
    fn leaves_after(&self, first: &Self, tariffs: &Tariffs) -> bool {
        let Stage::Exit { entry, entered_at } = &self.stage else { return false };
        let is_near = entered_at.duration_since(first.at).abs()
            <= rules_at(tariffs, first.at).repeat_window();
        first.stage == Stage::Entry && entry.as_ref().map_or(is_near, |site| *site == first.site)
    }

    /// An exit claims what has passed since its entry.
    fn earliest_effect(&self, tariffs: &Tariffs) -> Timestamp {
        match self.stage {
            Stage::Exit { entered_at, .. } => {
                rules_at(tariffs, self.at).entry_time(entered_at, self.at)
            }
            _ => self.at,
        }
    }
}

fn rules_at(tariffs: &Tariffs, time: Timestamp) -> &TripRules {
    &tariffs.at(time).tariff.rules.trips
}

impl Tariffs {
    /// One vehicle's trips, in order of their start.
    pub fn join(&self, mut passages: Vec<Passage>) -> Vec<Trip> {
        passages.sort();
        let (parking, road): (Vec<_>, Vec<_>) = passages.into_iter().partition(|it| it.is_parking);
        let mut trips =
            Vec::from_iter([road, parking].into_iter().flat_map(|it| self.join_in_order(it)));
        trips.iter_mut().for_each(|trip| carriageway::settle(trip, self));
        trips.sort_by(|a, b| a.reads[0].passage.cmp(&b.reads[0].passage));
        trips
    }

    fn join_in_order(&self, passages: Vec<Passage>) -> Vec<Trip> {
        let mut trips: Vec<Trip> = Vec::new();
        for passage in passages {
            let reach = passage.at - rules_at(self, passage.at).longest;
            let mut recent = trips.iter_mut().rev().take_while(|trip| trip.ended_at() >= reach);
            let read = |treatment| Read {
                site: passage.site.clone(),
                passage: passage.clone(),
                treatment,
            };
            if let Some(trip) = recent.find(|trip| trip.is_repeated_by(&passage, self)) {
                trip.reads.push(read(Treatment::Repeat));
                continue;
            }
            let mut reads = match trips.pop_if(|trip| trip.is_continued_by(&passage, self)) {
                Some(trip) => trip.reads,
                None => Vec::new(),
            };
            if matches!(passage.stage, Stage::Exit { .. })
                && reads.first().is_some_and(|first| !passage.leaves_after(&first.passage, self))
            {
                // Its entry was not seen, and what came before that is another trip.
                let entered_at = passage.earliest_effect(self);
                let is_ours = |it: &Read| {
                    it.passage.at >= entered_at
                        && it.passage.stage == Stage::Gantry
                        && it.treatment == Treatment::Counted
                };
                let ours = reads.split_off(reads.iter().position(is_ours).unwrap_or(reads.len()));
                let before = std::mem::replace(&mut reads, ours);
                trips.extend((!before.is_empty()).then_some(Trip { reads: before, is_over: true }));
            }
            trips.last_mut().into_iter().for_each(|trip| trip.is_over = true);
            reads.push(read(Treatment::Counted));
            trips.push(Trip { reads, is_over: matches!(passage.stage, Stage::Exit { .. }) });
        }
        trips
    }
}
