//! A commissioning is recorded before it is sent, and then confirmed or voided.

use sqlx::{PgConnection, PgPool};
use uuid::Uuid;
use wayside_proto::registration_authority::v1::TagState;
use wayside_runtime::Result;

use super::{Commissioning, Tag, store};
use crate::eri::job;

/// Returns its id.
pub(in crate::eri) async fn record(
    transaction: &mut PgConnection,
    tag: Uuid,
    it: &Commissioning,
) -> Result<i64> {
    Ok(sqlx::query_scalar(
        "INSERT INTO commissionings (tag_id, job_id, digest, verification_key, signing_key_id, encipherment_key_id, pin_id)
         VALUES ($1, $2, $3, $4, $5, $6, $7) RETURNING id",
    )
    .bind(tag)
    .bind(it.job_id)
    .bind(&it.digest)
    .bind(&it.verification_key)
    .bind(i32::from(it.signing_key_id))
    .bind(it.encipherment_key_id.map(i32::from))
    .bind(it.pin_id)
    .fetch_one(transaction)
    .await?)
}

/// For one that the tag has refused. An order that has had no other is open to any tag again.
pub(in crate::eri) async fn void(database: &PgPool, tag: Uuid, id: i64) -> Result<()> {
    let mut transaction = database.begin().await?;
    let locked = store::lock(&mut transaction, tag).await?;
    let update = sqlx::query(
        "UPDATE commissionings SET ended_at = sent_at WHERE id = $1 AND confirmed_at IS NULL",
    );
    update.bind(id).execute(&mut *transaction).await?;
    if locked.state == TagState::Ordered && locked.in_doubt().all(|it| it.id == id) {
        store::tie(&mut transaction, tag, None).await?;
    }
    Ok(transaction.commit().await?)
}

/// The tag has shown that it took this commissioning. That ends those before it, and makes an
/// order the vehicle's tag. The vehicle must be locked. A tag that is taken over shows its number only now.
pub(in crate::eri) async fn confirm(
    transaction: &mut PgConnection,
    tag: &Tag,
    id: i64,
) -> Result<()> {
    let confirm = sqlx::query_scalar(
        "UPDATE commissionings SET confirmed_at = clock_timestamp()
         WHERE id = $1 AND confirmed_at IS NULL AND ended_at IS NULL RETURNING job_id",
    );
    let Some(job_id) = confirm.bind(id).fetch_optional(&mut *transaction).await? else {
        return Ok(());
    };
    let supersede = sqlx::query(
        "UPDATE commissionings SET ended_at = clock_timestamp() WHERE tag_id = $1 AND id < $2 AND ended_at IS NULL",
    );
    supersede.bind(tag.id).bind(id).execute(&mut *transaction).await?;
    let select = sqlx::query_scalar(
        "SELECT id FROM tags WHERE vehicle_id = $1 AND id <> $2 AND state = 'TAG_STATE_ACTIVE'",
    );
    if let Some(replaced) =
        select.bind(tag.vehicle_id).bind(tag.id).fetch_optional(&mut *transaction).await?
    {
        store::end(transaction, replaced, TagState::Replaced).await?;
    }
    sqlx::query("UPDATE tags SET state = 'TAG_STATE_ACTIVE', ert_number = coalesce(ert_number, $2) WHERE id = $1")
        .bind(tag.id)
        .bind(&tag.ert_number)
        .execute(&mut *transaction)
        .await?;
    job::store::finish_if_only_commissioning(transaction, job_id).await
}
