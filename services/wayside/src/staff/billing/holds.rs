use clap::{Args, Subcommand};
use serde::Serialize;
use serde_json::json;

use super::{Client, Listing};

#[derive(Subcommand, Serialize)]
#[serde(tag = "action", rename_all = "snake_case")]
pub(crate) enum Holds {
    /// List what waits for a decision: passages, and then trips
    List {
        /// Only what is held for this, such as class_differs
        #[arg(long)]
        reason: Option<String>,
        #[command(flatten)]
        #[serde(skip)]
        listing: Listing,
    },
    /// Put a charged trip in the queue, for its holder
    Dispute {
        /// The trip's id
        #[arg(value_parser = super::trips::trip_id)]
        trip: u64,
        /// What the holder says is wrong
        #[arg(long, value_name = "TEXT")]
        detail: String,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// Set the reason aside, or let a disputed charge stand
    Release(Decision),
    /// Judge a passage or rate a trip again. Only a difference is charged
    Rerate {
        /// In place of the register's
        #[arg(long, value_name = "CLASS")]
        vehicle_class: Option<String>,
        #[command(flatten)]
        #[serde(flatten)]
        decision: Decision,
    },
    /// Pay a holder back, at the cost of those who earned the toll
    Refund {
        /// Of each trip; all that is left if left out
        #[arg(long, requires = "idempotency_key")]
        amount: Option<String>,
        #[command(flatten)]
        #[serde(flatten)]
        decision: Decision,
    },
    /// Never charge what is held, or bear a charged trip in the holder's place
    WriteOff(Decision),
}

#[derive(Args, Serialize)]
pub(crate) struct Decision {
    /// Such as passage-12 or trip-7
    #[arg(required_unless_present = "reason")]
    targets: Vec<String>,
    /// In place of targets: the first 1,000 that are held for this
    #[arg(long, conflicts_with = "targets")]
    reason: Option<String>,
    /// Why
    #[arg(long, value_name = "TEXT")]
    note: String,
    /// Your own name for this decision, with which it is safe to send again
    #[arg(long = "key", value_name = "KEY")]
    idempotency_key: Option<String>,
    #[command(flatten)]
    #[serde(skip)]
    client: Client,
}

impl Holds {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let mut body = json!(self);
        match self {
            Self::List { reason, listing } => {
                let columns = ["id", "passed_at", "site", "amount", "reason", "detail"];
                listing.show("holds", &[("reason", reason.as_deref())], &columns).await
            }
            Self::Dispute { trip, detail, client } => {
                client
                    .post(&["trips", &trip.to_string(), "dispute"], &json!({ "detail": detail }))
                    .await
            }
            Self::Release(decision)
            | Self::Rerate { decision, .. }
            | Self::Refund { decision, .. }
            | Self::WriteOff(decision) => {
                body["idempotency_key"] = decision
                    .idempotency_key
                    .unwrap_or_else(|| hex::encode(rand::random::<[u8; 16]>()))
                    .into();
                decision.client.post(&["decisions"], &body).await
            }
        }
    }
}
