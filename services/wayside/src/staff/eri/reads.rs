use clap::Subcommand;
use serde::Serialize;
use serde_json::json;

use super::{Client, Listing};
use crate::print;

const STATES: [&str; 7] =
    ["pending", "authenticated", "unsigned", "refused", "foreign", "asking", "discarded"];

#[derive(Subcommand, Serialize)]
#[serde(untagged)]
pub(crate) enum Reads {
    /// List reads, oldest first
    List {
        #[arg(long, value_parser = STATES)]
        state: Option<String>,
        /// Only those at this site
        #[arg(long)]
        site: Option<String>,
        /// Only this vehicle's
        #[arg(long, value_name = "VIN")]
        vehicle: Option<String>,
        #[command(flatten)]
        #[serde(skip)]
        listing: Listing,
    },
    /// Show one read
    Show {
        id: u64,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// Print the evidence file of an authenticated read
    Evidence {
        id: u64,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// Have a foreign read sent to its authority to be opened
    Decipher {
        read_id: u64,
        /// One that the agreement names
        #[arg(long)]
        purpose: String,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// Ask the authority of a foreign read who held the vehicle then
    Holder {
        read_id: u64,
        /// One that the agreement names
        #[arg(long)]
        purpose: String,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
}

#[derive(Subcommand, Serialize)]
#[serde(untagged)]
pub(crate) enum Alerts {
    /// List alerts, oldest first
    List {
        /// Only this kind, such as replay or speeding
        #[arg(long)]
        kind: Option<String>,
        /// Only this vehicle's
        #[arg(long, value_name = "VIN")]
        vehicle: Option<String>,
        #[command(flatten)]
        #[serde(skip)]
        listing: Listing,
    },
}

impl Reads {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let body = json!(self);
        match self {
            Self::List { listing, .. } => {
                let columns = ["id", "read_at", "site", "state", "authority", "vehicle", "cause"];
                listing.show_where("eri/reads", &body, &columns).await
            }
            Self::Show { id, client } => client.get(&["eri", "reads", &id.to_string()]).await,
            Self::Evidence { id, client } => {
                let file =
                    client.api()?.get(&["eri", "reads", &id.to_string(), "evidence"]).await?;
                print(format_args!("{file:#}"))
            }
            Self::Decipher { read_id, client, .. } => {
                let id = read_id.to_string();
                client.api()?.post(&["eri", "reads", &id, "decipher"], &body).await?;
                client.get(&["eri", "reads", &id]).await
            }
            Self::Holder { read_id, client, .. } => {
                client.post(&["eri", "reads", &read_id.to_string(), "holder"], &body).await
            }
        }
    }
}

impl Alerts {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let Self::List { listing, .. } = &self;
        let columns =
            ["id", "raised_at", "kind", "site", "vehicle", "read_id", "authenticated", "detail"];
        listing.show_where("eri/alerts", &json!(self), &columns).await
    }
}
