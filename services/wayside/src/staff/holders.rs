//! `wayside holders`.

use clap::Subcommand;
use serde_json::{Value, json};

use super::client::{Client, Listing, Server};

#[derive(Subcommand)]
pub(crate) enum Holders {
    /// Show a holder
    Show {
        id: String,
        #[command(flatten)]
        client: Client,
    },
    /// List each state of each vehicle while this holder had it
    Holdings {
        id: uuid::Uuid,
        #[command(flatten)]
        listing: Listing,
    },
    /// Correct a holder's name
    Rename {
        id: String,
        name: String,
        #[command(flatten)]
        client: Client,
    },
    /// Print all that is known of a holder, as JSON
    Export {
        id: String,
        #[command(flatten)]
        server: Server,
    },
    /// Erase the name and movements of a holder who has no vehicle and owes nothing. It cannot be undone
    Erase {
        id: String,
        #[command(flatten)]
        client: Client,
    },
}

impl Holders {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Show { id, client } => client.get(&["holders", &id]).await,
            Self::Holdings { id, listing } => {
                let columns = ["vehicle_id", "vin", "plate", "status", "effective_at", "until"];
                listing.show(&format!("holders/{id}/holdings"), &[], &columns).await
            }
            Self::Rename { id, name, client } => {
                client.put(&["holders", &id], &json!({ "name": name })).await
            }
            Self::Export { id, server } => {
                server.download(&["holders", &id, "export"], &Value::Null).await
            }
            Self::Erase { id, client } => client.post(&["holders", &id, "erase"], &json!({})).await,
        }
    }
}
