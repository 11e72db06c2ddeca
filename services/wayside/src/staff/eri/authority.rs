use anyhow::ensure;
use clap::Subcommand;
use serde::Serialize;
use serde_json::{Value, json};

use super::Client;
use crate::{
    api::{Api, text},
    staff::output::table,
};

#[derive(Subcommand, Serialize)]
#[serde(untagged)]
pub(crate) enum Authority {
    /// Give the authority its id, for good, and its first keys
    Establish {
        /// A country and a number, such as NO-1
        id: String,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// Show its keys, and how many tags have each
    Show(#[serde(skip)] Client),
    /// Make its next key. A signing key is used once it has a certificate
    AddKey {
        #[arg(value_parser = ["signing", "encipherment"])]
        purpose: String,
        /// One more than the newest
        key_id: u32,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
}

impl Authority {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let body = json!(self);
        let (Self::Establish { client, .. } | Self::Show(client) | Self::AddKey { client, .. }) =
            &self;
        let api = client.api()?;
        let authority = match &self {
            Self::Establish { .. } => api.put(&["eri", "authority"], &body).await?,
            Self::Show(_) => api.get(&["eri", "authority"]).await?,
            Self::AddKey { .. } => api.post(&["eri", "authority", "keys"], &body).await?,
        };
        let mut keys = Vec::new();
        for purpose in ["signing", "encipherment"] {
            for mut key in
                authority[format!("{purpose}_keys")].as_array().into_iter().flatten().cloned()
            {
                (key["authority"], key["purpose"]) = (authority["id"].clone(), purpose.into());
                keys.push(key);
            }
        }
        client.show_as(
            &authority,
            &table(&keys, &["authority", "purpose", "key_id", "certified", "tags", "public_key"]),
        )
    }
}

/// Each step is skipped if it has been done.
pub(crate) async fn set_up(api: &Api, id: &str) -> anyhow::Result<Value> {
    let authority = api.put(&["eri", "authority"], &json!({ "id": id })).await?;
    let (id, key) = (text(&authority, "id")?, &authority["signing_keys"][0]["public_key"]);
    let top_level = match api.list("eri/top-level-keys", &[], 2).await?.as_slice() {
        [] => api.post(&["eri", "top-level-keys"], &json!({ "key_id": 1, "entity": id })).await?,
        [first, others @ ..] => {
            let is_simple = others.is_empty() && first["offline"] == false;
            ensure!(
                is_simple,
                "there are several top-level keys or an offline one: use `wayside eri certificates issue`"
            );
            first.clone()
        }
    };
    let role = "registration_authority";
    let filter = [("entity", Some(id)), ("role", Some(role)), ("state", Some("valid"))];
    let valid = api.list("eri/certificates", &filter, usize::MAX).await?;
    let certificate = match valid.into_iter().find(|it| it["public_key"] == *key) {
        Some(certificate) => certificate,
        None => {
            api.post(
                &["eri", "certificates"],
                &json!({ "entity": id, "role": role, "public_key": key }),
            )
            .await?
        }
    };
    Ok(json!({
        "authority": id,
        "top_level_key_id": top_level["key_id"],
        "top_level_key": top_level["public_key"],
        "certificate_id": certificate["id"],
        "valid_thru": certificate["valid_thru"],
    }))
}
