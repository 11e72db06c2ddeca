use std::path::PathBuf;

use clap::Subcommand;
use serde::Serialize;
use serde_json::json;

use super::{Client, Listing, read_import};

#[derive(Subcommand, Serialize)]
#[serde(untagged)]
pub(crate) enum Agreements {
    /// Record an agreement. It takes the place of any earlier one with that authority
    Record {
        /// The other authority, such as SE-1
        authority: String,
        /// The key under which they are certified, if there are several
        #[arg(long, value_name = "ID")]
        top_level_key_id: Option<u32>,
        /// The treaty or contract behind it
        #[arg(long, value_name = "TEXT")]
        reference: String,
        /// For which either side may ask, such as speed-enforcement
        #[arg(long, value_name = "NAME", value_delimiter = ',', required = true)]
        purposes: Vec<String>,
        /// We open our tags' reads for them
        #[arg(long)]
        deciphers: bool,
        /// We tell them who holds a vehicle
        #[arg(long)]
        gives_holder: bool,
        /// Their partner port; without it we ask them nothing
        #[arg(long, value_name = "HOST:PORT", requires = "their_trust_file")]
        address: Option<String>,
        /// Their trust.pem
        #[arg(long, value_name = "FILE", requires = "address")]
        #[serde(skip)]
        their_trust_file: Option<PathBuf>,
        /// Its last day
        #[arg(long, value_name = "DATE")]
        valid_thru: Option<String>,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// End an agreement now
    End {
        id: u64,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// List agreements, oldest first
    List(#[serde(skip)] Listing),
    /// List every question that was sent or received, oldest first
    Log(#[serde(skip)] Listing),
}

impl Agreements {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let mut body = json!(self);
        match self {
            Self::Record { their_trust_file, client, .. } => {
                if let Some(path) = their_trust_file {
                    body["trust_pem"] = String::from_utf8_lossy(&read_import(&path)?).into();
                }
                client.post(&["eri", "agreements"], &body).await
            }
            Self::End { id, client } => {
                client.post(&["eri", "agreements", &id.to_string(), "end"], &body).await
            }
            Self::List(listing) => {
                let columns = [
                    "id",
                    "authority",
                    "purposes",
                    "deciphers",
                    "gives_holder",
                    "address",
                    "valid_thru",
                    "ended_at",
                ];
                listing.show("eri/agreements", &[], &columns).await
            }
            Self::Log(listing) => {
                let columns = [
                    "at",
                    "direction",
                    "authority",
                    "question",
                    "purpose",
                    "read_id",
                    "vehicle",
                    "refusal",
                ];
                listing.show("eri/cooperation-log", &[], &columns).await
            }
        }
    }
}
