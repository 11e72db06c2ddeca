//! What the services of an ITS on-board unit carry in the applications. Clause numbers here are those
//! of the study of that unit. It gives no formats, so all but the selection of a card's application are Wayside's own.

pub mod bulletin;
pub mod payment;
pub mod probe;
pub mod purse;

use crate::wire::sequence;

const METRES_PER_DEGREE: f64 = 111_195.0;

sequence! {
    /// WGS 84, in millionths of a degree.
    #[derive(Copy)]
    pub struct Position {
        pub latitude: i32,
        pub longitude: i32,
    }
}

impl Position {
    /// `None` unless it is on the earth.
    #[expect(clippy::cast_possible_truncation, reason = "the range is checked")]
    pub fn from_degrees(latitude: f64, longitude: f64) -> Option<Self> {
        let scaled =
            |degrees: f64, most| (degrees.abs() <= most).then(|| (degrees * 1e6).round() as i32);
        Some(Self { latitude: scaled(latitude, 90.0)?, longitude: scaled(longitude, 180.0)? })
    }

    /// How many metres east and north `other` lies, on a map that is flat around here.
    pub fn offset_m(self, other: Self) -> [f64; 2] {
        let degrees = |from: i32, to: i32| (f64::from(to) - f64::from(from)) / 1e6;
        let east = (degrees(self.longitude, other.longitude) + 180.0).rem_euclid(360.0) - 180.0;
        [
            east * degrees(0, self.latitude).to_radians().cos(),
            degrees(self.latitude, other.latitude),
        ]
        .map(|it| it * METRES_PER_DEGREE)
    }

    pub fn distance_m(self, other: Self) -> f64 {
        let [east, north] = self.offset_m(other);
        east.hypot(north)
    }
}
