use sqlx::{AssertSqlSafe, PgPool};
use uuid::Uuid;
use wayside_proto::{
    key_management::v1::{MacObeIdRequest, its_key_service_client::ItsKeyServiceClient},
    registration_authority::v1 as wire,
    time,
};
use wayside_rc004::{
    Wire,
    id::{Acquirer, MarkedId, ObeId},
    secure::Subject,
};
use wayside_runtime::{
    Answer, Error, Field, Name, Result, Service,
    database::violated_constraint,
    error::{optional, row_id, uuid},
    page::Page,
};

use super::{Ids, Row};
use crate::vehicle::{self, Status};

pub(super) async fn order(ids: &Ids, request: wire::OrderObeIdRequest) -> Result<wire::ObeId> {
    let (vehicle_id, desk) =
        (uuid(&request.vehicle_id, "vehicle_id")?, request.desk.parse::<Name>().field("desk")?);
    let (acquirer, unit): (Acquirer, Subject) = (
        request.acquirer.parse().field("acquirer")?,
        request.unit_serial.parse().field("unit_serial")?,
    );
    let vehicle = vehicle::store::get(&ids.database, vehicle_id).await?;
    if vehicle.status != Status::Active || vehicle.holder_id.is_none() {
        return Err(Error::Precondition(
            "the vehicle must be active, and have a holder to pay for it".into(),
        ));
    }
    let obe_id = ObeId(rand::random());
    let answer = ItsKeyServiceClient::new(ids.keys.clone())
        .mac_obe_id(MacObeIdRequest { acquirer: acquirer.0.into(), obe_id: obe_id.0.into() })
        .await;
    let mac =
        Wire::decode(&answer.answer_of(Service::KeyManagement)?.mac).map_err(Error::internal)?;
    let insert = sqlx::query_as(
        "INSERT INTO obe_ids (vehicle_id, acquirer, marked_id, unit_serial, allow_plain, desk) VALUES ($1, $2, $3, $4, $5, $6) RETURNING *",
    );
    let insert = insert
        .bind(vehicle_id)
        .bind(acquirer.0)
        .bind(MarkedId { obe_id, mac: Some(mac) }.encode())
        .bind(unit.0);
    match insert.bind(request.allow_plain).bind(desk.as_str()).fetch_one(&ids.database).await {
        Err(error) if violated_constraint(&error) == Some("one_id_per_unit") => {
            Err(Error::AlreadyExists("the unit has an id of this acquirer: end that first".into()))
        }
        row => Ok(describe(row?)),
    }
}

/// Without `allow_plain`, it ends the id. That can be ordered again, for another desk.
pub(super) async fn revise(
    database: &PgPool,
    id: u64,
    desk: &str,
    allow_plain: Option<bool>,
) -> Result<wire::ObeId> {
    let (id, desk) = (row_id(id, "id")?, optional::<Name>(desk, "desk")?);
    let update = sqlx::query_as(
        "UPDATE obe_ids SET revision = revision + 1, failure = '', desk = coalesce($2, desk), allow_plain = coalesce($3, allow_plain),
                            state = CASE WHEN $3 IS NULL THEN 'ended' ELSE state END
         WHERE id = $1 AND (state <> 'ended' OR ($3 IS NULL AND written < revision)) RETURNING *",
    );
    let row = update
        .bind(id)
        .bind(desk.as_ref().map(Name::as_str))
        .bind(allow_plain)
        .fetch_optional(database)
        .await?;
    row.map(describe).ok_or_else(|| Error::NotFound(format!("there is no OBE ID {id} in use")))
}

pub(super) async fn list(
    database: &PgPool,
    request: wire::ListObeIdsRequest,
) -> Result<wire::ListObeIdsResponse> {
    let page = Page::<i64>::from_wire(request.page)?;
    let (after, order) = page.either_way("id");
    let select = sqlx::query_as(AssertSqlSafe(format!(
        "SELECT * FROM obe_ids WHERE {after} AND ($2::uuid IS NULL OR vehicle_id = $2) AND ($3::bytea IS NULL OR acquirer = $3) ORDER BY {order} LIMIT $1"
    )));
    let select =
        select.bind(page.limit()).bind(optional::<Uuid>(&request.vehicle_id, "vehicle_id")?);
    let mut rows: Vec<Row> = select
        .bind(optional::<Acquirer>(&request.acquirer, "acquirer")?.map(|it| it.0))
        .persistent(false)
        .fetch_all(database)
        .await?;
    let next_page_token = page.finish(&mut rows, |row| row.id);
    Ok(wire::ListObeIdsResponse {
        items: rows.into_iter().map(describe).collect(),
        next_page_token,
    })
}

/// One that is still `ordered` counts: a unit can have it only from a desk whose last answer was lost.
pub(super) async fn resolve(
    database: &PgPool,
    request: wire::ResolveObeIdRequest,
) -> Result<wire::ResolveObeIdResponse> {
    let select = sqlx::query_scalar(
        "SELECT vehicle_id FROM obe_ids WHERE (acquirer, marked_id) = ($1, $2) AND state <> 'ended'
           AND CASE $3 WHEN ''::bytea THEN allow_plain ELSE unit_serial = $3 END",
    );
    let found = select
        .bind(request.acquirer)
        .bind(request.marked_id)
        .bind(request.unit_serial)
        .fetch_optional(database)
        .await?;
    let vehicle = vehicle::store::get(
        database,
        found.ok_or_else(|| Error::NotFound("no such OBE ID is in use".into()))?,
    )
    .await?;
    Ok(wire::ResolveObeIdResponse {
        vehicle_id: vehicle.id.to_string(),
        holder_id: vehicle.holder_id.map(|it| it.to_string()).unwrap_or_default(),
        is_active: vehicle.status == Status::Active,
    })
}

fn describe(row: Row) -> wire::ObeId {
    let pending = match &*row.state {
        _ if row.written == row.revision => "",
        "ordered" => "write",
        "active" => "change",
        _ => "delete",
    };
    wire::ObeId {
        id: row.id.unsigned_abs(),
        vehicle_id: row.vehicle_id.to_string(),
        acquirer: Acquirer(row.acquirer).to_string(),
        unit_serial: Subject(row.unit_serial).to_string(),
        state: row.state,
        allow_plain: row.allow_plain,
        pending: pending.into(),
        desk: row.desk,
        failure: row.failure,
        acquirers_in_unit: row.acquirers_in_unit,
        ordered_at: Some(time::to_wire(row.ordered_at.to_jiff())),
    }
}
