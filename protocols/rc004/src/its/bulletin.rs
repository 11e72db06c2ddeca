//! Information for drivers (6.4.3.1): several contents, with what a unit needs to know when to show them.

use super::Position;
use crate::{
    DecodeError, Octets, Short, Wire,
    push::{ApplicationType, Client, ContentType},
    roadside::Item,
    wire::sequence,
};

/// Table 6.4-3, lowest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
pub enum Priority {
    General,
    Caution,
    Safety,
    Emergency,
}

impl Priority {
    pub const ALL: [Self; 4] = [Self::General, Self::Caution, Self::Safety, Self::Emergency];

    pub fn name(self) -> &'static str {
        ["general", "caution", "safety", "emergency"][self as usize]
    }

    /// Table 6.4-4. Its last, 256, does not fit the octet that 6.4.3.1 allows.
    pub fn service_types(self) -> std::ops::RangeInclusive<u8> {
        match self {
            Self::General => 129..=255,
            Self::Caution => 73..=128,
            Self::Safety | Self::Emergency => 1..=72,
        }
    }

    /// Only these two wait in the unit until it reaches their place.
    pub fn is_retained(self) -> bool {
        self <= Self::Caution
    }
}

impl Wire for Priority {
    fn read(input: &mut &[u8]) -> Result<Self, DecodeError> {
        let code = u8::read(input)?;
        Self::ALL.get(usize::from(code)).copied().ok_or(DecodeError::Unknown("priority", code))
    }

    fn write(&self, output: &mut Vec<u8>) {
        output.push(*self as u8);
    }
}

sequence! {
    pub struct Bulletin {
        /// A unit shows each once, unless it comes again with more parts.
        pub id: u32,
        pub priority: Priority,
        /// Zero for none.
        pub service_type: u8,
        /// Unix time.
        pub expires_at_s: i64,
        /// With none, it is shown at once.
        pub places: Short<Place>,
        /// The most needed first.
        pub parts: Short<Part>,
    }

    /// Figure 6.4-3.
    pub struct Place {
        pub position: Position,
        pub radius_m: u16,
        /// In degrees clockwise from north, or [`Place::ANY_HEADING`].
        pub heading: u16,
    }

    pub struct Part {
        pub application_type: ApplicationType,
        pub content_type: ContentType,
        pub data: Octets,
    }
}

impl Place {
    pub const ANY_HEADING: u16 = u16::MAX;
    const HEADING_TOLERANCE: u16 = 45;

    pub fn is_reached(&self, position: Position, heading: u16) -> bool {
        let turn = (self.heading % 360).abs_diff(heading % 360);
        self.position.distance_m(position) <= self.radius_m.into()
            && (self.heading == Self::ANY_HEADING
                || turn.min(360 - turn) <= Self::HEADING_TOLERANCE)
    }
}

impl From<&Part> for Item {
    fn from(it: &Part) -> Self {
        Self {
            application_type: it.application_type.clone(),
            content_type: it.content_type.clone(),
            data: it.data.to_vec(),
        }
    }
}

impl Bulletin {
    pub fn content_type() -> ContentType {
        ContentType::detailed(0x80, "dsrc/wayside-bulletin-1").unwrap_or(ContentType::new(0x80))
    }

    /// Its first part alone, if it is so urgent that this should not wait for the rest. The whole then takes its place in the unit.
    pub fn headline(&self) -> Option<Self> {
        let parts = Short::of(self.parts.first().cloned());
        (!self.priority.is_retained() && self.parts.len() > 1).then(|| Self {
            parts,
            places: self.places.clone(),
            ..*self
        })
    }

    /// What to push to this client, and whether that is all of it. One that does not know this format gets the bare parts.
    pub fn fit(&self, client: &Client) -> (Vec<Item>, bool) {
        let takes =
            |it: &Item| client.takes(&it.application_type, &it.content_type, it.data.len()).is_ok();
        let usable = Vec::from_iter(self.parts.iter().filter(|&it| takes(&it.into())));
        let wrap = |parts: &[&Part]| Item {
            application_type: ApplicationType::DEFAULT,
            content_type: Self::content_type(),
            data: Self {
                parts: Short::of(parts.iter().copied().cloned()),
                places: self.places.clone(),
                ..*self
            }
            .encode(),
        };
        let mut wrapped = Vec::new();
        for &part in &usable {
            wrapped.push(part);
            if !takes(&wrap(&wrapped)) {
                wrapped.pop();
            }
        }
        if wrapped.is_empty() {
            (
                usable.iter().map(|&it| it.into()).collect(),
                usable.len() == self.parts.len() && self.places.is_empty(),
            )
        } else {
            (vec![wrap(&wrapped)], wrapped.len() == self.parts.len())
        }
    }
}
