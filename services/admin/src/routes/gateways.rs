use axum::{Json, http::StatusCode};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wayside_proto::{certification_authority::v1 as wire, toll_clearing::v1::AssignSitesRequest};
use wayside_runtime::Name;

use super::{Body, Path, Query, State};
use crate::{
    problem::{Problem, Result},
    view::{List, PageQuery, instant, variant},
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Admission {
    name: String,
    /// Left as they are if absent.
    sites: Option<Vec<String>>,
    #[serde(default)]
    relay: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Assignment {
    sites: Vec<String>,
}

#[derive(Serialize)]
pub(super) struct Admitted {
    name: String,
    enrolment_token: String,
    expires_at: Option<Timestamp>,
}

#[derive(Serialize)]
pub(super) struct Gateway {
    name: String,
    relay: bool,
    state: Option<String>,
    certificate_expires_at: Option<Timestamp>,
}

pub(super) async fn add(
    services: State,
    body: Body<Admission>,
) -> Result<(StatusCode, Json<Admitted>)> {
    let Json(Admission { name, sites, relay }) = body?;
    // The services would call the field `gateway`.
    name.parse::<Name>().map_err(|problem| Problem::invalid("name", problem))?;
    // Sites first: a wrong one then leaves no token behind.
    if let Some(sites) = sites {
        services
            .clearing()
            .assign_sites(AssignSitesRequest { gateway: name.clone(), sites })
            .await?;
    }
    let request = wire::CreateEnrolmentTokenRequest { gateway: name.clone(), is_relay: relay };
    let made = services.certificates().create_enrolment_token(request).await?.into_inner();
    let admitted =
        Admitted { name, enrolment_token: made.token, expires_at: instant(made.expires_at) };
    Ok((StatusCode::CREATED, Json(admitted)))
}

pub(super) async fn assign_sites(
    services: State,
    name: Path<String>,
    body: Body<Assignment>,
) -> Result<StatusCode> {
    services
        .clearing()
        .assign_sites(AssignSitesRequest { gateway: name?.0, sites: body?.0.sites })
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

pub(super) async fn revoke(services: State, name: Path<String>) -> Result<StatusCode> {
    services.certificates().revoke_gateway(wire::RevokeGatewayRequest { gateway: name?.0 }).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub(super) async fn list(services: State, query: Query<PageQuery>) -> Result<Json<List<Gateway>>> {
    let request = wire::ListGatewaysRequest { page: query?.0.into() };
    let answer = services.certificates().list_gateways(request).await?.into_inner();
    Ok(List::new(answer.gateways, answer.next_page_token))
}

impl From<wire::Gateway> for Gateway {
    fn from(gateway: wire::Gateway) -> Self {
        Self {
            state: variant(gateway.state().as_str_name()),
            name: gateway.name,
            relay: gateway.is_relay,
            certificate_expires_at: instant(gateway.certificate_expires_at),
        }
    }
}
