//! What a vehicle is known by.

use super::search::fold;

/// No VIN has an O, so the two kinds of id cannot meet.
pub(crate) const OWN_PREFIX: &str = "OWN-";
const LENGTH: usize = 17;
/// Of each position in the check digit, which is the ninth (49 CFR 565.15, GB 16735).
const WEIGHTS: [u32; LENGTH] = [8, 7, 6, 5, 4, 3, 2, 10, 0, 9, 8, 7, 6, 5, 4, 3, 2];
/// The values of A to Z.
const LETTERS: &[u8; 26] = b"12345678-12345-7-923456789";

/// In upper case, without spaces or hyphens.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Identifier {
    /// ISO 3779.
    Vin(String),
    /// Of a vehicle that has no VIN.
    ChassisNumber(String),
}

impl Identifier {
    pub(crate) fn vin(text: &str) -> Result<Self, String> {
        let vin = Vec::from_iter(fold(text).chars());
        if vin.len() != LENGTH {
            return Err(format!("must have 17 characters, not {}", vin.len()));
        }
        let values = (1..).zip(&vin).map(|(position, &c)| {
            value(c).ok_or_else(|| {
                format!("character {position} is not a digit or a letter other than I, O and Q")
            })
        });
        let values = values.collect::<Result<Vec<_>, _>>()?;
        let sum: u32 = values.iter().zip(WEIGHTS).map(|(value, weight)| value * weight).sum();
        match region_with_check_digit(vin[0], vin[1]) {
            Some(region) if char::from_digit(sum % 11, 10).unwrap_or('X') != vin[8] => {
                Err(format!(
                    "fails the check digit that a VIN from {region} has: a character is mistyped"
                ))
            }
            _ => Ok(Self::Vin(String::from_iter(vin))),
        }
    }

    /// A number as long as a VIN is taken for a mistyped one.
    pub(crate) fn chassis_number(text: &str) -> Result<Self, String> {
        let number = fold(text);
        let fits = (4..LENGTH).contains(&number.chars().count())
            && number.is_ascii()
            && number.matches(char::is_numeric).count() >= 3;
        fits.then_some(Self::ChassisNumber(number))
            .ok_or_else(|| "must be 4 to 16 letters and digits, with at least 3 digits".into())
    }

    pub(super) fn as_str(&self) -> &str {
        let (Self::Vin(text) | Self::ChassisNumber(text)) = self;
        text
    }

    /// An own id is as long as a VIN, since an OBU holds it in that place. It is
    /// random, so that a register restored from a backup does not give it twice.
    pub(super) fn into_columns(self) -> (String, Option<String>) {
        match self {
            Self::Vin(vin) => (vin, None),
            Self::ChassisNumber(number) => {
                (format!("{OWN_PREFIX}{:013}", rand::random_range(0..10_u64.pow(13))), Some(number))
            }
        }
    }
}

fn value(c: char) -> Option<u32> {
    let digit = if c.is_ascii_uppercase() { LETTERS[c as usize - 'A' as usize].into() } else { c };
    digit.to_digit(10)
}

/// By the first two characters, as ISO 3780 shares them out. Elsewhere the ninth is the maker's to use.
fn region_with_check_digit(first: char, second: char) -> Option<&'static str> {
    match (first, second) {
        ('1' | '2' | '4' | '5', _) | ('3', 'A'..='W') | ('7', 'F'..='Z' | '0') => {
            Some("North America")
        }
        ('L', _) => Some("China"),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<String, String> {
        Identifier::vin(text).map(|it| it.as_str().into())
    }

    #[test]
    fn vin_is_normalised_or_refused_with_its_cause() {
        assert_eq!(parse(" 1m8-gdm9ax kp042788").unwrap(), "1M8GDM9AXKP042788");
        assert_eq!(parse("１Ｍ８GDM9AXKP042788").unwrap(), "1M8GDM9AXKP042788");
        assert_eq!(parse("1TEST").unwrap_err(), "must have 17 characters, not 5");
        assert!(parse("1TESTO0000A000001").unwrap_err().starts_with("character 6 "));
        assert!(parse("京TEST00000A000001").unwrap_err().starts_with("character 1 "));
    }

    #[test]
    fn check_digit_counts_only_where_the_region_has_one() {
        assert!(parse("1M8GDM9AXKP042789").unwrap_err().contains("North America"));
        assert!(parse("LM8GDM9AXKP042788").unwrap_err().contains("China"));
        for vin in
            ["11111111111111111", "WVWZZZ1JZXW000001", "JM8GDM9AXKP042789", "7A8GDM9AXKP042789"]
        {
            assert_eq!(parse(vin).as_deref(), Ok(vin));
        }
    }

    #[test]
    fn own_id_fills_the_place_of_a_vin() {
        let (id, number) = Identifier::chassis_number("ae86-5012345").unwrap().into_columns();
        assert_eq!((id.len(), number.as_deref()), (LENGTH, Some("AE865012345")));
        assert!(Identifier::chassis_number("1M8GDM9AXKP042789").is_err());
    }
}
