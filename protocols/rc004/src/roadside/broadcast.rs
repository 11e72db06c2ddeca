//! Broadcasting the same contents again and again, by the rules of G.2.1.

use std::collections::VecDeque;

use super::Item;
use crate::{Wire, push::Command};

/// A unit remembers 128 ids. With more contents than that it would take each for new.
const MOST_CONTENTS: usize = 128;

/// Keeps each content's push id, and gives a new content the id that has been out of use longest.
pub struct Carousel {
    contents: Vec<(u8, Item)>,
    free: VecDeque<u8>,
}

impl Carousel {
    /// Units in the zone may remember the ids of an earlier carousel, so make `first_id` random.
    pub fn new(first_id: u8) -> Self {
        Self {
            contents: Vec::new(),
            free: (0..=u8::MAX).map(|it| it.wrapping_add(first_id)).collect(),
        }
    }

    /// Returns how many of the items are taken, from the first on.
    pub fn set(&mut self, items: impl IntoIterator<Item = Item>) -> usize {
        let mut old = std::mem::take(&mut self.contents);
        for item in items.into_iter().take(MOST_CONTENTS) {
            let kept = old.iter().position(|(_, it)| *it == item).map(|at| old.swap_remove(at).0);
            self.contents.extend(kept.or_else(|| self.free.pop_front()).map(|id| (id, item)));
        }
        self.free.extend(old.into_iter().map(|(id, _)| id));
        self.contents.len()
    }

    /// One round of commands, for the normal push port.
    pub fn round(&self) -> impl Iterator<Item = Vec<u8>> {
        self.contents.iter().map(|(id, it)| {
            Command::Push {
                duplicate_check: true,
                require_cache: false,
                is_segment: false,
                head: it.head(*id, &it.data),
            }
            .encode()
        })
    }
}
