//! The travel history that a unit offers the roadside (6.4.3.2).

use std::collections::VecDeque;

use wayside_rc004::{
    its::{
        Position,
        probe::{self, FIXES_PER_TAG, Fix, MOST_FIXES, TAG_BYTES},
    },
    memory::Permission,
    onboard::{Area, Memory},
};

const SPACING_M: f64 = 200.0;
/// Nothing is kept within this distance of a trip's start. With a fixed one, a few trips would show its centre.
const HIDDEN_M: std::ops::Range<f64> = 500.0..1000.0;

#[derive(Default)]
pub(super) struct Recorder {
    pub(super) is_shared: bool,
    /// Where the trip began, and the radius that is hidden.
    start: Option<(Position, f64)>,
    fixes: VecDeque<Fix>,
}

impl Recorder {
    pub(super) fn new(is_shared: bool) -> Self {
        Self { is_shared, ..Self::default() }
    }

    pub(super) fn record(&mut self, fix: Fix) {
        let (start, hidden_m) =
            *self.start.get_or_insert_with(|| (fix.position, rand::random_range(HIDDEN_M)));
        let has_moved = self
            .fixes
            .back()
            .is_none_or(|last| last.position.distance_m(fix.position) >= SPACING_M);
        if self.is_shared && has_moved && start.distance_m(fix.position) > hidden_m {
            self.fixes.drain(..self.fixes.len().saturating_sub(MOST_FIXES - 1));
            self.fixes.push_back(fix);
        }
    }

    /// Table D4-1 leaves these tags open to any radio. Here they need the secure port.
    pub(super) fn write(&mut self, memory: &mut Memory) {
        let mut contents = self.fixes.make_contiguous().chunks(FIXES_PER_TAG).map(probe::encode);
        for tag in probe::tags() {
            let permission = Permission { spf: true, write_protect: true, read_protect: false };
            memory.put(
                tag,
                Area {
                    permission,
                    size: TAG_BYTES,
                    password: None,
                    data: contents.next().unwrap_or_default(),
                },
            );
        }
    }
}
