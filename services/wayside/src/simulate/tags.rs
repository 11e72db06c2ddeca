//! Test tags, from the factory to the desk.

use anyhow::{Context, bail};
use serde_json::json;
use wayside_eri::{ErtNumber, crypto::PrivateKey};
use wayside_simulator::{Level, Model, Radio, Reception, Tag};

use super::traffic::{DWELL, TRIES_AT_THE_DESK};
use crate::api::{Api, text};

pub(super) struct TagDesk {
    pub(super) radio: Radio,
    pub(super) is_proximity: bool,
}

/// One that signs and enciphers, made with the scheme's first top-level key.
pub(crate) async fn blank_tag(api: &Api) -> anyhow::Result<Tag> {
    let key = api.list("eri/top-level-keys", &[], 1).await?.pop();
    let key = key.context("tags are made with a top-level key: run `wayside eri setup` first")?;
    let top_level =
        (serde_json::from_value(key["key_id"].clone())?, text(&key, "public_key")?.parse()?);
    let number = ErtNumber(rand::random_range(1 << 40..1 << 47));
    Ok(Tag::blank(Model::new(Level::Both), number, top_level, PrivateKey::generate()?))
}

impl TagDesk {
    /// An order that fails is cancelled, or it would take the next blank.
    pub(super) async fn issue(&self, api: &Api, id: &str, tag: &mut Tag) -> anyhow::Result<()> {
        let mut failure = None;
        for _ in 0..TRIES_AT_THE_DESK {
            self.visit(tag).await;
            let order = api.get(&["eri", "tags", id]).await?;
            if order["job"]["state"] == "done" {
                return Ok(());
            }
            failure = order["job"]["failure"].as_str().map(String::from);
        }
        api.post(&["eri", "tags", id, "retire"], &json!({ "state": "cancelled" })).await?;
        let unknown = "is a gateway with this desk running, under the name `--gateway`, and has it no older order?";
        bail!("the desk did not write the tag: {}", failure.as_deref().unwrap_or(unknown))
    }

    pub(super) async fn visit(&self, tag: &mut Tag) {
        match self.is_proximity {
            true => self.radio.present(tag, DWELL, |_| Reception::Heard).await,
            false => self.radio.pass_tag(tag, DWELL, |_| Reception::Heard).await,
        };
    }
}
