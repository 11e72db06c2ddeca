use clap::Subcommand;
use serde::Serialize;
use serde_json::json;

use super::{Client, Listing};

#[derive(Subcommand, Serialize)]
#[serde(untagged)]
pub(crate) enum Sites {
    /// Make a site, or replace all that is set for it
    Put {
        /// As the gateway's `tag_readers` name it
        site: String,
        /// The gateways that may upload its reads
        #[arg(long, value_name = "NAME", value_delimiter = ',', num_args = 0.., required = true)]
        gateways: Vec<String>,
        /// Without a position, no travel from or to it is judged
        #[arg(long, value_name = "DEGREES", allow_negative_numbers = true, value_parser = degrees)]
        latitude: Option<f64>,
        #[arg(long, value_name = "DEGREES", allow_negative_numbers = true, value_parser = degrees)]
        longitude: Option<f64>,
        /// Make it a restricted lane for these classes
        #[arg(long, value_name = "CLASS", value_delimiter = ',')]
        permitted_classes: Vec<String>,
        /// Ask foreign authorities to open its reads, for this purpose
        #[arg(long)]
        purpose: Option<String>,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// List sites by name
    List(#[serde(skip)] Listing),
}

#[derive(Subcommand, Serialize)]
#[serde(untagged)]
pub(crate) enum Sections {
    /// Make or replace a section
    Put {
        name: String,
        #[arg(long, value_name = "SITE")]
        entry_site: String,
        #[arg(long, value_name = "SITE")]
        exit_site: String,
        /// Of the shortest way between them
        #[arg(long, value_name = "METRES")]
        length_m: u32,
        /// An average above this raises an alert, so include any tolerance
        #[arg(long, value_name = "KMH")]
        limit_kmh: u32,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// Stop measuring over a section
    Delete {
        name: String,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// List sections by name
    List(#[serde(skip)] Listing),
}

#[derive(Subcommand, Serialize)]
#[serde(untagged)]
pub(crate) enum Wanted {
    /// Put a vehicle on the list
    Add {
        /// A VIN or AUTHORITY/ID, of any country
        vehicle: String,
        #[arg(long)]
        reason: String,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// Take a vehicle off the list
    Remove {
        /// The id of its entry
        id: u64,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// List the wanted vehicles, oldest first
    List(#[serde(skip)] Listing),
}

/// JSON would turn what is not a number into null.
fn degrees(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|it: &f64| it.is_finite()).ok_or("must be a number")
}

impl Sites {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        match &self {
            Self::Put { site, gateways, client, .. } => {
                client.put(&["eri", "sites", site], &json!(self)).await?;
                client.warn_unless_admitted(gateways).await
            }
            Self::List(listing) => {
                let columns =
                    ["site", "gateways", "latitude", "longitude", "permitted_classes", "purpose"];
                listing.show("eri/sites", &[], &columns).await
            }
        }
    }
}

impl Sections {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        match &self {
            Self::Put { name, client, .. } => {
                client.put(&["eri", "sections", name], &json!(self)).await
            }
            Self::Delete { name, client } => {
                client.api()?.delete(&["eri", "sections", name]).await?;
                client.show(&json!({ "name": name, "state": "deleted" }))
            }
            Self::List(listing) => {
                listing
                    .show(
                        "eri/sections",
                        &[],
                        &["name", "entry_site", "exit_site", "length_m", "limit_kmh"],
                    )
                    .await
            }
        }
    }
}

impl Wanted {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        match &self {
            Self::Add { client, .. } => client.post(&["eri", "wanted"], &json!(self)).await,
            Self::Remove { id, client } => {
                client.api()?.delete(&["eri", "wanted", &id.to_string()]).await?;
                client.show(&json!({ "id": id, "state": "removed" }))
            }
            Self::List(listing) => {
                listing.show("eri/wanted", &[], &["id", "vehicle", "since", "reason"]).await
            }
        }
    }
}
