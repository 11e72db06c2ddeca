//! The sites of a road. Sections make a graph, whose nodes are the places that they name.

use serde::{Deserialize, Serialize};

/// The party that runs this Wayside. It issues its OBUs, and operates each site that names no other.
pub const HOME: &str = "home";
const BESIDE_M: f64 = 500.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SiteKind {
    /// Over one direction of the section between `from` and `to`.
    #[default]
    Gantry,
    /// Where vehicles enter and leave a closed road.
    Station,
    CarPark,
}

/// Tariffs are stored in this form, so a field must keep its name and meaning.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Site {
    pub kind: SiteKind,
    pub operator: String,
    pub road: String,
    pub direction: String,
    pub from: String,
    pub to: String,
    /// Whether vehicles can leave and join the road at `to`.
    pub has_ramp: bool,
    pub length_m: Option<u32>,
    pub latitude: Option<f64>,
    pub longitude: Option<f64>,
}

impl SiteKind {
    pub const ALL: [Self; 3] = [Self::Gantry, Self::Station, Self::CarPark];

    pub fn name(self) -> &'static str {
        ["gantry", "station", "car_park"][self as usize]
    }
}

impl Site {
    /// Of which only the name is known.
    pub(crate) fn station() -> Self {
        let ([road, direction, from, to], (length_m, latitude, longitude)) = Default::default();
        let (kind, operator) = (SiteKind::Station, HOME.into());
        Self {
            kind,
            operator,
            road,
            direction,
            from,
            to,
            has_ramp: true,
            length_m,
            latitude,
            longitude,
        }
    }

    pub(crate) fn is_section(&self) -> bool {
        self.kind == SiteKind::Gantry && !self.from.is_empty() && !self.to.is_empty()
    }

    /// Whether it is the other carriageway of the same section.
    pub(crate) fn faces(&self, other: &Self) -> bool {
        self.is_section()
            && self.from != self.to
            && (&self.from, &self.to) == (&other.to, &other.from)
    }

    /// The same, or it stands beside it over the road's other direction, whatever their places are called.
    pub(crate) fn may_hear(&self, other: &Self) -> bool {
        let is_other_way =
            !self.road.is_empty() && self.road == other.road && self.direction != other.direction;
        self.faces(other)
            || (is_other_way && self.distance_m(other).is_some_and(|it| it < BESIDE_M))
    }

    /// Whether `next` begins where this ends, and is not the way back.
    pub(crate) fn leads_to(&self, next: &Self) -> bool {
        !self.to.is_empty() && self.to == next.from && !self.faces(next)
    }

    /// In a straight line.
    pub(crate) fn distance_m(&self, other: &Self) -> Option<f64> {
        Some(wayside_runtime::distance_m(
            self.latitude.zip(self.longitude)?,
            other.latitude.zip(other.longitude)?,
        ))
    }
}
