//! What a stay costs.

use jiff::SignedDuration;
use wayside_rating::Currency;

const DAY_S: i64 = 24 * 3600;

#[derive(Clone, Copy, sqlx::FromRow)]
pub(crate) struct Prices {
    pub(crate) grace_s: i64,
    /// Zero at a venue that is no car park.
    pub(crate) period_s: i64,
    pub(crate) price_minor: i64,
    pub(crate) daily_cap_minor: Option<i64>,
    pub(crate) disability_percent: i64,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Usage {
    pub(super) stay_s: i64,
    /// The part of it that season tickets cover.
    pub(super) covered_s: i64,
    /// What shops have granted.
    pub(super) free_s: i64,
    pub(super) off_minor: i64,
    pub(super) is_disabled: bool,
}

pub(crate) fn in_words(seconds: i64) -> String {
    format!("{:#}", SignedDuration::from_secs(seconds))
}

impl Prices {
    /// Returns the fee, and each step to it in words.
    pub(super) fn fee(&self, usage: Usage, currency: &Currency) -> (i64, Vec<String>) {
        let (mut left_s, mut working) =
            (usage.stay_s, vec![format!("stayed {}", in_words(usage.stay_s))]);
        if left_s <= self.grace_s {
            working.push(format!("within the grace of {}", in_words(self.grace_s)));
            return (0, working);
        }
        for (seconds, why) in [(usage.covered_s, "season ticket"), (usage.free_s, "shops")]
            .into_iter()
            .filter(|it| it.0 > 0)
        {
            left_s = (left_s - seconds).max(0);
            working.push(format!("{why}: {} free", in_words(seconds)));
        }
        let begun = |seconds: i64| (seconds + self.period_s - 1) / self.period_s.max(1);
        // Periods run on from one day into the next, and each belongs to the day in which it begins.
        let days = (0..=left_s / DAY_S).map(|day| day * DAY_S);
        let by_day =
            days.map(|start| (begun(left_s.min(start + DAY_S)) - begun(start)) * self.price_minor);
        let (listed, mut fee) = (
            begun(left_s) * self.price_minor,
            by_day.map(|it| it.min(self.daily_cap_minor.unwrap_or(it))).sum::<i64>(),
        );
        working.push(format!(
            "{} × {}: {}",
            begun(left_s),
            in_words(self.period_s),
            currency.format(listed)
        ));
        let mut take_off = |amount: i64, why: &str| {
            working.extend((amount > 0).then(|| format!("{why}: -{}", currency.format(amount))));
            amount
        };
        take_off(listed - fee, "daily cap");
        fee -= take_off(usage.off_minor.min(fee), "shops");
        if usage.is_disabled {
            fee -= take_off(fee - fee * (100 - self.disability_percent) / 100, "disability");
        }
        (fee, working)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PRICES: Prices = Prices {
        grace_s: 900,
        period_s: 1800,
        price_minor: 205,
        daily_cap_minor: Some(1500),
        disability_percent: 50,
    };

    fn fee(prices: Prices, usage: Usage) -> (i64, Vec<String>) {
        prices.fee(usage, &"JPY".parse().unwrap())
    }

    #[test]
    fn each_period_that_has_begun_is_charged_after_the_grace_and_up_to_each_days_cap() {
        let stays =
            [0, 900, 901, 1800, 1801, 7 * 1800, 7 * 1800 + 1, DAY_S, DAY_S + 1, 3 * DAY_S - 1];
        assert_eq!(
            stays.map(|stay_s| fee(PRICES, Usage { stay_s, ..Usage::default() }).0),
            [0, 0, 205, 205, 410, 1435, 1500, 1500, 1705, 4500]
        );
    }

    #[test]
    fn period_that_crosses_a_day_is_charged_once() {
        let of = |period_s, stay_s| {
            fee(Prices { period_s, ..PRICES }, Usage { stay_s, ..Usage::default() }).0
        };
        assert_eq!([of(7 * 3600, 27 * 3600), of(7 * DAY_S, 6 * DAY_S)], [4 * 205, 205]);
    }

    #[test]
    fn discounts_apply_in_order_round_for_the_driver_and_never_pay_out() {
        let usage = Usage {
            stay_s: 8 * 3600,
            covered_s: 3600,
            free_s: 3600,
            off_minor: 99,
            is_disabled: true,
        };
        let working = [
            "stayed 8h",
            "season ticket: 1h free",
            "shops: 1h free",
            "12 × 30m: 2460",
            "daily cap: -960",
            "shops: -99",
            "disability: -701",
        ];
        assert_eq!(fee(PRICES, usage), (700, working.map(String::from).into()));
        assert_eq!(
            [Usage { off_minor: 9999, ..usage }, Usage { free_s: DAY_S, ..usage }]
                .map(|it| fee(PRICES, it).0),
            [0, 0]
        );
    }
}
