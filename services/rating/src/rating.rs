//! What a trip costs, and why.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wayside_runtime::SiteId;

use crate::{DayUsage, Decimal, Rounding, Treatment, split};

/// It is stored as JSON, as are its parts, so a field must keep its name and meaning.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rating {
    pub class: u8,
    /// In force at its start, and so the one whose steps apply.
    pub tariff_version: u32,
    pub legs: Vec<Leg>,
    /// From what the OBU signed to the amount.
    pub changes: Vec<Change>,
    pub amount_minor: i64,
    pub doubts: Vec<(Doubt, String)>,
    pub(crate) issuer_fee_percent: Decimal,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Leg {
    /// `None` if it is filled.
    pub passage_id: Option<i64>,
    pub site: SiteId,
    pub at: Timestamp,
    pub treatment: Treatment,
    pub tariff_version: u32,
    pub operator: String,
    pub length_m: i64,
    pub signed_minor: i64,
    /// Zero for one that is dropped, as is the amount.
    pub list_minor: i64,
    /// After its band.
    pub amount_minor: i64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Change {
    pub rule: String,
    pub by_minor: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Doubt {
    NoPrice,
    ImpossibleSpeed,
    OverCeiling,
}

impl Rating {
    /// Of what was seen, before gaps are filled and before bands and steps.
    pub fn list_minor(&self) -> i64 {
        self.legs.iter().filter(|leg| leg.passage_id.is_some()).map(|leg| leg.list_minor).sum()
    }

    pub fn signed_minor(&self) -> i64 {
        self.legs.iter().map(|leg| leg.signed_minor).sum()
    }

    pub fn usage(&self) -> DayUsage {
        DayUsage {
            distance_m: self.legs.iter().map(|leg| leg.length_m).sum(),
            charged_minor: self.amount_minor,
        }
    }

    /// The issuer's fee, which is rounded down, and each operator's share of the rest by what its legs cost.
    pub fn shares(&self) -> (i64, Vec<(&str, i64)>) {
        let mut weights = BTreeMap::new();
        for leg in self.legs.iter().filter(|leg| !leg.treatment.is_dropped()) {
            *weights.entry(leg.operator.as_str()).or_default() += leg.amount_minor;
        }
        let fee = self.issuer_fee_percent.percent_of(self.amount_minor, Rounding::Down);
        let shares = split(self.amount_minor - fee, &Vec::from_iter(weights.values().copied()));
        (fee, weights.into_keys().zip(shares).collect())
    }

    /// Changes of one rule are added up.
    pub fn change(&mut self, rule: &str, by_minor: i64) {
        self.amount_minor += by_minor;
        match self.changes.iter_mut().find(|it| it.rule == rule) {
            Some(change) => change.by_minor += by_minor,
            None if by_minor != 0 => self.changes.push(Change { rule: rule.into(), by_minor }),
            None => {}
        }
    }
}
