//! The commands that are clients of the REST API.

mod client;
pub(crate) mod output;

use std::path::PathBuf;

use clap::{Args, Subcommand};
use serde::Serialize;
use serde_json::json;

pub(crate) use self::client::read_import;
use self::client::{Client, Listing};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Register and list vehicles
    #[command(subcommand)]
    Vehicles(Vehicles),
    /// Import tariffs and list their sites
    #[command(subcommand)]
    Tariffs(Tariffs),
    /// Admit, list and revoke gateways
    #[command(subcommand)]
    Gateways(Gateways),
    /// List passages
    #[command(subcommand)]
    Passages(Passages),
    /// List charges
    #[command(subcommand)]
    Charges(Charges),
    /// List keys, without their values
    #[command(subcommand)]
    Keys(Keys),
    /// Count the passages and check the ledger
    Summary(Client),
}

#[derive(Subcommand)]
pub(crate) enum Vehicles {
    /// Register a vehicle
    Register {
        #[command(flatten)]
        vehicle: Vehicle,
        #[command(flatten)]
        client: Client,
    },
    /// List vehicles, oldest first
    List(Listing),
}

#[derive(Args, Serialize)]
pub(crate) struct Vehicle {
    /// Its 17-character identification number
    vin: String,
    /// Its number plate
    #[arg(long)]
    plate: Option<String>,
    /// Such as blue or yellow
    #[arg(long, value_name = "COLOUR")]
    plate_colour: Option<String>,
    /// passenger-1 to -4, truck-1 to -6 or special-1 to -6
    #[arg(long, value_name = "CLASS")]
    vehicle_class: Option<String>,
    /// The name of a new holder
    #[arg(long, value_name = "NAME")]
    holder_name: Option<String>,
    /// A holder who is in the register
    #[arg(long, value_name = "ID")]
    holder_id: Option<String>,
}

#[derive(Subcommand)]
pub(crate) enum Tariffs {
    /// Import a table of sites and prices
    Import {
        /// The table, as CSV
        file: PathBuf,
        /// An ISO 4217 code; needed the first time
        #[arg(long, value_name = "CODE")]
        currency: Option<String>,
        /// An IANA zone; needed the first time
        #[arg(long, value_name = "ZONE")]
        time_zone: Option<String>,
        /// When it starts, such as 2027-01-01T00:00:00+08:00; as soon as it may if left out
        #[arg(long, value_name = "TIME")]
        effective_at: Option<String>,
        /// Such as gb18030 or big5, for a file that is not Unicode
        #[arg(long, value_name = "NAME")]
        encoding: Option<String>,
        #[command(flatten)]
        client: Client,
    },
    /// List the sites
    Sites(Listing),
}

#[derive(Subcommand)]
pub(crate) enum Gateways {
    /// Admit a gateway, or admit it again, and print its enrolment token
    Add {
        /// Lower-case letters, digits and hyphens
        name: String,
        /// The sites it serves
        #[arg(long, value_delimiter = ',')]
        sites: Option<Vec<String>>,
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
}

#[derive(Subcommand)]
pub(crate) enum Passages {
    /// List passages, oldest first
    List {
        /// Only those in this state
        #[arg(long, value_parser = ["pending", "charged", "held"])]
        state: Option<String>,
        #[command(flatten)]
        listing: Listing,
    },
}

#[derive(Subcommand)]
pub(crate) enum Charges {
    /// List charges, oldest first
    List {
        /// Only this holder's
        #[arg(long, value_name = "ID")]
        holder_id: Option<String>,
        #[command(flatten)]
        listing: Listing,
    },
}

#[derive(Subcommand)]
pub(crate) enum Keys {
    /// List keys, oldest first
    List(Listing),
}

impl Command {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Vehicles(Vehicles::Register { vehicle, client }) => {
                client.show(&client.api()?.post(&["vehicles"], &json!(vehicle)).await?)
            }
            Self::Vehicles(Vehicles::List(listing)) => {
                listing
                    .show(
                        "vehicles",
                        &[],
                        &["id", "vin", "plate", "vehicle_class", "holder_name", "obu/state"],
                    )
                    .await
            }
            Self::Tariffs(Tariffs::Import {
                file,
                currency,
                time_zone,
                effective_at,
                encoding,
                client,
            }) => {
                let query = [
                    ("currency", currency.as_deref()),
                    ("time_zone", time_zone.as_deref()),
                    ("effective_at", effective_at.as_deref()),
                    ("encoding", encoding.as_deref()),
                ];
                client.show(&client.api()?.import_tariff(read_import(&file)?, &query).await?)
            }
            Self::Tariffs(Tariffs::Sites(listing)) => {
                listing
                    .show(
                        "sites",
                        &[],
                        &["site", "station_id", "road", "direction", "from", "to", "gateways"],
                    )
                    .await
            }
            Self::Gateways(Gateways::Add { name, sites, client }) => client.show(
                &client
                    .api()?
                    .post(&["gateways"], &json!({ "name": name, "sites": sites }))
                    .await?,
            ),
            Self::Gateways(Gateways::Revoke { name, client }) => {
                client.api()?.post(&["gateways", &name, "revoke"], &json!({})).await?;
                client.show(&json!({ "name": name, "state": "revoked" }))
            }
            Self::Gateways(Gateways::List(listing)) => {
                listing.show("gateways", &[], &["name", "state", "certificate_expires_at"]).await
            }
            Self::Passages(Passages::List { state, listing }) => {
                let columns = [
                    "id",
                    "passed_at",
                    "site",
                    "contract_serial",
                    "amount",
                    "state",
                    "hold_reason",
                ];
                listing.show("passages", &[("state", state.as_deref())], &columns).await
            }
            Self::Charges(Charges::List { holder_id, listing }) => {
                let columns = ["id", "passed_at", "site", "holder_id", "amount", "currency"];
                listing.show("charges", &[("holder_id", holder_id.as_deref())], &columns).await
            }
            Self::Keys(Keys::List(listing)) => {
                listing
                    .show("keys", &[], &["owner", "purpose", "version", "state", "check_value"])
                    .await
            }
            Self::Summary(client) => client.show(&client.api()?.get(&["summary"]).await?),
        }
    }
}
