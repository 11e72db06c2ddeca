//! The OpenAPI description, made from the operations. `docs/openapi.json` is a copy.

use axum::http::StatusCode;
use schemars::{Schema, SchemaGenerator, generate::SchemaSettings, transform::RecursiveTransform};
use serde_json::{Map, Value, json};
use wayside_runtime::{Permission, page::MAX_SIZE};

use super::{Field, Operation, etag, operation::Success};
use crate::{approval::Approval, problem::Problem, routes::OPERATIONS};

const JSON: &str = "application/json";

pub fn openapi() -> Value {
    let settings = SchemaSettings::draft2020_12()
        .for_serialize()
        .with(|it| it.definitions_path = "/components/schemas".into());
    let mut generator = settings.with_transform(RecursiveTransform(loosen)).into_generator();
    let mut paths = json!({});
    for operation in OPERATIONS.iter() {
        paths[operation.path][operation.method.as_str().to_lowercase()] =
            describe(operation, &mut generator);
    }
    let problem =
        json!({ "application/problem+json": { "schema": generator.subschema_for::<Problem>() } });
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "Wayside",
            "version": "1",
            "description": "The back office of a vehicle registration and tolling scheme. Money is a decimal string, \
                            bytes are hex, and days are YYYY-MM-DD. In a request, null is the same as leaving a field out.",
            "license": { "name": "Apache-2.0", "identifier": "Apache-2.0" },
        },
        "security": [{ "token": [] }],
        "paths": paths,
        "components": {
            "securitySchemes": { "token": { "type": "http", "scheme": "bearer" } },
            "responses": { "Problem": { "description": "It has failed, as `detail` says", "content": problem } },
            "schemas": generator.take_definitions(true),
        },
    })
}

/// An answer may gain fields, and has null in place of an unspecified value.
fn loosen(schema: &mut Schema) {
    schema.remove("additionalProperties");
    schema.remove("default");
    for keyword in ["enum", "oneOf"] {
        if let Some(Value::Array(choices)) = schema.get_mut(keyword) {
            choices.retain(|it| {
                it != "unspecified"
                    && it["const"] != "unspecified"
                    && it["enum"] != json!(["unspecified"])
            });
        }
    }
}

fn describe(operation: &Operation, generator: &mut SchemaGenerator) -> Value {
    let has_json = operation.is_change() && !operation.takes_file;
    let (elsewhere, in_body): (Vec<_>, Vec<_>) =
        operation.fields.iter().partition(|it| !has_json || operation.is_in_path(&it.name));
    let roles = Vec::from_iter(
        operation.permission.into_iter().flat_map(Permission::roles).map(|it| it.name()),
    );
    let mut described = json!({
        "operationId": operation.name,
        "summary": operation.summary,
        "tags": [operation.path.split('/').nth(2)],
        "x-roles": roles,
        "parameters": parameters(operation, &elsewhere),
        "responses": responses(operation, generator),
    });
    if operation.permission.is_none() {
        described["security"] = json!([]);
    }
    if operation.takes_file {
        let file = json!({ "schema": { "type": "string", "format": "binary" } });
        described["requestBody"] =
            json!({ "required": true, "content": { "application/octet-stream": file } });
    } else if !in_body.is_empty() {
        // The header can stand in for that one.
        let required = Vec::from_iter(
            in_body
                .iter()
                .filter(|it| it.is_required && it.name != "idempotency_key")
                .map(|it| &it.name),
        );
        let properties = Map::from_iter(in_body.iter().map(|it| (it.name.clone(), it.schema())));
        let schema = json!({ "type": "object", "properties": properties, "required": required, "additionalProperties": false });
        described["requestBody"] =
            json!({ "required": !required.is_empty(), "content": { JSON: { "schema": schema } } });
    }
    described
}

fn parameters(operation: &Operation, fields: &[&Field]) -> Vec<Value> {
    let own = fields.iter().map(|it| {
        let is_in_path = operation.is_in_path(&it.name);
        let place = if is_in_path { "path" } else { "query" };
        json!({ "name": it.name, "in": place, "required": is_in_path || it.is_required, "schema": it.schema() })
    });
    let text = |description| json!({ "type": "string", "description": description });
    let shared = [
        (
            operation.is_paged,
            "page_size",
            "query",
            json!({ "type": "integer", "minimum": 1, "maximum": MAX_SIZE, "default": 100 }),
        ),
        (
            operation.is_paged,
            "page_token",
            "query",
            text("The `next_page_token` of the page before."),
        ),
        (operation.is_either_way, "newest_first", "query", json!({ "type": "boolean" })),
        (
            operation.takes_idempotency_key(),
            "Idempotency-Key",
            "header",
            text("A repeat within a day gets the first answer."),
        ),
        (operation.guard.is_some(), "If-Match", "header", text("The ETag of what was read.")),
    ];
    let shared = shared
        .into_iter()
        .filter(|it| it.0)
        .map(|(_, name, place, schema)| json!({ "name": name, "in": place, "schema": schema }));
    own.chain(shared).collect()
}

fn responses(operation: &Operation, generator: &mut SchemaGenerator) -> Value {
    let mut content =
        Map::from_iter(operation.media_types.iter().map(|&it| (it.into(), json!({}))));
    content.extend(
        operation.answer.map(|describe| (JSON.into(), json!({ "schema": describe(generator) }))),
    );
    let statuses = match operation.success {
        Success::Always(status) => vec![status],
        Success::CreatedIf(_) => vec![StatusCode::OK, StatusCode::CREATED],
    };
    let mut responses = json!({});
    for status in statuses {
        let response = &mut responses[status.as_str()];
        response["description"] = status.canonical_reason().into();
        if !content.is_empty() {
            response["content"] = content.clone().into();
        }
        if etag::is_given_by(operation) {
            response["headers"]["ETag"] =
                json!({ "required": true, "schema": { "type": "string" } });
        }
    }
    if operation.may_need_approval {
        let approval = json!({ JSON: { "schema": generator.subschema_for::<Approval>() } });
        responses["202"] = json!({ "description": "Nothing is done until a second person approves", "content": approval });
    }
    for range in ["4XX", "5XX"] {
        responses[range] = json!({ "$ref": "#/components/responses/Problem" });
    }
    responses
}
