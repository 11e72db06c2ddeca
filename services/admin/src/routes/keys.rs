use axum::{Json, http::StatusCode};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wayside_etc::IssuerId;
use wayside_proto::key_management::v1 as wire;

use super::{Body, Path, Query, State};
use crate::{
    problem::{Problem, Result},
    view::{List, PageQuery, instant, present, text, variant},
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TransportKey {
    value: String,
}

#[derive(Serialize)]
pub(super) struct Key {
    owner: String,
    purpose: String,
    version: u32,
    state: Option<String>,
    check_value: Option<String>,
    created_at: Option<Timestamp>,
}

pub(super) async fn list(services: State, query: Query<PageQuery>) -> Result<Json<List<Key>>> {
    let answer = services
        .keys()
        .list_keys(wire::ListKeysRequest { page: query?.0.into() })
        .await?
        .into_inner();
    Ok(List::new(answer.keys, answer.next_page_token))
}

pub(super) async fn import_transport_key(
    services: State,
    name: Path<String>,
    body: Body<TransportKey>,
) -> Result<Json<Key>> {
    let value = hex::decode(body?.0.value)
        .map_err(|_| Problem::invalid("value", "must be 32 hex digits"))?;
    let answer = services
        .keys()
        .import_transport_key(wire::ImportTransportKeyRequest { name: name?.0, value })
        .await?;
    Ok(Json(present(answer.into_inner().key)?.into()))
}

pub(super) async fn rotate(services: State, path: Path<(String, u32)>) -> Result<StatusCode> {
    let (issuer, key_version) = path?.0;
    let IssuerId(issuer) =
        issuer.parse().map_err(|problem| Problem::invalid("issuer_id", problem))?;
    services
        .keys()
        .rotate_issuer_keys(wire::RotateIssuerKeysRequest {
            issuer_id: issuer.to_vec(),
            key_version,
        })
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

impl From<wire::Key> for Key {
    fn from(key: wire::Key) -> Self {
        Self {
            state: variant(key.state().as_str_name()),
            owner: key.owner,
            purpose: key.purpose,
            version: key.version,
            check_value: text(hex::encode_upper(key.check_value)),
            created_at: instant(key.created_at),
        }
    }
}
