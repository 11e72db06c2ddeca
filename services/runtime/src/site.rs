use std::{fmt, str::FromStr};

/// The operator's name for a gantry, station or reader, in upper case.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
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
