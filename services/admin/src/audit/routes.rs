//! Reading the trail.

use axum::Json;
use schemars::JsonSchema;
use serde::Deserialize;
use sqlx::QueryBuilder;
use wayside_proto::key_management::v1::ListAuditCheckpointsRequest;
use wayside_runtime::{Permission::ViewAudit, page::Page};

use super::{Record, as_id};
use crate::{
    api::{Context, Operation},
    problem::{Problem, Result},
    routes::rpc,
    view::List,
};

#[rustfmt::skip]
pub(crate) fn operations() -> Vec<Operation> {
    vec![
        Operation::new("GET /v1/audit/records", "list_audit_records", ViewAudit, "List audit records", list).either_way(),
        Operation::new("GET /v1/audit/checkpoints", "list_audit_checkpoints", ViewAudit, "List signed checkpoints",
            rpc!(paged admin_keys.list_audit_checkpoints(ListAuditCheckpointsRequest))),
    ]
}

#[derive(Deserialize, JsonSchema)]
struct Filter {
    person: Option<String>,
    /// The id of an operation.
    action: Option<String>,
    /// The id of a vehicle, holder or device.
    subject: Option<String>,
}

#[derive(sqlx::FromRow)]
struct Row {
    id: i64,
    at: jiff_sqlx::Timestamp,
    person: String,
    approver: Option<String>,
    action: String,
    path: String,
    subjects: Vec<String>,
    outcome: String,
    hash: Vec<u8>,
}

async fn list(context: Context, filter: Filter) -> Result<Json<List<Record>>> {
    let page = Page::<i64>::from_wire(context.page)?;
    let (after, order) = page.either_way("id");
    let mut query = QueryBuilder::new(format!("SELECT * FROM audit_records WHERE {after}"));
    for (condition, value) in [(" AND person = ", filter.person), (" AND action = ", filter.action)]
    {
        if let Some(value) = value {
            query.push(condition).push_bind(value);
        }
    }
    if let Some(subject) = filter.subject {
        let id = as_id(subject.trim()).ok_or_else(|| {
            Problem::invalid("subject", "must be the id of a vehicle, holder or device")
        })?;
        query.push(" AND subjects @> ").push_bind([id]);
    }
    query.push(format!(" ORDER BY {order} LIMIT {}", page.limit()));
    let mut rows: Vec<Row> = query.build_query_as().fetch_all(&context.admin.database).await?;
    let token = page.finish(&mut rows, |row| row.id);
    Ok(List::new(rows, token))
}

impl From<Row> for Record {
    fn from(Row { id, at, person, approver, action, path, subjects, outcome, hash }: Row) -> Self {
        Self { id, at: at.to_jiff(), person, approver, action, path, subjects, outcome, hash }
    }
}
