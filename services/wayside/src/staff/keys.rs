//! `wayside keys`.

use clap::Subcommand;
use serde_json::json;

use super::client::{Client, Listing, read_secret};

#[derive(Subcommand)]
pub(crate) enum Keys {
    /// List keys without their values, oldest first
    List(Listing),
    /// Store the key that a batch of blank OBUs comes with, read as 32 hex digits from standard input
    ImportTransport {
        /// A name for the batch
        name: String,
        #[command(flatten)]
        client: Client,
    },
    /// Make a new generation of an issuer's master keys
    Rotate {
        /// The issuer's id
        issuer: String,
        /// The version to make: one more than the active one
        version: u8,
        #[command(flatten)]
        client: Client,
    },
}

impl Keys {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::List(listing) => {
                listing
                    .show("keys", &[], &["owner", "purpose", "version", "state", "check_value"])
                    .await
            }
            Self::ImportTransport { name, client } => {
                let value = read_secret("The key, as 32 hex digits")?;
                client.put(&["transport-keys", &name], &json!({ "value": value.trim() })).await
            }
            Self::Rotate { issuer, version, client } => {
                let route = ["issuers", &issuer, "key-versions", &version.to_string()];
                client.api()?.put(&route, &json!({})).await?;
                client.show(&json!({ "issuer_id": issuer, "key_version": version }))
            }
        }
    }
}
