//! What the maker of an ITS unit or a prepaid card does, for simulated ones.

use serde_json::json;
use wayside_rc004::{
    Wire,
    secure::{Identity, PrivateKey},
};

use crate::api::{Api, text};

/// Makes a key, and has the scheme certify it. `kind` is `unit` or `card`.
pub async fn certified(api: &Api, kind: &str, serial: &str) -> anyhow::Result<Identity> {
    let key = PrivateKey::generate()?;
    let answer = api
        .post(
            &["its-credentials"],
            &json!({ "kind": kind, "serial": serial, "public_key": key.public_key() }),
        )
        .await?;
    let bytes = |field| anyhow::Ok(hex::decode(text(&answer, field)?)?);
    Ok(Identity {
        key,
        credential: Wire::decode(&bytes("credential")?)?,
        root: Wire::decode(&bytes("root_key")?)?,
    })
}
