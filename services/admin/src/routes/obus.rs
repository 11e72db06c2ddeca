use axum::{Json, http::StatusCode};
use serde::{Deserialize, Serialize};
use wayside_proto::registration_authority::v1::{self as wire, JobKind};

use super::{Body, Path, Query, State};
use crate::{
    problem::Result,
    view::{List, ObuId, PageQuery, from_variant, named_obu, present, text, variant},
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Order {
    desk: String,
    transport_key: String,
    signed_on: Option<String>,
    expires_on: Option<String>,
    #[serde(default)]
    replace: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct JobOrder {
    kind: String,
    desk: String,
    expires_on: Option<String>,
    plate: Option<String>,
    plate_colour: Option<String>,
    vehicle_class: Option<String>,
}

#[derive(Serialize)]
pub(super) struct Obu {
    #[serde(flatten)]
    id: ObuId,
    vehicle_id: String,
    state: Option<String>,
    key_version: u32,
    signed_on: String,
    expires_on: String,
    chip_serial: Option<String>,
    job: Option<Job>,
}

#[derive(Serialize)]
struct Job {
    kind: Option<String>,
    state: Option<String>,
    desk: String,
    failure: Option<String>,
}

pub(super) async fn order(
    services: State,
    id: Path<String>,
    body: Body<Order>,
) -> Result<(StatusCode, Json<Obu>)> {
    let Json(order) = body?;
    let request = wire::OrderObuRequest {
        vehicle_id: id?.0,
        desk: order.desk,
        transport_key: order.transport_key,
        signed_on: order.signed_on.unwrap_or_default(),
        expires_on: order.expires_on.unwrap_or_default(),
        replace: order.replace,
    };
    let obu = services.register().order_obu(request).await?.into_inner().obu;
    Ok((StatusCode::CREATED, Json(present(obu)?.into())))
}

pub(super) async fn order_job(
    services: State,
    id: Path<String>,
    body: Body<JobOrder>,
) -> Result<(StatusCode, Json<Obu>)> {
    let Json(order) = body?;
    let request = wire::OrderJobRequest {
        obu: Some(named_obu(&id?, "obu")?),
        // The service names the kinds that there are.
        kind: from_variant("JOB_KIND", &order.kind, JobKind::from_str_name)
            .unwrap_or_default()
            .into(),
        desk: order.desk,
        expires_on: order.expires_on.unwrap_or_default(),
        plate: order.plate.unwrap_or_default(),
        plate_colour: order.plate_colour.unwrap_or_default(),
        vehicle_class: order.vehicle_class.unwrap_or_default(),
    };
    let obu = services.register().order_job(request).await?.into_inner().obu;
    Ok((StatusCode::CREATED, Json(present(obu)?.into())))
}

pub(super) async fn cancel(services: State, id: Path<String>) -> Result<Json<Obu>> {
    let request = wire::CancelObuRequest { obu: Some(named_obu(&id?, "obu")?) };
    Ok(Json(present(services.register().cancel_obu(request).await?.into_inner().obu)?.into()))
}

pub(super) async fn get(services: State, id: Path<String>) -> Result<Json<Obu>> {
    let request = wire::GetObuRequest { obu: Some(named_obu(&id?, "obu")?) };
    Ok(Json(present(services.register().get_obu(request).await?.into_inner().obu)?.into()))
}

pub(super) async fn list(services: State, query: Query<PageQuery>) -> Result<Json<List<Obu>>> {
    let request = wire::ListObusRequest { page: query?.0.into() };
    let answer = services.register().list_obus(request).await?.into_inner();
    Ok(List::new(answer.obus, answer.next_page_token))
}

impl From<wire::Obu> for Obu {
    fn from(obu: wire::Obu) -> Self {
        Self {
            state: variant(obu.state().as_str_name()),
            id: obu.id.into(),
            vehicle_id: obu.vehicle_id,
            key_version: obu.key_version,
            signed_on: obu.signed_on,
            expires_on: obu.expires_on,
            chip_serial: text(hex::encode_upper(obu.chip_serial)),
            job: obu.job.map(|job| Job {
                kind: variant(job.kind().as_str_name()),
                state: variant(job.state().as_str_name()),
                desk: job.desk,
                failure: text(job.failure),
            }),
        }
    }
}
