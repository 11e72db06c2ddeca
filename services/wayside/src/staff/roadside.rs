//! `wayside gateways`, `deny-list` and `events`.

use clap::{Args, Subcommand};
use serde_json::json;

use super::client::{Client, Listing};

#[derive(Subcommand)]
pub(crate) enum Gateways {
    /// Admit a gateway, or admit it again, and print its enrolment token
    Add {
        /// Lower-case letters, digits and hyphens
        name: String,
        /// The sites it serves
        #[arg(long, value_delimiter = ',')]
        sites: Option<Vec<String>>,
        /// It is a relay in a vehicle, which may do nothing but bring a tag to its job
        #[arg(long, conflicts_with = "sites")]
        relay: bool,
        #[command(flatten)]
        client: Client,
    },
    /// Replace the sites that a gateway serves
    Assign {
        /// The gateway's name
        name: String,
        /// The sites it serves from now on
        #[arg(long, value_delimiter = ',', num_args = 0.., required = true)]
        sites: Vec<String>,
        #[command(flatten)]
        client: Client,
    },
    /// Revoke a gateway's certificates and token
    Revoke {
        /// The gateway's name
        name: String,
        #[command(flatten)]
        client: Client,
    },
    /// List gateways by name
    List(Listing),
    /// Show how every gateway is, or all about one
    Health {
        /// The gateway's name
        name: Option<String>,
        #[command(flatten)]
        listing: Listing,
    },
}

#[derive(Subcommand)]
pub(crate) enum DenyList {
    /// Have lanes turn these OBUs away
    Add(Obus),
    /// Let these OBUs pass again
    Lift(Obus),
    /// List the denied OBUs
    List(Listing),
}

#[derive(Args)]
pub(crate) struct Obus {
    /// Up to 10,000 ids, each as ISSUER-SERIAL
    #[arg(required = true)]
    obus: Vec<String>,
    #[command(flatten)]
    client: Client,
}

#[derive(Subcommand)]
pub(crate) enum Events {
    /// List events, oldest first
    List {
        /// Only this kind, such as tampered or denied
        #[arg(long)]
        kind: Option<String>,
        /// Only this OBU's
        #[arg(long, value_name = "ID")]
        obu: Option<String>,
        #[command(flatten)]
        listing: Listing,
    },
}

impl Gateways {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Add { name, sites, relay, client } => {
                client
                    .post(&["gateways"], &json!({ "name": name, "sites": sites, "relay": relay }))
                    .await
            }
            Self::Assign { name, sites, client } => {
                client
                    .api()?
                    .put(&["gateways", &name, "sites"], &json!({ "sites": sites }))
                    .await?;
                client.show(&json!({ "name": name, "sites": sites }))
            }
            Self::Revoke { name, client } => {
                client.api()?.post(&["gateways", &name, "revoke"], &json!({})).await?;
                client.show(&json!({ "name": name, "state": "revoked" }))
            }
            Self::List(listing) => {
                listing.show("gateways", &[], &["name", "state", "certificate_expires_at"]).await
            }
            Self::Health { name: Some(name), listing: Listing { client, .. } } => {
                client.show(&client.api()?.get(&["gateways", &name, "health"]).await?)
            }
            Self::Health { name: None, listing } => {
                let columns = [
                    "gateway",
                    "last_contact_at",
                    "spool_depth",
                    "passages_missing",
                    "clock_offset_ms",
                    "alarms/kind",
                ];
                listing.show("gateway-health", &[], &columns).await
            }
        }
    }
}

impl DenyList {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let (field, Obus { obus, client }) = match self {
            Self::Add(obus) => ("deny", obus),
            Self::Lift(obus) => ("lift", obus),
            Self::List(listing) => {
                return listing.show("deny-list", &[], &["obu_id", "causes", "denied_at"]).await;
            }
        };
        client.show(&client.api()?.post(&["deny-list"], &json!({ field: obus })).await?)
    }
}

impl Events {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let Self::List { kind, obu, listing } = self;
        let filter = [("kind", kind.as_deref()), ("obu", obu.as_deref())];
        listing
            .show("events", &filter, &["id", "occurred_at", "site", "kind", "obu_id", "detail"])
            .await
    }
}
