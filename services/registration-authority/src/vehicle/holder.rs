//! Who holds a vehicle, and so pays for it.

use jiff::Timestamp;
use jiff_sqlx::ToSqlx;
use sqlx::{PgConnection, PgPool};
use uuid::Uuid;
use wayside_proto::{registration_authority::v1 as wire, time};
use wayside_runtime::{Error, Field, Result, database::violated_constraint, error::uuid};

use super::{HolderChoice, rpc::describe_one, store};
use crate::{feed, obu};

pub(crate) async fn get(
    database: &PgPool,
    request: wire::GetHolderRequest,
) -> Result<wire::GetHolderResponse> {
    let id = uuid(&request.holder_id, "holder_id")?;
    let name = sqlx::query_scalar("SELECT name FROM holders WHERE id = $1")
        .bind(id)
        .fetch_optional(database)
        .await?;
    let name = name.ok_or_else(|| Error::NotFound(format!("there is no holder {id}")))?;
    Ok(wire::GetHolderResponse { holder: Some(wire::Holder { id: id.to_string(), name }) })
}

pub(crate) async fn change(
    database: &PgPool,
    request: wire::ChangeHolderRequest,
) -> Result<wire::ChangeHolderResponse> {
    let id = uuid(&request.vehicle_id, "vehicle_id")?;
    let holder = match (request.holder_id.as_str(), request.holder_name.as_str()) {
        ("", name) => HolderChoice::New(name.parse().field("holder_name")?),
        (known, "") => HolderChoice::Known(uuid(known, "holder_id")?),
        _ => return Err(Error::invalid("holder_name", "cannot be given with holder_id")),
    };
    let asked = request
        .effective_at
        .map(|it| time::from_wire(Some(it)))
        .transpose()
        .field("effective_at")?;

    let mut transaction = database.begin().await?;
    store::lock(&mut transaction, id).await?;
    store::get(&mut *transaction, id).await?;
    let (now, last) =
        (feed::now(&mut transaction).await?, last_change(&mut transaction, id).await?);
    let effective_at = asked.unwrap_or(now);
    if effective_at.as_microsecond() <= last.as_microsecond() || effective_at > now {
        let problem = format!(
            "must be after {last}, when the vehicle or its OBU last changed, and not in the future"
        );
        return Err(Error::invalid("effective_at", problem));
    }
    let (holder_id, new_name) = match &holder {
        HolderChoice::Known(id) => (*id, None),
        HolderChoice::New(name) => (Uuid::now_v7(), Some(&name.0)),
    };
    sqlx::query(
        "WITH holder AS (INSERT INTO holders (id, name) SELECT $3, $4 WHERE $4 IS NOT NULL)
         INSERT INTO vehicle_facts (vehicle_id, effective_at, holder_id, plate, plate_colour, class)
         SELECT vehicle_id, $2, $3, plate, plate_colour, class FROM vehicle_facts
         WHERE vehicle_id = $1 ORDER BY effective_at DESC LIMIT 1",
    )
    .bind(id)
    .bind(effective_at.to_sqlx())
    .bind(holder_id)
    .bind(new_name)
    .execute(&mut *transaction)
    .await
    .map_err(|error| match violated_constraint(&error) {
        Some("holder_exists") => Error::invalid("holder_id", "names no holder in the register"),
        _ => error.into(),
    })?;
    for obu in obu::store::live_of(&mut transaction, id).await?.iter().filter(|obu| obu.issued) {
        feed::append(&mut transaction, obu, effective_at).await?;
    }
    transaction.commit().await?;
    Ok(wire::ChangeHolderResponse { vehicle: describe_one(database, id).await? })
}

/// Later facts name the old holder, so nothing can be put before them.
async fn last_change(transaction: &mut PgConnection, id: Uuid) -> Result<Timestamp> {
    let select = sqlx::query_scalar(
        "SELECT greatest((SELECT max(effective_at) FROM vehicle_facts WHERE vehicle_id = $1),
                         (SELECT max(effective_at) FROM device_feed WHERE vehicle_id = $1 AND effective_at <= now()))",
    );
    Ok(jiff_sqlx::Timestamp::to_jiff(select.bind(id).fetch_one(transaction).await?))
}
