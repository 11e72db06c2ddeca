//! Bringing a unit up to date with its rows. Each step starts from what the unit has, so any can be repeated.

use jiff::Timestamp;
use wayside_rc004::{
    Wire,
    id::{Acquirer, Condition, Registration},
    roadside::{self, Vehicle},
    secure::{Context, Subject},
};
use wayside_runtime::{Error, Name, Result, its::Relayed};

use super::{Ids, Row};

pub(super) async fn serve(ids: Ids, desk: Name, mut unit: Vehicle<Relayed>) -> Result<()> {
    unit.forgo_normal_ports();
    let serial = meet(&ids, &mut unit, ids.own).await?;
    let select = sqlx::query_as(
        "SELECT * FROM obe_ids WHERE unit_serial = $1 AND desk = $2 AND written < revision ORDER BY id LIMIT 100",
    );
    let rows: Vec<Row> = select.bind(serial.0).bind(desk.as_str()).fetch_all(&ids.database).await?;
    let mut outcome = rows
        .first()
        .map(drop)
        .ok_or_else(|| Error::NotFound(format!("desk {desk} has no job for this unit")));
    for row in &rows {
        let written = write(&ids, &mut unit, row).await;
        if let Err(Error::Precondition(why)) = &written {
            sqlx::query("UPDATE obe_ids SET failure = $2 WHERE id = $1")
                .bind(row.id)
                .bind(why)
                .execute(&ids.database)
                .await?;
        }
        outcome = outcome.and(written);
    }
    outcome
}

/// Returns the unit's serial.
async fn meet(ids: &Ids, unit: &mut Vehicle<Relayed>, acquirer: Acquirer) -> Result<Subject> {
    let identity = ids.keyring.identity(ids.keys.clone(), acquirer).await?;
    Ok(unit.secure(&identity, Context::default(), Timestamp::now()).await?.unit.terms.subject)
}

async fn write(ids: &Ids, unit: &mut Vehicle<Relayed>, row: &Row) -> Result<()> {
    let acquirer = Acquirer(row.acquirer);
    if meet(ids, unit, acquirer).await? != Subject(row.unit_serial) {
        return Err(Error::Precondition("another unit has taken its place".into()));
    }
    // Locked, so that only an unlocking command can remove it.
    let condition = Condition {
        plaintext_id_refusal: !row.allow_plain,
        mutual_authentication: true,
        spf: true,
        ..Condition::default()
    };
    let (id, has_one) = (
        Wire::decode(&row.marked_id).map_err(Error::internal)?,
        unit.list_ids().await?.contains(&acquirer),
    );
    // A later order's id may be in its place by now, written at another desk.
    let is_this = has_one
        && match unit.first_id(acquirer).await {
            Err(roadside::Error::Denied { .. }) => false,
            found => found? == id,
        };
    match &*row.state {
        "ended" if is_this => delete(unit, acquirer, condition).await?,
        "ended" => {}
        _ if is_this => unit.change_id_condition(acquirer, condition).await?,
        _ => {
            if has_one {
                delete(unit, acquirer, condition).await?;
            }
            unit.register_id(Registration { acquirer, condition, id }).await?;
        }
    }
    let listed = Vec::from_iter(unit.list_ids().await?.iter().map(ToString::to_string));
    let update = sqlx::query(
        "UPDATE obe_ids SET written = greatest(written, $2), failure = '', acquirers_in_unit = $3,
                            state = CASE state WHEN 'ordered' THEN 'active' ELSE state END WHERE id = $1",
    );
    update.bind(row.id).bind(row.revision).bind(listed).execute(&ids.database).await?;
    Ok(())
}

async fn delete(
    unit: &mut Vehicle<Relayed>,
    acquirer: Acquirer,
    condition: Condition,
) -> Result<()> {
    unit.change_id_condition(acquirer, Condition { id_unlock: true, ..condition }).await?;
    Ok(unit.delete_id(acquirer).await?)
}
