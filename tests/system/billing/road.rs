use std::ops::Deref;

use jiff::{Timestamp, ToSpan, Zoned, civil::Date};
use serde_json::Value;
use wayside_proto::passage::Passage;

use crate::harness::{Desk, Insider, System, Vehicle};

pub const SITES: [&str; 8] = ["S1", "S2", "S3", "S4", "S5", "S6", "S7", "S8"];

/// A system with a desk, and a gateway named `north` in the test's hands that has every site.
pub struct Road {
    pub system: System,
    pub desk: Desk,
    pub insider: Insider,
    /// As it was when the test began.
    pub today: Date,
}

impl Deref for Road {
    type Target = System;

    fn deref(&self) -> &System {
        &self.system
    }
}

impl Road {
    pub async fn open() -> Self {
        Self::open_with(&[]).await
    }

    pub async fn open_with(settings: &[(&str, &str)]) -> Self {
        let system = System::start_with(settings).await;
        let (desk, insider) = (system.desk().await, system.insider("north", &SITES).await);
        Self { system, desk, insider, today: Zoned::now().in_tz("Asia/Shanghai").unwrap().date() }
    }

    /// Puts this in the place of the tariff in force, from that one's start.
    pub async fn correct(&self, table: &str, rules: &str) {
        let version = self.list("tariffs").await.len().to_string();
        let query = [("rules", Some(rules)), ("corrects", Some(&*version))];
        self.api.import_tariff(table.into(), &query).await.unwrap();
        self.at_rest().await;
    }

    pub fn day(&self, days_ago: i64) -> Date {
        self.today - days_ago.days()
    }

    /// By the network's clock.
    pub fn time(&self, days_ago: i64, hour: i8) -> Timestamp {
        self.day(days_ago).at(hour, 0, 0, 0).in_tz("Asia/Shanghai").unwrap().timestamp()
    }

    pub async fn new_car(&self) -> Vehicle {
        self.car(&self.desk).await
    }

    /// Past each station, ten minutes apart.
    pub fn passages(
        &mut self,
        car: &mut Vehicle,
        start: Timestamp,
        stations: &[u32],
    ) -> Vec<Passage> {
        let times = start.series(10.minutes());
        stations
            .iter()
            .zip(times)
            .map(|(&station, at)| self.insider.passage_with(car, station, at, |_| {}))
            .collect()
    }

    /// Returns once clearing has done all that follows.
    pub async fn hand_in(&self, passages: &[Passage]) {
        self.insider.upload(passages).await;
        self.at_rest().await;
    }

    pub async fn drive(&mut self, car: &mut Vehicle, start: Timestamp, stations: &[u32]) {
        let passages = self.passages(car, start, stations);
        self.hand_in(&passages).await;
    }

    pub async fn balance(&self, holder: &str) -> String {
        text(&self.api.get(&["accounts", holder]).await.unwrap()["balance"])
    }

    /// Each item of a list, as these of its fields with spaces between.
    pub async fn rows(&self, list: &str, fields: &[&str]) -> Vec<String> {
        rows(&self.list(list).await.into(), fields)
    }

    /// Each entry's kind, and what it debits its payer.
    pub async fn entries(&self) -> Vec<String> {
        self.rows("ledger/entries", &["kind", "amount"]).await
    }

    #[track_caller]
    pub fn assert_verified(&self) {
        assert_eq!(self.ask("ledger verify")["ok"], true);
    }
}

pub fn holder(vehicle: &Vehicle) -> String {
    text(&vehicle.record["holder_id"])
}

pub fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), Into::into)
}

pub fn rows(items: &Value, fields: &[&str]) -> Vec<String> {
    let row = |item: &Value| Vec::from_iter(fields.iter().map(|&it| text(&item[it]))).join(" ");
    items.as_array().unwrap().iter().map(row).collect()
}

/// Of an amount with two decimals.
pub fn minor(amount: &str) -> i64 {
    amount.replace('.', "").parse().unwrap()
}
