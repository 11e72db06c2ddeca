use std::{fmt, str::FromStr};

const EARTH_RADIUS_M: f64 = 6_371_000.0;

/// The operator's name for a gantry, station or reader, in upper case.
#[derive(
    Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
#[serde(try_from = "String")]
pub struct SiteId(String);

impl SiteId {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for SiteId {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let allowed = |c: char| c.is_alphanumeric() || "-_.".contains(c);
        if !(1..=32).contains(&text.chars().count()) || !text.chars().all(allowed) {
            return Err(
                "is not a site id, which has 1 to 32 letters, digits, hyphens, dots or underscores",
            );
        }
        Ok(Self(text.to_ascii_uppercase()))
    }
}

impl fmt::Display for SiteId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl TryFrom<String> for SiteId {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

/// In a straight line between two pairs of latitude and longitude, in degrees.
pub fn distance_m(from: (f64, f64), to: (f64, f64)) -> f64 {
    let [a, b] = [from.0, to.0].map(f64::to_radians);
    let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
    let sum = haversine(a - b) + a.cos() * b.cos() * haversine((from.1 - to.1).to_radians());
    2.0 * EARTH_RADIUS_M * sum.sqrt().min(1.0).asin()
}
