use std::path::PathBuf;

use clap::{Args, Subcommand};
use serde::Serialize;
use serde_json::json;

use super::{Client, Listing, read_text};
use crate::api::text;

#[derive(Subcommand)]
pub(crate) enum Parties {
    /// Record a party, in place of all that was recorded under its name
    Put {
        #[command(flatten)]
        party: Box<Party>,
        #[command(flatten)]
        client: Client,
    },
    /// List the parties
    List(Listing),
    /// Print our settlement key, by which others check our statements and claims
    Key(Client),
}

#[derive(Args, Serialize)]
pub(crate) struct Party {
    /// As tariffs name an operator; "home" is this Wayside's own
    name: String,
    /// For payment orders
    #[arg(long, value_name = "NAME")]
    legal_name: Option<String>,
    /// An IBAN, or another account number
    #[arg(long, value_name = "NUMBER")]
    account: Option<String>,
    /// Of its bank
    #[arg(long)]
    bic: Option<String>,
    /// Of the OBUs whose trips we claim from it
    #[arg(long, value_name = "HEX", requires = "address")]
    issuer_id: Option<String>,
    /// Its claims port
    #[arg(long, value_name = "HOST:PORT", requires_all = ["issuer_id", "their_trust_file"])]
    address: Option<String>,
    /// Its trust.pem
    #[arg(long, value_name = "FILE", requires = "address")]
    #[serde(skip)]
    their_trust_file: Option<PathBuf>,
    /// Its settlement key; without it we take no claims from it
    #[arg(long, value_name = "HEX")]
    public_key: Option<String>,
    /// The most that it may claim for a trip, in percent of what the OBU signed [default: 100]
    #[arg(long, value_name = "PERCENT")]
    claim_percent: Option<u32>,
    /// The most that it may claim for a trip, as an amount
    #[arg(long, value_name = "AMOUNT")]
    claim_ceiling: Option<String>,
}

impl Parties {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Put { party, client } => {
                let mut body = json!(party);
                body["trust_pem"] =
                    party.their_trust_file.as_deref().map(read_text).transpose()?.into();
                client.put(&["parties", &party.name], &body).await
            }
            Self::List(listing) => {
                listing
                    .show(
                        "parties",
                        &[],
                        &["name", "legal_name", "account", "issuer_id", "address", "claim_percent"],
                    )
                    .await
            }
            Self::Key(client) => {
                let answer = client.api()?.get(&["settlement-key"]).await?;
                client.show_as(&answer, text(&answer, "public_key")?)
            }
        }
    }
}
