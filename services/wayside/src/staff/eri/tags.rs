use clap::Subcommand;
use serde::Serialize;
use serde_json::json;

use super::{Client, Listing, read_secret};

const KINDS: [&str; 11] = [
    "update_data",
    "grant_reader",
    "revoke_reader",
    "check",
    "rotate_keys",
    "reset_pin",
    "withdraw",
    "holder_read",
    "holder_history",
    "holder_grant",
    "holder_revoke",
];

#[derive(Subcommand, Serialize)]
#[serde(untagged)]
pub(crate) enum Tags {
    /// Order a tag for a vehicle. The next blank at the desk becomes it
    Order {
        /// The vehicle's id in the register
        vehicle_id: String,
        /// The gateway that has the desk
        #[arg(long, value_name = "NAME")]
        desk: String,
        /// The vehicle has a tag that another authority commissioned
        #[arg(long)]
        take_over: bool,
        /// End the vehicle's present tag once this one is commissioned
        #[arg(long)]
        replace: bool,
        /// Leave its encipherment off, if policy allows
        #[arg(long)]
        cleartext: bool,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// Show a tag and its last job
    Show {
        id: String,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// Print the tag's PIN for its holder. This works once
    Pin {
        id: String,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// End a tag or an order in the register, without the tag
    Retire {
        id: String,
        #[arg(value_parser = ["exported", "lost", "cancelled"])]
        state: String,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// List tags, oldest first
    List {
        /// Only this vehicle's
        #[arg(long, value_name = "ID")]
        vehicle_id: Option<String>,
        #[command(flatten)]
        #[serde(skip)]
        listing: Listing,
    },
}

#[derive(Subcommand, Serialize)]
#[serde(untagged)]
pub(crate) enum Jobs {
    /// Order a job, to be done when the tag is next at the desk. A holder's job reads the PIN from standard input
    Order {
        tag_id: String,
        #[arg(value_parser = KINDS)]
        kind: String,
        /// The gateway that has the desk, or the vehicle's relay
        #[arg(long, value_name = "NAME")]
        desk: String,
        /// For update_data: a new number plate
        #[arg(long)]
        plate: Option<String>,
        /// For update_data: a new colour
        #[arg(long, value_name = "COLOUR")]
        plate_colour: Option<String>,
        /// For update_data: a new class
        #[arg(long, value_name = "CLASS")]
        vehicle_class: Option<String>,
        /// Who is granted or revoked; a holder who names nobody revokes all
        #[arg(long, value_name = "ENTITY")]
        reader: Option<String>,
        /// For a grant: the id by which that reader knows its certified key
        #[arg(long, value_name = "ID")]
        reader_key_id: Option<u32>,
        /// For rotate_keys and reset_pin: lower the tag's security flags
        #[arg(long)]
        reset_flags: bool,
        /// For holder_read: the challenge of whoever is to check the answer
        #[arg(long, value_name = "NUMBER")]
        challenge: Option<u32>,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// Show a job, and what it read from the tag
    Show {
        id: u64,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
}

impl Tags {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let body = json!(self);
        match self {
            Self::Order { client, desk, .. } => {
                client.post(&["eri", "tags"], &body).await?;
                client.warn_unless_admitted(&[desk]).await
            }
            Self::Show { id, client } => client.get(&["eri", "tags", &id]).await,
            Self::Pin { id, client } => {
                let answer = client.api()?.post(&["eri", "tags", &id, "pin"], &body).await?;
                client.show_as(&answer, crate::api::text(&answer, "pin")?)
            }
            Self::Retire { id, client, .. } => {
                client.post(&["eri", "tags", &id, "retire"], &body).await
            }
            Self::List { listing, .. } => {
                let columns =
                    ["id", "vehicle_id", "state", "form", "data_current", "job/kind", "job/state"];
                listing.show_where("eri/tags", &body, &columns).await
            }
        }
    }
}

impl Jobs {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let mut body = json!(self);
        match self {
            Self::Order { tag_id, kind, desk, client, .. } => {
                if kind.starts_with("holder_") {
                    body["pin"] = read_secret("The holder's PIN")?.trim().into();
                }
                client.post(&["eri", "tags", &tag_id, "jobs"], &body).await?;
                client.warn_unless_admitted(&[desk]).await
            }
            Self::Show { id, client } => client.get(&["eri", "jobs", &id.to_string()]).await,
        }
    }
}
