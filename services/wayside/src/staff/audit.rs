//! `wayside audit`.

use std::time::Duration;

use anyhow::{Context, ensure};
use clap::{Args, Subcommand};
use reqwest::Method;
use serde::Serialize;
use serde_json::json;
use wayside_admin::audit::Check;
use wayside_runtime::{page::MAX_SIZE, settings::duration};

use super::client::{Client, Listing};

#[derive(Subcommand)]
pub(crate) enum Audit {
    /// List records, newest first
    List {
        #[command(flatten)]
        filter: Filter,
        #[command(flatten)]
        listing: Listing,
    },
    /// Check every record against the one before it and the signed checkpoints
    Verify {
        /// The key that an earlier check has printed. Without it, the server's word is taken for the key
        #[arg(long, value_name = "HEX")]
        public_key: Option<String>,
        /// The `last_signed` that an earlier check has printed. The trail must still lead through it
        #[arg(long, value_name = "RECORD:HASH", value_parser = checkpoint)]
        since: Option<(i64, String)>,
        /// No record younger than this may be missing
        #[arg(long, value_name = "TIME", default_value = "3650d", value_parser = duration)]
        retention: Duration,
        #[command(flatten)]
        client: Client,
    },
}

#[derive(Args, Serialize)]
pub(crate) struct Filter {
    /// Only what this person did
    #[arg(long, value_name = "NAME")]
    person: Option<String>,
    /// Only this operation, such as get_vehicle
    #[arg(long)]
    action: Option<String>,
    /// Only what concerned this vehicle, holder or device
    #[arg(long, value_name = "ID")]
    subject: Option<String>,
}

impl Audit {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::List { filter, listing } => {
                let mut filter = json!(filter);
                filter["newest_first"] = "true".into();
                listing
                    .show_where(
                        "audit/records",
                        &filter,
                        &["id", "at", "person", "action", "path", "outcome", "approver"],
                    )
                    .await
            }
            Self::Verify { public_key, since, retention, client } => {
                let key = public_key
                    .map(|it| hex::decode(it.trim()))
                    .transpose()
                    .context("`--public-key` must be hex")?;
                verify(&client, key.as_deref(), Check::new(retention, since)).await
            }
        }
    }
}

fn checkpoint(text: &str) -> Result<(i64, String), &'static str> {
    text.split_once(':')
        .and_then(|(record, hash)| Some((record.parse().ok()?, hash.into())))
        .ok_or("expected RECORD:HASH")
}

async fn verify(client: &Client, key: Option<&[u8]>, mut check: Check) -> anyhow::Result<()> {
    let api = client.api()?;
    for list in ["checkpoints", "records"] {
        let mut next = Some(String::new());
        while let Some(token) = next {
            let query = [("page_size", MAX_SIZE.to_string()), ("page_token", token)];
            let page = api.send(api.request(Method::GET, &["audit", list]).query(&query)).await?;
            check.page(&page, key).with_context(|| format!("the {list} are malformed"))?;
            next = page["next_page_token"].as_str().map(Into::into);
        }
    }
    let verdict = check.finish();
    client.show(&json!(verdict))?;
    ensure!(
        verdict.intact,
        "the audit trail has been tampered with: {}",
        verdict.findings.join("; ")
    );
    Ok(())
}
