//! Exact arithmetic on amounts, which are integers of a currency's minor unit.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use wayside_proto::types::v1::Money;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Currency {
    pub code: String,
    /// The digits of its minor unit.
    pub decimals: u8,
}

impl FromStr for Currency {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let code = text.trim().to_ascii_uppercase();
        let decimals =
            iso_currency::Currency::from_code(&code).and_then(|it| it.exponent()?.try_into().ok());
        Ok(Self { code, decimals: decimals.ok_or("must be an ISO 4217 code, such as CNY")? })
    }
}

impl Currency {
    /// Its ISO 4217 number, or zero.
    pub fn number(&self) -> u16 {
        iso_currency::Currency::from_code(&self.code).map_or(0, |it| it.numeric())
    }

    pub fn money(&self, amount_minor: i64) -> Money {
        Money { currency: self.code.clone(), amount_minor, decimals: self.decimals.into() }
    }

    /// Such as `5151.60`.
    pub fn format(&self, amount_minor: i64) -> String {
        self.money(amount_minor).decimal()
    }

    /// An amount that is not negative. Nothing is rounded.
    pub fn parse(&self, text: &str) -> Result<i64, String> {
        text.parse::<Decimal>()?.exact(self.decimals)
    }
}

/// A number from 0 to below a million million, with up to six decimals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Decimal {
    millionths: i64,
}

impl Decimal {
    const DECIMALS: u8 = 6;
    pub(crate) const ONE: i128 = 1_000_000;
    pub(crate) const HUNDRED: Self = Self { millionths: 100_000_000 };

    pub(crate) fn millionths(self) -> i128 {
        self.millionths.into()
    }

    /// Times ten to the power of `decimals`, without what is left over.
    pub(crate) fn scaled(self, decimals: u8) -> i64 {
        self.millionths / 10i64.pow(Self::DECIMALS.saturating_sub(decimals).into())
    }

    pub(crate) fn exact(self, decimals: u8) -> Result<i64, String> {
        let is_whole =
            self.millionths % 10i64.pow(Self::DECIMALS.saturating_sub(decimals).into()) == 0;
        is_whole
            .then(|| self.scaled(decimals))
            .ok_or(format!("has more than {decimals} decimals, and is not rounded"))
    }

    /// This many percent of an amount.
    pub(crate) fn percent_of(self, amount: i64, rounding: Rounding) -> i64 {
        rounding.divide(i128::from(amount) * self.millionths(), Self::HUNDRED.millionths())
    }
}

impl FromStr for Decimal {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (whole, fraction) = text.trim().split_once('.').unwrap_or((text.trim(), "0"));
        let is_digits = |part: &str, most| {
            (1..=most).contains(&part.len()) && part.bytes().all(|it| it.is_ascii_digit())
        };
        let millionths = (is_digits(whole, 12) && is_digits(fraction, 6))
            .then(|| format!("{whole}{fraction:0<6}").parse().ok());
        let millionths = millionths.flatten().ok_or(
            "must be a number such as 12.50, with at most 12 digits before the point and 6 after",
        );
        Ok(Self { millionths: millionths? })
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text =
            Currency { code: String::new(), decimals: Self::DECIMALS }.format(self.millionths);
        f.pad(text.trim_end_matches('0').trim_end_matches('.'))
    }
}

impl Serialize for Decimal {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(self)
    }
}

/// With or without quotes. A float is read as the shortest decimal that gives it, which is what was written.
impl<'de> Deserialize<'de> for Decimal {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "must be a number such as 12.50")]
        enum Written {
            Text(String),
            Number(f64),
        }
        match Written::deserialize(from)? {
            Written::Text(text) => text.parse(),
            Written::Number(number) => number.to_string().parse(),
        }
        .map_err(de::Error::custom)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Rounding {
    #[default]
    HalfUp,
    HalfEven,
    Down,
    Up,
}

/// No result is larger, so that sums of many cannot overflow. A trip near it is held long before.
const MAX_MINOR: i64 = 1 << 48;

impl Rounding {
    /// Neither is negative, and the divisor is not zero.
    pub(crate) fn divide(self, dividend: i128, divisor: i128) -> i64 {
        let (whole, rest) = (dividend / divisor, dividend % divisor);
        let goes_up = match self {
            Self::HalfUp => 2 * rest >= divisor,
            Self::HalfEven => 2 * rest + whole % 2 > divisor,
            Self::Down => false,
            Self::Up => rest > 0,
        };
        i64::try_from(whole + i128::from(goes_up)).map_or(MAX_MINOR, |it| it.min(MAX_MINOR))
    }
}

/// Shares out all of `amount` by weight. What is left over goes to the largest remainders,
/// and of equals to the earliest. If nothing has weight, the first gets it all.
pub fn split(amount: i64, weights: &[i64]) -> Vec<i64> {
    let total = weights.iter().map(|&it| i128::from(it)).sum::<i128>().max(1);
    let exact = |weight: i64| i128::from(amount) * i128::from(weight);
    let mut shares =
        Vec::from_iter(weights.iter().map(|&it| i64::try_from(exact(it) / total).unwrap_or(0)));
    let mut order = Vec::from_iter(0..weights.len());
    order.sort_by_key(|&index| -(exact(weights[index]) % total));
    let mut left = amount - shares.iter().sum::<i64>();
    let at_most = if weights.iter().all(|&it| it == 0) { left } else { 1 };
    for index in order {
        shares[index] += left.min(at_most);
        left -= left.min(at_most);
    }
    shares
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::{Rounding::*, *};

    #[test]
    fn each_rounding_is_as_its_name_says() {
        let tenths = |rounding: Rounding| [14, 15, 25, 26, 30].map(|it| rounding.divide(it, 10));
        assert_eq!(
            [HalfUp, HalfEven, Down, Up].map(tenths),
            [[1, 2, 3, 3, 3], [1, 2, 2, 3, 3], [1, 1, 2, 2, 3], [2, 2, 3, 3, 3]]
        );
    }

    #[test]
    fn amount_is_read_exactly_or_refused() {
        let yuan: Currency = "cny".parse().unwrap();
        assert_eq!(["0", " 12.5", "7.100"].map(|it| yuan.parse(it)), [Ok(0), Ok(1250), Ok(710)]);
        for bad in ["", "-1", "1.005", "1,5", "1e3", ".5", "1000000000000"] {
            assert!(yuan.parse(bad).is_err(), "{bad}");
        }
        assert_eq!(
            ["100", "0.50", "0"].map(|it| it.parse::<Decimal>().unwrap().to_string()),
            ["100", "0.5", "0"]
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Default::default() })]

        #[test]
        fn shares_add_up_and_each_is_within_a_unit_of_its_due(amount in 0..MAX_MINOR, weights in vec(prop_oneof![0..3i64, 0..MAX_MINOR], 1..6)) {
            let (shares, total) = (split(amount, &weights), i128::from(weights.iter().sum::<i64>()));
            prop_assert_eq!(shares.iter().sum::<i64>(), amount);
            for (&share, &weight) in shares.iter().zip(&weights).filter(|_| total > 0) {
                prop_assert!((i128::from(share) * total - i128::from(amount) * i128::from(weight)).abs() < total);
            }
        }
    }
}
