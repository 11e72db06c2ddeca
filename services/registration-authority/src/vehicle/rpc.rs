use std::collections::HashMap;

use sqlx::PgPool;
use uuid::Uuid;
use wayside_etc::{PlateColour, VehicleClass};
use wayside_proto::{
    registration_authority::v1::{self as wire, register_vehicle_request::Holder},
    time,
};
use wayside_runtime::{
    Field, Result,
    database::byte,
    error::{optional, uuid},
    page::Page,
};

use super::{HolderChoice, Registration, store};
use crate::obu;

pub(crate) async fn register(
    database: &PgPool,
    request: wire::RegisterVehicleRequest,
) -> Result<wire::RegisterVehicleResponse> {
    let registration = Registration {
        vin: request.vin.parse().field("vin")?,
        plate: optional(&request.plate, "plate")?,
        plate_colour: optional(&request.plate_colour, "plate_colour")?.unwrap_or_default(),
        class: optional(&request.vehicle_class, "vehicle_class")?,
        holder: match request.holder {
            Some(Holder::HolderId(id)) => Some(HolderChoice::Known(uuid(&id, "holder_id")?)),
            Some(Holder::HolderName(name)) => {
                Some(HolderChoice::New(name.parse().field("holder_name")?))
            }
            None => None,
        },
    };
    let id = store::insert(database, &registration).await?;
    Ok(wire::RegisterVehicleResponse { vehicle: describe_one(database, id).await? })
}

pub(crate) async fn get(
    database: &PgPool,
    request: wire::GetVehicleRequest,
) -> Result<wire::GetVehicleResponse> {
    let id = uuid(&request.vehicle_id, "vehicle_id")?;
    Ok(wire::GetVehicleResponse { vehicle: describe_one(database, id).await? })
}

pub(crate) async fn list(
    database: &PgPool,
    request: wire::ListVehiclesRequest,
) -> Result<wire::ListVehiclesResponse> {
    let page = Page::from_wire(request.page)?;
    let mut rows = store::list(database, &page).await?;
    let next_page_token = page.finish(&mut rows, |row| row.id);
    Ok(wire::ListVehiclesResponse { vehicles: describe(database, rows).await?, next_page_token })
}

pub(super) async fn describe_one(database: &PgPool, id: Uuid) -> Result<Option<wire::Vehicle>> {
    Ok(describe(database, vec![store::get(database, id).await?]).await?.pop())
}

async fn describe(database: &PgPool, rows: Vec<store::Vehicle>) -> Result<Vec<wire::Vehicle>> {
    let ids: Vec<_> = rows.iter().map(|row| row.id).collect();
    let obus = obu::store::current_of(database, &ids).await?;
    let described = obu::rpc::describe(database, &obus).await?;
    let mut obus: HashMap<_, _> = obus.iter().map(|obu| obu.vehicle_id).zip(described).collect();
    let vehicles = rows.into_iter().map(|row| {
        let class = row.class.map(byte).transpose()?.map(|class| VehicleClass(class).to_string());
        let holder = row.holder_id.zip(row.holder_name);
        Ok(wire::Vehicle {
            id: row.id.to_string(),
            vin: row.vin,
            plate: row.plate.unwrap_or_default(),
            plate_colour: PlateColour(byte(row.plate_colour)?).to_string(),
            vehicle_class: class.unwrap_or_default(),
            holder: holder.map(|(id, name)| wire::Holder { id: id.to_string(), name }),
            registered_at: Some(time::to_wire(row.registered_at.to_jiff())),
            obu: obus.remove(&row.id),
        })
    });
    vehicles.collect()
}
