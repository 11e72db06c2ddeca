//! What a change in the register means for tags and their reads.

use sqlx::PgConnection;
use uuid::Uuid;
use wayside_proto::registration_authority::v1::TagState;
use wayside_runtime::{Error, Result};

use super::tag;

/// Returns the id that its tag gives. Whoever wants the register's lock too takes this one first.
pub(crate) async fn lock_vehicle(transaction: &mut PgConnection, id: Uuid) -> Result<String> {
    let select =
        sqlx::query_scalar("SELECT coalesce(eri_name(vin), vin) FROM vehicles WHERE id = $1");
    let name = select.bind(id).fetch_optional(&mut *transaction).await?;
    let name: String = name.ok_or_else(|| Error::NotFound(format!("there is no vehicle {id}")))?;
    tag::store::lock_vehicles(transaction, std::slice::from_ref(&name)).await.map(|()| name)
}

/// The vehicle must be locked.
pub(crate) async fn end_tags(
    transaction: &mut PgConnection,
    vehicle: String,
    state: TagState,
) -> Result<()> {
    for tag in tag::store::of_vehicles(transaction, &[vehicle]).await? {
        let state = if tag.state == TagState::Active { state } else { TagState::Cancelled };
        tag::store::end(transaction, tag.id, state).await?;
    }
    Ok(())
}

/// Those of each vehicle while this holder had it, unless an alert rests on them.
pub(crate) async fn discard_reads_of(transaction: &mut PgConnection, holder: Uuid) -> Result<()> {
    let update = sqlx::query(
        "UPDATE tag_reads r SET discard_at = now() FROM vehicle_records v
         WHERE v.holder_id = $1 AND r.vehicle = eri_name(v.vin) COLLATE \"default\" AND r.discard_at IS NOT NULL
           AND r.read_at <@ tstzrange(v.effective_at, v.until)",
    );
    update.bind(holder).execute(transaction).await?;
    Ok(())
}
