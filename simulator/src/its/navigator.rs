//! What is shown when: the priorities of 6.4.2.5, and the retention of 6.4.3.1.

use std::collections::{BTreeSet, VecDeque};

use jiff::Timestamp;
use wayside_rc004::{
    Octets,
    its::{
        Position,
        bulletin::{Bulletin, Priority},
    },
    push::ContentType,
};

/// Of the bulletins that wait for their place, and of the messages that wait for the screen. The lowest priority goes first.
const MOST_KEPT: usize = 128;
const MOST_REMEMBERED: usize = 1024;

/// The navigator's own announcements (table 6.4-1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Guidance {
    Reroute,
    Other,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Bulletin(Bulletin),
    /// A content without a priority, which counts as general information.
    Bare(ContentType, Octets),
    Guidance(Guidance),
}

impl Message {
    /// A higher one interrupts a lower, and an equal one waits (table 6.4-2).
    fn rank(&self) -> u8 {
        match self {
            Self::Bare(..) => 0,
            Self::Guidance(Guidance::Other) => 1,
            Self::Guidance(Guidance::Reroute) => 3,
            Self::Bulletin(it) => match it.priority {
                Priority::General => 0,
                Priority::Caution => 2,
                Priority::Safety => 4,
                Priority::Emergency => 5,
            },
        }
    }
}

#[derive(Default)]
pub struct Navigator {
    /// The service types that the driver has switched off. That works only for general information.
    pub muted: BTreeSet<u8>,
    /// The highest rank first. The first is on the screen, and what it has interrupted comes back after it.
    queue: VecDeque<Message>,
    retained: VecDeque<Bulletin>,
    /// Each id, whether it came sealed, and how many parts it had.
    seen: VecDeque<(u32, bool, usize)>,
}

impl Navigator {
    pub fn screen(&self) -> Option<&Message> {
        self.queue.front()
    }

    /// Ends what is on the screen, and returns it.
    pub fn finish(&mut self, now: Timestamp) -> Option<Message> {
        let finished = self.queue.pop_front();
        self.queue.retain(
            |it| !matches!(it, Message::Bulletin(it) if it.expires_at_s <= now.as_second()),
        );
        finished
    }

    pub fn show(&mut self, message: Message) {
        self.queue.insert(self.queue.partition_point(|it| it.rank() >= message.rank()), message);
        self.queue.truncate(MOST_KEPT);
    }

    /// Any radio can send one that is not sealed, so such a one never keeps a sealed one from being shown.
    pub fn receive(&mut self, now: Timestamp, bulletin: Bulletin, is_sealed: bool) {
        let (id, parts) = (bulletin.id, bulletin.parts.len());
        let is_muted =
            bulletin.priority == Priority::General && self.muted.contains(&bulletin.service_type);
        let is_known = self.seen.iter().any(|it| it.0 == id && it.1 >= is_sealed && it.2 >= parts);
        if is_muted || is_known || bulletin.expires_at_s <= now.as_second() {
            return;
        }
        self.seen.push_front((id, is_sealed, parts));
        self.seen.truncate(MOST_REMEMBERED);
        let headline = bulletin.headline().map(Message::Bulletin);
        if let Some(shown) = self.queue.iter_mut().find(|it| Some(&**it) == headline.as_ref()) {
            *shown = Message::Bulletin(bulletin);
        } else if bulletin.places.is_empty() || !bulletin.priority.is_retained() {
            self.show(Message::Bulletin(bulletin));
        } else {
            self.retained.insert(
                self.retained.partition_point(|it| it.priority > bulletin.priority),
                bulletin,
            );
            self.retained.truncate(MOST_KEPT);
        }
    }

    pub(super) fn drive_to(&mut self, now: Timestamp, position: Position, heading: u16) {
        let valid = std::mem::take(&mut self.retained)
            .into_iter()
            .filter(|it| it.expires_at_s > now.as_second());
        let reached: VecDeque<_>;
        (reached, self.retained) =
            valid.partition(|it| it.places.iter().any(|place| place.is_reached(position, heading)));
        reached.into_iter().rev().for_each(|it| self.show(Message::Bulletin(it)));
    }
}
