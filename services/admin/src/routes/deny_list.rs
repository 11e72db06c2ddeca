use axum::Json;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wayside_proto::toll_clearing::v1 as wire;

use super::{Body, Query, State};
use crate::{
    problem::Result,
    view::{List, ObuId, PageQuery, instant, named_obu},
};

/// Room for the 10,000 OBUs of one change.
pub(super) const MAX_BYTES: usize = 1 << 20;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Change {
    deny: Vec<String>,
    lift: Vec<String>,
}

#[derive(Serialize)]
pub(super) struct Changed {
    version: u64,
    size: u64,
}

#[derive(Serialize)]
pub(super) struct Denial {
    #[serde(flatten)]
    obu: ObuId,
    causes: Vec<String>,
    denied_at: Option<Timestamp>,
}

pub(super) async fn change(services: State, body: Body<Change>) -> Result<Json<Changed>> {
    let Json(Change { deny, lift }) = body?;
    let parse = |name: &str, obus: Vec<String>| -> Result<Vec<_>> {
        obus.iter()
            .enumerate()
            .map(|(index, obu)| named_obu(obu, &format!("{name}[{index}]")))
            .collect()
    };
    let request =
        wire::ChangeDenyListRequest { deny: parse("deny", deny)?, lift: parse("lift", lift)? };
    let answer = services.clearing().change_deny_list(request).await?.into_inner();
    Ok(Json(Changed { version: answer.version, size: answer.size }))
}

pub(super) async fn list(services: State, query: Query<PageQuery>) -> Result<Json<List<Denial>>> {
    let request = wire::ListDenialsRequest { page: query?.0.into() };
    let answer = services.clearing().list_denials(request).await?.into_inner();
    Ok(List::new(answer.denials, answer.next_page_token))
}

impl From<wire::Denial> for Denial {
    fn from(denial: wire::Denial) -> Self {
        Self { obu: denial.obu.into(), causes: denial.causes, denied_at: instant(denial.denied_at) }
    }
}
