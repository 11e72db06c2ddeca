//! What happens to every request, in this order: the person's roles, the idempotency key,
//! the audit trail, the ETag, the handler, and any request for approval.

mod call;
pub(crate) mod etag;
mod field;
pub(crate) mod http;
pub(crate) mod idempotency;
pub(crate) mod openapi;
mod operation;

use std::sync::Arc;

use axum::http::StatusCode;
use serde_json::Value;
use wayside_runtime::{Permission, Person};

use self::operation::Success;
pub(crate) use self::{
    call::{Call, Content, Context, Fields, File, Reply, segment},
    field::{Field, Kind},
    operation::Operation,
};
use crate::{
    Admin, approval,
    audit::Entry,
    problem::{Problem, Result},
    routes::OPERATIONS,
};

pub(crate) fn named(name: &str) -> Result<&'static Operation> {
    OPERATIONS
        .iter()
        .find(|it| it.name == name)
        .ok_or_else(|| Problem::not_found("there is no such operation"))
}

pub(crate) fn may(person: &Person, operation: &Operation) -> bool {
    operation.permission.is_none_or(|it| person.may(it))
}

/// A refusal is recorded.
pub(crate) async fn admit(admin: &Admin, person: &Person, call: &Call) -> Result<()> {
    if may(person, call.operation) {
        return Ok(());
    }
    Entry::of(person, call).record(admin, "forbidden").await?;
    let roles =
        call.operation.permission.into_iter().flat_map(Permission::roles).map(|it| it.name());
    Err(Problem::forbidden(format!(
        "this needs one of these roles: {}",
        Vec::from_iter(roles).join(", ")
    )))
}

pub(crate) async fn perform(admin: Arc<Admin>, person: Person, call: Call) -> Result<Reply> {
    admit(&admin, &person, &call).await?;
    if call.operation.permission.is_none() {
        // Nobody is known yet, so the handler keeps the trail itself.
        return run(&admin, &person, &call).await;
    }
    if !call.operation.is_change() {
        let reply = run(&admin, &person, &call).await?;
        if call.operation.is_audited {
            Entry::of(&person, &call).about(reply.content.json()).record(&admin, "seen").await?;
        }
        return Ok(reply);
    }
    // A task of its own, so that a client who hangs up cannot cut a change off from its record.
    let work = async move {
        idempotency::once(&admin, &person, call, |call| change_or_ask(&admin, &person, call)).await
    };
    tokio::spawn(work).await.map_err(Problem::internal)?
}

async fn change_or_ask(admin: &Arc<Admin>, person: &Person, call: Call) -> Result<Reply> {
    match change(admin, person, &call).await {
        Err(Problem { unapproved: Some(effect), .. }) if call.operation.may_need_approval => {
            let approval = approval::ask(admin, person, &call, &effect).await?;
            Ok(Reply {
                status: StatusCode::ACCEPTED,
                content: Content::Json(approval),
                is_replayed: false,
            })
        }
        outcome => outcome,
    }
}

/// Nothing is changed that is not in the audit trail first.
pub(crate) async fn change(admin: &Arc<Admin>, person: &Person, call: &Call) -> Result<Reply> {
    call.require_fields()?;
    let entry = Entry::of(person, call);
    entry.record(admin, "begun").await?;
    let outcome = etag::guarding(admin, person, call, run(admin, person, call)).await;
    let recorded = match &outcome {
        Ok(reply) => entry.about(reply.content.json()).record(admin, "done").await,
        Err(problem) if problem.unapproved.is_some() => entry.record(admin, "needs_approval").await,
        Err(problem) if problem.status().is_server_error() => entry.record(admin, "unknown").await,
        Err(_) => entry.record(admin, "refused").await,
    };
    if let Err(error) = recorded {
        tracing::error!(
            action = call.operation.name,
            "the audit trail lacks the outcome of a change: {error}"
        );
    }
    outcome
}

/// The handler alone. Whoever calls this has checked and recorded the request that it serves.
pub(crate) async fn run(admin: &Arc<Admin>, person: &Person, call: &Call) -> Result<Reply> {
    call.require_fields()?;
    let context = Context {
        admin: admin.clone(),
        person: person.clone(),
        page: Some(call.page.clone()),
        file: call.file.clone(),
    };
    let content = (call.operation.handler)(context, call.fields.clone()).await?;
    let status = match call.operation.success {
        Success::Always(status) => status,
        Success::CreatedIf(field) if content.json()[field] == Value::Bool(true) => {
            StatusCode::CREATED
        }
        Success::CreatedIf(_) => StatusCode::OK,
    };
    Ok(Reply { status, content, is_replayed: false })
}
