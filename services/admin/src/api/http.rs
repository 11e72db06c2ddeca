//! An operation as a REST route.

use std::sync::Arc;

use axum::{
    Json, RequestExt,
    body::{Body, Bytes, to_bytes},
    extract::{RawPathParams, Request, State},
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde_json::Value;
use wayside_runtime::Person;

use super::{Call, Content, Operation, Reply, etag};
use crate::{
    Admin,
    problem::{Problem, Result},
    sign_in,
};

pub(crate) async fn serve(
    State(admin): State<Arc<Admin>>,
    operation: &'static Operation,
    mut request: Request,
) -> Result<Response> {
    let person = match operation.permission {
        Some(_) => sign_in::bearer(&admin, request.headers()).await?,
        None => admin.door.limit_stranger(request.extensions()).map(|()| Person::default())?,
    };
    let mut call = Call::new(operation);
    let path = request
        .extract_parts::<RawPathParams>()
        .await
        .map_err(|it| Problem::new(it.status(), it.body_text()))?;
    let wrong_path = path.iter().try_for_each(|(name, text)| call.set_text(name, text));
    // Before anything more is read, or said about it.
    super::admit(&admin, &person, &call).await?;
    wrong_path?;

    let (parts, body) = request.into_parts();
    let has_json = operation.is_change() && !operation.takes_file;
    for (name, text) in form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes()) {
        if has_json {
            return Err(Problem::invalid(&name, "is in the query, and this takes a JSON body"));
        }
        call.set_text(&name, &text)?;
    }
    if operation.is_change() {
        call.if_match = text_of(&parts.headers, "If-Match")?;
        call.idempotency_key = text_of(&parts.headers, "Idempotency-Key")?;
        call.file = read(body, operation.max_bytes).await?;
    }
    if has_json {
        read_json(&mut call, &parts.headers)?;
    }
    Ok(respond(operation, super::perform(admin, person, call).await?))
}

fn text_of(headers: &HeaderMap, name: &str) -> Result<Option<String>> {
    let text = headers.get(name).map(|it| it.to_str().map(Into::into)).transpose();
    text.map_err(|_| Problem::invalid(name, "must be ASCII"))
}

pub(crate) async fn read(body: Body, limit: usize) -> Result<Bytes> {
    let too_large = format!("the body is over the limit of {} KiB, or was cut off", limit >> 10);
    to_bytes(body, limit).await.map_err(|_| Problem::new(StatusCode::PAYLOAD_TOO_LARGE, too_large))
}

fn read_json(call: &mut Call, headers: &HeaderMap) -> Result<()> {
    let body = std::mem::take(&mut call.file);
    if body.is_empty() {
        return Ok(());
    }
    let media_type =
        headers.get(header::CONTENT_TYPE).and_then(|it| it.to_str().ok()?.split(';').next());
    if !media_type.is_some_and(|it| it.trim().eq_ignore_ascii_case("application/json")) {
        return Err(Problem::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "send `Content-Type: application/json`",
        ));
    }
    match serde_json::from_slice(&body) {
        Ok(Value::Object(fields)) => {
            fields.into_iter().try_for_each(|(name, value)| call.set(&name, value))
        }
        Ok(_) => {
            Err(Problem::new(StatusCode::UNPROCESSABLE_ENTITY, "the body must be a JSON object"))
        }
        Err(error) => {
            Err(Problem::new(StatusCode::BAD_REQUEST, format!("the body is not JSON: {error}")))
        }
    }
}

fn respond(operation: &Operation, Reply { status, content, is_replayed }: Reply) -> Response {
    let replayed = is_replayed.then_some([("idempotent-replayed", "true")]);
    match content {
        Content::File(file) => file.into_response(),
        Content::Json(Value::Null) => (status, replayed, ()).into_response(),
        Content::Json(approval) if status == StatusCode::ACCEPTED => {
            let location = [(header::LOCATION, format!("/v1/approvals/{}", approval["id"]))];
            (status, replayed, location, Json(approval)).into_response()
        }
        Content::Json(value) => {
            let tag = etag::is_given_by(operation).then(|| [(header::ETAG, etag::of(&value))]);
            (status, replayed, tag, Json(value)).into_response()
        }
    }
}
