//! Signing the end of the trail, and removing its start once that has passed its retention period.

use std::sync::Arc;

use jiff::Timestamp;
use wayside_proto::{
    key_management::v1::{ListAuditCheckpointsRequest, SignAuditCheckpointRequest},
    time,
    types::v1::Page,
};
use wayside_runtime::{Answer, Next, Result, Service, page::MAX_SIZE};

use super::{Entry, PRUNE};
use crate::Admin;

pub(crate) async fn sign(admin: Arc<Admin>) -> Result<Next> {
    let (id, hash): (i64, Vec<u8>) =
        sqlx::query_as("SELECT id, hash FROM audit_head").fetch_one(&admin.database).await?;
    if id > 0 {
        let request = SignAuditCheckpointRequest { record: id.unsigned_abs(), hash };
        admin
            .channels
            .own_keys()
            .sign_audit_checkpoint(request)
            .await
            .answer_of(Service::KeyManagement)?;
    }
    Ok(Next::After(admin.policy.audit_checkpoint_interval))
}

/// It cuts at a checkpoint, from which a check can then begin.
pub(crate) async fn prune(admin: &Admin) -> Result<()> {
    let limit = Timestamp::now() - admin.policy.audit_retention;
    let select = sqlx::query_as("SELECT id, at FROM audit_records ORDER BY id LIMIT 1");
    let first: Option<(i64, jiff_sqlx::Timestamp)> = select.fetch_optional(&admin.database).await?;
    let Some((first, _)) = first.filter(|(_, at)| at.to_jiff() < limit) else { return Ok(()) };
    let page = Some(Page { size: MAX_SIZE, token: (first - 1).to_string(), ..Page::default() });
    let answer = admin
        .channels
        .own_keys()
        .list_audit_checkpoints(ListAuditCheckpointsRequest { page })
        .await;
    let checkpoints = answer.answer_of(Service::KeyManagement)?.items;
    let Some(last) =
        checkpoints.iter().rfind(|it| time::from_wire(it.signed_at).is_ok_and(|at| at < limit))
    else {
        return Ok(());
    };
    let mut transaction = admin.database.begin().await?;
    let prune =
        sqlx::query_scalar("SELECT prune_audit_records($1) > 0").bind(last.record.cast_signed());
    if prune.fetch_one(&mut *transaction).await? {
        Entry { path: last.record.to_string(), ..Entry::new("wayside", PRUNE) }
            .append(&mut transaction, "done")
            .await?;
    }
    Ok(transaction.commit().await?)
}
