use axum::Json;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wayside_proto::toll_clearing::v1::{self as wire, EventKind};

use super::{Query, State};
use crate::{
    problem::{Problem, Result},
    view::{List, ObuId, PageQuery, from_variant, instant, named_obu, variant},
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct EventQuery {
    kind: Option<String>,
    obu: Option<String>,
    page_size: u32,
    page_token: String,
}

#[derive(Serialize)]
pub(super) struct Event {
    id: u64,
    site: String,
    occurred_at: Option<Timestamp>,
    kind: Option<String>,
    #[serde(flatten)]
    obu: ObuId,
    detail: String,
    gateway: String,
}

pub(super) async fn list(services: State, query: Query<EventQuery>) -> Result<Json<List<Event>>> {
    let EventQuery { kind, obu, page_size, page_token } = query?.0;
    let kind = kind.map(|name| {
        from_variant("EVENT_KIND", &name, EventKind::from_str_name).ok_or_else(unknown_kind)
    });
    let request = wire::ListEventsRequest {
        page: PageQuery { page_size, page_token }.into(),
        kind: kind.transpose()?.unwrap_or_default().into(),
        obu: obu.map(|obu| named_obu(&obu, "obu")).transpose()?,
    };
    let answer = services.clearing().list_events(request).await?.into_inner();
    Ok(List::new(answer.events, answer.next_page_token))
}

fn unknown_kind() -> Problem {
    let kinds = (1..).map_while(|number| variant(EventKind::try_from(number).ok()?.as_str_name()));
    Problem::invalid("kind", format!("must be one of {}", Vec::from_iter(kinds).join(", ")))
}

impl From<wire::StoredEvent> for Event {
    fn from(stored: wire::StoredEvent) -> Self {
        let event = stored.event.unwrap_or_default();
        Self {
            id: stored.id,
            site: stored.site,
            occurred_at: instant(event.occurred_at),
            kind: variant(event.kind().as_str_name()),
            obu: event.obu.into(),
            detail: event.detail,
            gateway: stored.gateway,
        }
    }
}
