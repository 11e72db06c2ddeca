//! What is done to a trip's total, one step after the other.

use serde::{Deserialize, Serialize};
use wayside_etc::VehicleClass;

use super::{Rules, check_name, check_percent, require};
use crate::{DayUsage, Decimal, Leg, Payer, Rounding};

/// It has one of its last five fields. A list that is empty is for all.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Step {
    pub(crate) name: String,
    classes: Vec<String>,
    /// Only for prepaid accounts, or only for the others.
    prepaid: Option<bool>,
    groups: Vec<String>,
    /// In place of the tariff's.
    rounding: Option<Rounding>,
    percent: Option<Decimal>,
    round_to: Option<Decimal>,
    cap: Option<Decimal>,
    pub(super) daily_cap: Option<Decimal>,
    daily_tiers: Vec<Tier>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Tier {
    from_km: Decimal,
    percent: Decimal,
}

impl Step {
    pub(super) fn check(&self, rules: &Rules, decimals: u8) -> Result<(), String> {
        check_name(&self.name).and(rules.check_classes(&self.classes))?;
        let amounts = [self.round_to, self.cap, self.daily_cap];
        let actions =
            amounts.iter().chain([&self.percent]).flatten().count() + self.daily_tiers.len().min(1);
        require(actions == 1, || {
            "it needs one of percent, round_to, cap, daily_cap and daily_tiers".into()
        })?;
        amounts.iter().flatten().try_for_each(|it| it.exact(decimals).map(drop))?;
        require(self.round_to != Some(Decimal::default()), || "round_to is zero".into())?;
        self.daily_tiers
            .iter()
            .map(|it| it.percent)
            .chain(self.percent)
            .try_for_each(check_percent)?;
        for group in &self.groups {
            group
                .parse::<wayside_runtime::Name>()
                .map_err(|problem| format!("the group {group:?} {problem}"))?;
        }
        let begins_at_zero =
            self.daily_tiers.first().is_none_or(|it| it.from_km == Decimal::default());
        let rises = self.daily_tiers.is_sorted_by(|a, b| a.from_km < b.from_km);
        require(begins_at_zero && rises, || "from_km must begin at 0, and rise".into())
    }

    pub(crate) fn is_for(&self, rules: &Rules, class: VehicleClass, payer: &Payer) -> bool {
        rules.is_among(class, &self.classes)
            && self.prepaid.is_none_or(|it| it == payer.is_prepaid)
            && (self.groups.is_empty() || self.groups.iter().any(|it| payer.groups.contains(it)))
    }

    /// The total after it. `day` is what the vehicle's earlier trips of the day have used.
    pub(crate) fn apply(
        &self,
        total: i64,
        legs: &[Leg],
        day: DayUsage,
        rules: &Rules,
        decimals: u8,
    ) -> i64 {
        let rounding = self.rounding.unwrap_or(rules.rounding);
        match [self.round_to, self.cap, self.daily_cap].map(|it| it.map(|it| it.scaled(decimals))) {
            [Some(unit), ..] => rounding.divide(total.into(), unit.into()).saturating_mul(unit),
            [_, Some(cap), _] => total.min(cap),
            [.., Some(cap)] => total.min((cap - day.charged_minor).max(0)),
            _ if let Some(percent) = self.percent => percent.percent_of(total, rounding),
            _ => self.tiered(total, legs, day.distance_m, rounding),
        }
    }

    /// Each leg's price is spread evenly over its length, and the total goes down as their sum does.
    fn tiered(&self, total: i64, legs: &[Leg], mut driven_m: i64, rounding: Rounding) -> i64 {
        // In hundred-millionths of a minor unit.
        let (mut full, mut tiered) = (0, 0);
        for leg in legs {
            let (start, end) = (driven_m, driven_m + leg.length_m);
            let ends =
                self.daily_tiers.iter().skip(1).map(|it| it.from_km.scaled(3)).chain([i64::MAX]);
            let parts = self.daily_tiers.iter().zip(ends).map(|(tier, tier_end)| {
                i128::from((end.min(tier_end) - start.max(tier.from_km.scaled(3))).max(0))
                    * tier.percent.millionths()
            });
            let (amount, whole) = (i128::from(leg.amount_minor), Decimal::HUNDRED.millionths());
            // One without a length, such as a fare, is in no tier.
            tiered += (amount * parts.sum::<i128>())
                .checked_div(leg.length_m.into())
                .unwrap_or(amount * whole);
            full += amount * whole;
            driven_m += leg.length_m;
        }
        // What overflows is far over any ceiling.
        if full == 0 {
            total
        } else {
            i128::from(total).checked_mul(tiered).map_or(total, |it| rounding.divide(it, full))
        }
    }
}
