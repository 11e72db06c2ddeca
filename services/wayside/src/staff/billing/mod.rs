//! From a trip to its settlement. A command serializes to the body or the filter of its request.

mod accounts;
mod holds;
mod ledger;
mod parties;
mod settlement;
mod trips;

use clap::{Args, Subcommand};
use serde::Serialize;

use super::{
    client::{Client, Listing, Server, read_text},
    output,
};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// List trips, and charge those that are under way
    #[command(subcommand)]
    Trips(trips::Trips),
    /// Say why a charge or a trip costs what it does
    Explain(trips::Explain),
    /// List and decide what is held or disputed
    #[command(subcommand)]
    Holds(holds::Holds),
    /// Holders' terms, payments and statements
    #[command(subcommand)]
    Accounts(accounts::Accounts),
    /// List, export and verify the ledger
    #[command(subcommand)]
    Ledger(ledger::Ledger),
    /// Other road operators and issuers
    #[command(subcommand)]
    Parties(parties::Parties),
    /// Close days, and get and check what they owe
    #[command(subcommand)]
    Settlement(settlement::Settlement),
}

impl Command {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Trips(command) => command.run().await,
            Self::Explain(command) => command.run().await,
            Self::Holds(command) => command.run().await,
            Self::Accounts(command) => command.run().await,
            Self::Ledger(command) => command.run().await,
            Self::Parties(command) => command.run().await,
            Self::Settlement(command) => command.run().await,
        }
    }
}

#[derive(Args, Serialize)]
pub(crate) struct Posted {
    /// The first day of posting
    #[arg(long, value_name = "DATE")]
    from: Option<String>,
    /// The last day of posting
    #[arg(long, value_name = "DATE")]
    thru: Option<String>,
}
