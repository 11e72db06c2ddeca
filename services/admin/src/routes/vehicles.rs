use axum::{Json, http::StatusCode};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wayside_proto::registration_authority::v1::{
    self as wire, register_vehicle_request::Holder as HolderChoice,
};

use super::{Body, Path, Query, State, obus::Obu};
use crate::{
    problem::{Problem, Result},
    view::{List, PageQuery, given_instant, instant, present, text},
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Registration {
    vin: String,
    plate: Option<String>,
    plate_colour: Option<String>,
    vehicle_class: Option<String>,
    holder_id: Option<String>,
    holder_name: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Sale {
    holder_id: Option<String>,
    holder_name: Option<String>,
    effective_at: Option<String>,
}

#[derive(Serialize)]
pub(super) struct Vehicle {
    id: String,
    vin: String,
    plate: Option<String>,
    plate_colour: String,
    vehicle_class: Option<String>,
    holder_id: Option<String>,
    holder_name: Option<String>,
    registered_at: Option<Timestamp>,
    obu: Option<Obu>,
}

pub(super) async fn register(
    services: State,
    body: Body<Registration>,
) -> Result<(StatusCode, Json<Vehicle>)> {
    let Json(body) = body?;
    let holder = match (body.holder_id, body.holder_name) {
        (Some(_), Some(_)) => {
            return Err(Problem::invalid("holder_name", "cannot be given with holder_id"));
        }
        (id, name) => id.map(HolderChoice::HolderId).or(name.map(HolderChoice::HolderName)),
    };
    let request = wire::RegisterVehicleRequest {
        vin: body.vin,
        plate: body.plate.unwrap_or_default(),
        plate_colour: body.plate_colour.unwrap_or_default(),
        vehicle_class: body.vehicle_class.unwrap_or_default(),
        holder,
    };
    let vehicle = services.register().register_vehicle(request).await?.into_inner().vehicle;
    Ok((StatusCode::CREATED, Json(present(vehicle)?.into())))
}

pub(super) async fn change_holder(
    services: State,
    id: Path<String>,
    body: Body<Sale>,
) -> Result<Json<Vehicle>> {
    let Json(Sale { holder_id, holder_name, effective_at }) = body?;
    let request = wire::ChangeHolderRequest {
        vehicle_id: id?.0,
        holder_id: holder_id.unwrap_or_default(),
        holder_name: holder_name.unwrap_or_default(),
        effective_at: given_instant(effective_at, "effective_at")?,
    };
    let answer = services.register().change_holder(request).await?;
    Ok(Json(present(answer.into_inner().vehicle)?.into()))
}

pub(super) async fn get(services: State, id: Path<String>) -> Result<Json<Vehicle>> {
    let answer =
        services.register().get_vehicle(wire::GetVehicleRequest { vehicle_id: id?.0 }).await?;
    Ok(Json(present(answer.into_inner().vehicle)?.into()))
}

pub(super) async fn list(services: State, query: Query<PageQuery>) -> Result<Json<List<Vehicle>>> {
    let request = wire::ListVehiclesRequest { page: query?.0.into() };
    let answer = services.register().list_vehicles(request).await?.into_inner();
    Ok(List::new(answer.vehicles, answer.next_page_token))
}

impl From<wire::Vehicle> for Vehicle {
    fn from(vehicle: wire::Vehicle) -> Self {
        let (holder_id, holder_name) =
            vehicle.holder.map(|holder| (holder.id, holder.name)).unzip();
        Self {
            id: vehicle.id,
            vin: vehicle.vin,
            plate: text(vehicle.plate),
            plate_colour: vehicle.plate_colour,
            vehicle_class: text(vehicle.vehicle_class),
            holder_id,
            holder_name,
            registered_at: instant(vehicle.registered_at),
            obu: vehicle.obu.map(Into::into),
        }
    }
}
