use std::path::PathBuf;

use anyhow::Context;
use clap::{Args, Subcommand};
use reqwest::Method;
use serde::Serialize;
use serde_json::{Value, json};

use super::{
    client::{Client, Listing, pairs, read_import, read_text},
    output,
};
use crate::api::text;

#[derive(Subcommand, Serialize)]
#[serde(untagged)]
pub(crate) enum Tariffs {
    /// Publish a table of sites and prices, with its rules
    Import {
        #[command(flatten)]
        #[serde(flatten)]
        files: Files,
        /// An ISO 4217 code; needed the first time
        #[arg(long, value_name = "CODE")]
        currency: Option<String>,
        /// An IANA zone; needed the first time
        #[arg(long, value_name = "ZONE")]
        time_zone: Option<String>,
        /// When it starts, such as 2027-01-01T00:00:00+08:00; as soon as it may if left out
        #[arg(long, value_name = "TIME")]
        effective_at: Option<String>,
        /// A version that was wrong. Its trips are rated again, and only differences are charged
        #[arg(long, value_name = "VERSION", value_parser = clap::value_parser!(u32).range(1..))]
        corrects: Option<u32>,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// Show who would have paid more or less under a tariff. Nothing is published
    Replay {
        #[command(flatten)]
        #[serde(flatten)]
        files: Files,
        /// The first day; six days before the last if left out
        #[arg(long, value_name = "DATE")]
        from: Option<String>,
        /// The last day; today if left out
        #[arg(long, value_name = "DATE")]
        thru: Option<String>,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// List the versions
    List(#[serde(skip)] Listing),
    /// Print a version's rules
    Rules {
        version: u32,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// List the sites
    Sites {
        /// As this version has them, with their prices
        version: Option<u32>,
        /// Only the exits from this site, with their fares
        #[arg(long, value_name = "SITE", requires = "version")]
        entry: Option<String>,
        #[command(flatten)]
        #[serde(skip)]
        listing: Listing,
    },
    /// Say whether a site's passages are charged when their TAC cannot be checked
    TrustRsu {
        /// The site's name
        site: String,
        /// true or false
        #[arg(action = clap::ArgAction::Set)]
        trusted: bool,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
}

#[derive(Args, Serialize)]
pub(crate) struct Files {
    /// The table, as CSV or xlsx
    #[serde(skip)]
    file: PathBuf,
    /// A file of rules, in TOML; those of the tariff before if left out
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    rules: Option<PathBuf>,
    /// Such as gb18030 or big5, if the table's is not found by itself
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
}

impl Files {
    async fn send(
        &self,
        client: &Client,
        route: &[&str],
        mut query: Value,
    ) -> anyhow::Result<Value> {
        query["rules"] = self.rules.as_deref().map(read_text).transpose()?.into();
        let api = client.api()?;
        api.send(
            api.request(Method::POST, route).query(&pairs(&query)).body(read_import(&self.file)?),
        )
        .await
    }
}

impl Tariffs {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let mut query = json!(self);
        match self {
            Self::Import { files, corrects, client, .. } => {
                query["corrects"] = corrects.map(|it| it.to_string()).into();
                client.show(&files.send(&client, &["tariffs"], query).await?)
            }
            Self::Replay { files, client, .. } => {
                let replay = files.send(&client, &["tariffs", "replay"], query).await?;
                let columns = ["holder_id", "amount_now", "amount_new"];
                client.show_as(
                    &replay,
                    &output::with_tables(&replay, &[("more", &columns), ("less", &columns)]),
                )
            }
            Self::List(listing) => {
                listing
                    .show("tariffs", &[], &["version", "effective_at", "published_at", "corrects"])
                    .await
            }
            Self::Rules { version, client } => {
                let all = client.api()?.list("tariffs", &[], usize::MAX).await?;
                let tariff = all.iter().find(|it| it["version"] == version);
                let tariff = tariff.with_context(|| format!("there is no tariff {version}"))?;
                client.show_as(tariff, text(tariff, "rules")?.trim_end())
            }
            Self::Sites { version: None, listing, .. } => {
                let columns = [
                    "site",
                    "station_id",
                    "kind",
                    "operator",
                    "road",
                    "direction",
                    "from",
                    "to",
                    "gateways",
                ];
                listing.show("sites", &[], &columns).await
            }
            Self::Sites { version: Some(version), entry, listing } => {
                let columns = [
                    "site",
                    "kind",
                    "operator",
                    "from",
                    "to",
                    "has_ramp",
                    "length_m",
                    "prices/class",
                    "prices/amount",
                    "entries",
                ];
                listing
                    .show(
                        &format!("tariffs/{version}/sites"),
                        &[("entry", entry.as_deref())],
                        &columns,
                    )
                    .await
            }
            Self::TrustRsu { site, trusted, client } => {
                client
                    .api()?
                    .put(&["sites", &site, "trust"], &json!({ "trusts_rsu": trusted }))
                    .await?;
                client.show(&json!({ "site": site, "trusts_rsu": trusted }))
            }
        }
    }
}
