//! Signing in, and `wayside users`.

use clap::Subcommand;
use serde_json::json;
use wayside_runtime::StaffRole;

use super::client::{Client, Listing, read_secret};
use crate::{
    api::{Api, text},
    print,
};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Sign in with a local account, whose password is read from standard input, and print a token
    Login {
        name: String,
        /// Where the REST API is
        #[arg(long, env = "WAYSIDE_URL")]
        url: String,
    },
    /// End all your sessions
    Logout(Client),
    /// Show whose the token is, and their roles
    Whoami(Client),
    /// Add, change and list local accounts
    #[command(subcommand)]
    Users(Users),
}

#[derive(Subcommand)]
pub(crate) enum Users {
    /// Add an account, and print its password
    Add {
        name: String,
        #[arg(long, value_name = "ROLE,...", value_delimiter = ',', required = true)]
        roles: Vec<StaffRole>,
        #[command(flatten)]
        client: Client,
    },
    /// Change an account's roles, or whether it is disabled
    Change {
        name: String,
        /// In place of those that it has
        #[arg(
            long,
            value_name = "ROLE,...",
            value_delimiter = ',',
            required_unless_present = "disabled"
        )]
        roles: Option<Vec<StaffRole>>,
        #[arg(long, value_name = "BOOL")]
        disabled: Option<bool>,
        #[command(flatten)]
        client: Client,
    },
    /// Give an account a new password, which also unlocks it
    ResetPassword {
        name: String,
        #[command(flatten)]
        client: Client,
    },
    /// Change your own password. The old and the new are read from standard input
    ChangePassword(Client),
    /// List accounts
    List(Listing),
}

impl Command {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Login { name, url } => {
                let credentials = json!({ "name": name, "password": password("Password")? });
                print(text(&Api::new(&url, "")?.post(&["sessions"], &credentials).await?, "token")?)
            }
            Self::Logout(client) => client.api()?.delete(&["sessions"]).await,
            Self::Whoami(client) => client.get(&["me"]).await,
            Self::Users(Users::Add { name, roles, client }) => {
                client.post(&["users"], &json!({ "name": name, "roles": roles })).await
            }
            Self::Users(Users::Change { name, roles, disabled, client }) => {
                let before = client.api()?.get(&["users", &name]).await?;
                let roles = roles.map_or_else(|| before["roles"].clone(), |it| json!(it));
                client.put(&["users", &name], &json!({ "roles": roles, "disabled": disabled.or(before["disabled"].as_bool()) })).await
            }
            Self::Users(Users::ResetPassword { name, client }) => {
                client.post(&["users", &name, "password"], &json!({})).await
            }
            Self::Users(Users::ChangePassword(client)) => {
                let passwords = json!({ "password": password("Present password")?, "new_password": password("New password")? });
                client.api()?.put(&["me", "password"], &passwords).await?;
                client.show_as(&json!({}), "It is changed. Sign in again.")
            }
            Self::Users(Users::List(listing)) => {
                listing.show("users", &[], &["name", "roles", "disabled", "locked"]).await
            }
        }
    }
}

fn password(prompt: &str) -> anyhow::Result<String> {
    Ok(read_secret(prompt)?.trim_end_matches(['\r', '\n']).into())
}
