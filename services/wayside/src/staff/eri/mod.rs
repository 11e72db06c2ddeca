//! `wayside eri`. A command serializes to the body or the filter of its request.

mod authority;
mod certificates;
mod cooperation;
mod reads;
mod roadside;
mod tags;

use clap::Subcommand;

pub(crate) use self::authority::set_up;
use super::client::{Client, Listing, read_import, read_secret};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Make all that a new authority needs to issue tags, under a top-level key that key management holds
    Setup {
        /// The authority's id, such as NO-1
        id: String,
        #[command(flatten)]
        client: Client,
    },
    /// Add and list the keys that tags are made with
    #[command(subcommand)]
    TopLevelKeys(certificates::TopLevelKeys),
    /// Issue, find, renew and revoke certificates
    #[command(subcommand)]
    Certificates(certificates::Certificates),
    /// The registration authority's own id and keys
    #[command(subcommand)]
    Authority(authority::Authority),
    /// Order, show and retire tags
    #[command(subcommand)]
    Tags(tags::Tags),
    /// Order work on a tag, and see how it went
    #[command(subcommand)]
    Jobs(tags::Jobs),
    /// List roadside reads, and prove one
    #[command(subcommand)]
    Reads(reads::Reads),
    /// List what reads and desks have found wrong
    #[command(subcommand)]
    Alerts(reads::Alerts),
    /// The sites at which tags are read
    #[command(subcommand)]
    Sites(roadside::Sites),
    /// The sections over which speed is averaged
    #[command(subcommand)]
    Sections(roadside::Sections),
    /// The vehicles whose reads raise an alert
    #[command(subcommand)]
    Wanted(roadside::Wanted),
    /// Agreements with other authorities, and what was asked under them
    #[command(subcommand)]
    Agreements(cooperation::Agreements),
}

impl Command {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Setup { id, client } => client.show(&set_up(&client.api()?, &id).await?),
            Self::TopLevelKeys(command) => command.run().await,
            Self::Certificates(command) => command.run().await,
            Self::Authority(command) => command.run().await,
            Self::Tags(command) => command.run().await,
            Self::Jobs(command) => command.run().await,
            Self::Reads(command) => command.run().await,
            Self::Alerts(command) => command.run().await,
            Self::Sites(command) => command.run().await,
            Self::Sections(command) => command.run().await,
            Self::Wanted(command) => command.run().await,
            Self::Agreements(command) => command.run().await,
        }
    }
}
