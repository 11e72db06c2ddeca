use clap::{Args, Subcommand};
use serde::Serialize;
use serde_json::{Value, json};

use super::{Client, Listing, output};

#[derive(Subcommand, Serialize)]
#[serde(untagged)]
pub(crate) enum Trips {
    /// List trips, in the order they were first rated
    List {
        /// Only those in this state
        #[arg(long, value_parser = ["charged", "held", "deferred", "claiming", "written_off", "replaced"])]
        state: Option<String>,
        /// Only those that this holder made or pays for
        #[arg(long, value_name = "ID")]
        holder_id: Option<String>,
        /// Only this vehicle's
        #[arg(long, value_name = "ID")]
        vehicle_id: Option<String>,
        #[command(flatten)]
        #[serde(skip)]
        listing: Listing,
    },
    /// Charge the trips that are under way now. A later passage still corrects its trip
    Close(#[serde(skip)] Client),
}

impl Trips {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let filter = json!(self);
        match self {
            Self::List { listing, .. } => {
                let columns = [
                    "id",
                    "started_at",
                    "first_site",
                    "last_site",
                    "passages",
                    "holder_id",
                    "amount",
                    "state",
                    "hold_reason",
                ];
                listing.show_where("trips", &filter, &columns).await
            }
            Self::Close(client) => client.post(&["trips", "close"], &json!({})).await,
        }
    }
}

#[derive(Args)]
pub(crate) struct Explain {
    /// The id of a charge, or of any other ledger entry
    #[arg(required_unless_present = "trip")]
    charge: Option<u64>,
    /// A trip, as it is rated now
    #[arg(long, value_name = "ID", conflicts_with = "charge", value_parser = trip_id)]
    trip: Option<u64>,
    #[command(flatten)]
    client: Client,
}

impl Explain {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let (list, id) =
            self.trip.map_or(("charges", self.charge.unwrap_or(0)), |id| ("trips", id));
        let explanation = self.client.api()?.get(&[list, &id.to_string(), "explanation"]).await?;
        self.client.show_as(&explanation, &in_words(explanation.clone()))
    }
}

/// As either list shows it: `7` or `trip-7`.
pub(super) fn trip_id(text: &str) -> Result<u64, &'static str> {
    text.trim_start_matches("trip-").parse().map_err(|_| "must be such as 7 or trip-7")
}

/// With a row for each ledger line, and without what is not known.
fn in_words(mut explanation: Value) -> String {
    let entries = explanation["entries"].as_array().cloned().unwrap_or_default();
    let lines = entries.iter().flat_map(|entry| {
        entry["lines"].as_array().into_iter().flatten().map(move |line| {
            json!({ "entry": entry["id"], "posted_on": entry["posted_on"], "kind": entry["kind"], "account": line["account"], "debit": line["amount"] })
        })
    });
    explanation["entries"] = lines.collect();
    for part in ["/trip", ""] {
        if let Some(Value::Object(fields)) = explanation.pointer_mut(part) {
            fields.retain(|_, value| !value.is_null() && *value != 0);
        }
    }
    let legs = [
        "passage_id",
        "site",
        "passed_at",
        "treatment",
        "tariff_version",
        "operator",
        "signed",
        "list_amount",
        "amount",
    ];
    output::with_tables(
        &explanation,
        &[
            ("legs", &legs),
            ("rules", &["rule", "change", "total"]),
            ("disputes", &["opened_at", "detail"]),
            (
                "decisions",
                &["id", "decided_at", "action", "targets", "vehicle_class", "amount", "note"],
            ),
            ("entries", &["entry", "posted_on", "kind", "account", "debit"]),
        ],
    )
}
