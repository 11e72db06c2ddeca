//! What the demo prints. Vehicles, trips, holds and totals are as the services gave them.

use std::fmt::Write;

use serde_json::{Value, json};
use wayside_proto::toll_clearing::v1::UploadOutcome;

use super::{eri, explain, its, scenario::Driven};
use crate::staff::output::{cell, table};

pub(super) struct Report {
    pub(super) site_count: usize,
    pub(super) passages_driven: usize,
    pub(super) passages_signalled: u64,
    pub(super) first: Driven,
    /// Clearing's answer to the replayed passage, if fraud was tried.
    pub(super) replay: Option<UploadOutcome>,
    pub(super) summary: Value,
    pub(super) vehicles: Vec<Value>,
    pub(super) trips: Vec<Value>,
    pub(super) held: Vec<Value>,
    pub(super) eri: Option<eri::Account>,
    pub(super) its: Option<its::Account>,
}

impl Report {
    /// The most that a table shows.
    pub(super) const ROWS: usize = 8;

    pub(super) fn json(&self) -> Value {
        json!({
            "sites": self.site_count,
            "vehicles_registered": self.vehicles.len(),
            "passages_driven": self.passages_driven,
            "passages_signalled": self.passages_signalled,
            "passages_accepted": self.summary["passages_charged"],
            "passages_held": self.summary["passages_held"],
            "passages_joined": self.summary["passages_joined"],
            "trips_charged": self.summary["trips_charged"],
            "trips_held": self.summary["trips_held"],
            "first_held": self.held,
            "passages_replayed": u8::from(self.replay == Some(UploadOutcome::Replay)),
            "currency": self.summary["currency"],
            "list_amount": self.summary["list_amount"],
            "ledger_balanced": self.summary["ledger_balanced"],
            "eri": self.eri.as_ref().map(eri::Account::json),
            "its": self.its.as_ref().map(its::Account::json),
        })
    }

    pub(super) fn text(&self) -> anyhow::Result<String> {
        let total = |name| cell(&self.summary[name]);
        let mut text = String::new();
        let mut section = |title: String, body: String| {
            let body: Vec<_> =
                body.lines().map(|line| format!("  {line}").trim_end().to_owned() + "\n").collect();
            writeln!(text, "{title}\n{}", body.concat())
        };

        let columns = ["plate", "vehicle_class", "holder_name", "obu/contract_serial", "obu/state"];
        section(
            format!(
                "Registered {} vehicles, and wrote keys into an OBU for each",
                self.vehicles.len()
            ),
            rows(&self.vehicles, self.vehicles.len() as u64, &columns),
        )?;
        section(
            format!(
                "Drove {} passages. The first, at {}, on the air",
                self.passages_driven, self.first.site
            ),
            explain::transaction(&self.first.pass)?,
        )?;
        let count = |name| self.summary[name].as_u64().unwrap_or(0);
        let mut trips = self.trips.clone();
        trips.sort_by_key(|trip| cell(&trip["started_at"]));
        for trip in &mut trips {
            let vehicle = self.vehicles.iter().find(|vehicle| vehicle["id"] == trip["vehicle_id"]);
            trip["plate"] = vehicle.map_or(Value::Null, |vehicle| vehicle["plate"].clone());
        }
        section(
            format!(
                "Joined {} passages into {} trips, and charged each once",
                count("passages_charged"),
                count("trips_charged")
            ),
            rows(
                &trips,
                count("trips_charged"),
                &["started_at", "plate", "first_site", "last_site", "passages", "amount"],
            ),
        )?;
        if let Some(replay) = self.replay {
            let answer = replay.as_str_name().trim_start_matches("UPLOAD_OUTCOME_").to_lowercase();
            section(
                "Then someone with the gateway's own key uploaded two more".into(),
                format!(
                    "Replayed: the first passage again. Clearing answered \"{answer}\".\n\
                     Forged: the first passage under a new serial, at ten times the amount."
                ),
            )?;
        }
        if !self.held.is_empty() {
            section(
                format!("Held {}, and did not charge", count("passages_held")),
                rows(
                    &self.held,
                    count("passages_held"),
                    &["passed_at", "site", "amount", "hold_reason"],
                ),
            )?;
        }
        for (title, body) in self
            .eri
            .iter()
            .flat_map(eri::Account::sections)
            .chain(self.its.iter().flat_map(its::Account::sections))
        {
            section(title, body)?;
        }
        let verdict =
            if self.summary["ledger_balanced"] == true { "balances" } else { "DOES NOT BALANCE" };
        let currency = total("currency");
        let (owed, earned) = (total("receivable"), total("revenue"));
        write!(
            text,
            "The ledger {verdict}: holders owe {owed} {currency}, and operators have earned {earned} {currency}."
        )?;
        Ok(text)
    }
}

fn rows(items: &[Value], total: u64, columns: &[&str]) -> String {
    let shown = &items[..items.len().min(Report::ROWS)];
    match total.saturating_sub(shown.len() as u64) {
        0 => table(shown, columns),
        more => format!("{}\nand {more} more", table(shown, columns)),
    }
}
