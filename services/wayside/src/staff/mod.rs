//! The commands that are clients of the REST API.

mod billing;
mod client;
mod devices;
pub(crate) mod eri;
mod keys;
pub(crate) mod output;
mod roadside;
mod tariffs;

use clap::{Args, Subcommand};
use serde::Serialize;
use serde_json::json;

pub(crate) use self::client::{read_import, read_text};
use self::{
    client::{Client, Listing},
    devices::Devices,
    keys::Keys,
    roadside::{DenyList, Events, Gateways},
    tariffs::Tariffs,
};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Register and list vehicles
    #[command(subcommand)]
    Vehicles(Vehicles),
    /// Order OBUs and work on them
    #[command(subcommand)]
    Devices(Devices),
    /// Certify, write and read ERI tags
    #[command(subcommand)]
    Eri(eri::Command),
    /// Try, publish and list tariffs
    #[command(subcommand)]
    Tariffs(Tariffs),
    /// Admit and revoke gateways, and see how they are
    #[command(subcommand)]
    Gateways(Gateways),
    /// Change and list the OBUs that lanes turn away
    #[command(subcommand)]
    DenyList(DenyList),
    /// List why lanes turned vehicles away
    #[command(subcommand)]
    Events(Events),
    /// List passages
    #[command(subcommand)]
    Passages(Passages),
    /// List charges
    #[command(subcommand)]
    Charges(Charges),
    #[command(flatten)]
    Billing(billing::Command),
    /// Import, rotate and list keys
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
    /// Record a sale. The vehicle's OBU bills the new holder from then on
    ChangeHolder {
        /// The vehicle's id
        id: String,
        /// The name of a new holder
        #[arg(long, value_name = "NAME", required_unless_present = "holder_id")]
        holder_name: Option<String>,
        /// A holder who is in the register
        #[arg(long, value_name = "ID")]
        holder_id: Option<String>,
        /// When it was sold, such as 2027-01-01T12:00:00+08:00; now if left out
        #[arg(long, value_name = "TIME")]
        effective_at: Option<String>,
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
pub(crate) enum Passages {
    /// List passages, oldest first
    List {
        /// Only those in this state
        #[arg(long, value_parser = ["pending", "charged", "held", "joined", "written_off"])]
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
                        &[
                            "id",
                            "vin",
                            "plate",
                            "vehicle_class",
                            "holder_id",
                            "holder_name",
                            "obu/state",
                        ],
                    )
                    .await
            }
            Self::Vehicles(Vehicles::ChangeHolder {
                id,
                holder_name,
                holder_id,
                effective_at,
                client,
            }) => {
                let sale = json!({ "holder_name": holder_name, "holder_id": holder_id, "effective_at": effective_at });
                client.post(&["vehicles", &id, "holder"], &sale).await
            }
            Self::Tariffs(command) => command.run().await,
            Self::Billing(command) => command.run().await,
            Self::Devices(command) => command.run().await,
            Self::Eri(command) => command.run().await,
            Self::Gateways(command) => command.run().await,
            Self::DenyList(command) => command.run().await,
            Self::Events(command) => command.run().await,
            Self::Passages(Passages::List { state, listing }) => {
                let columns = [
                    "id",
                    "passed_at",
                    "site",
                    "stage",
                    "contract_serial",
                    "amount",
                    "state",
                    "hold_reason",
                    "trip_id",
                ];
                listing.show("passages", &[("state", state.as_deref())], &columns).await
            }
            Self::Charges(Charges::List { holder_id, listing }) => {
                let columns = [
                    "id",
                    "kind",
                    "trip_id",
                    "passed_at",
                    "site",
                    "holder_id",
                    "amount",
                    "currency",
                ];
                listing.show("charges", &[("holder_id", holder_id.as_deref())], &columns).await
            }
            Self::Keys(command) => command.run().await,
            Self::Summary(client) => client.show(&client.api()?.get(&["summary"]).await?),
        }
    }
}
