//! One thing that staff can do: its route, who may do it, and its handler.

use axum::{
    Json,
    http::{Method, StatusCode},
};
use futures_util::{FutureExt, future::BoxFuture};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use wayside_proto::MAX_IMPORT_BYTES;
use wayside_runtime::Permission;

use super::{Content, Context, Field, Fields, File};
use crate::problem::{Problem, Result};

const MAX_JSON_BYTES: usize = 64 << 10;

type Handler = Box<dyn Fn(Context, Fields) -> BoxFuture<'static, Result<Content>> + Send + Sync>;
type Describe = fn(&mut SchemaGenerator) -> Schema;

pub(crate) struct Operation {
    pub(crate) method: Method,
    /// Each name in braces is a field.
    pub(crate) path: &'static str,
    pub(crate) name: &'static str,
    /// In the imperative. The console takes it for a title.
    pub(crate) summary: &'static str,
    /// Anybody may call one that has none.
    pub(crate) permission: Option<Permission>,
    pub(crate) fields: Vec<Field>,
    /// The body is a file, and the fields are in the query.
    pub(crate) takes_file: bool,
    pub(crate) max_bytes: usize,
    pub(crate) is_paged: bool,
    pub(crate) is_either_way: bool,
    /// The operation whose ETag `If-Match` names.
    pub(crate) guard: Option<&'static str>,
    pub(super) may_need_approval: bool,
    pub(super) is_audited: bool,
    pub(super) success: Success,
    pub(super) answer: Option<Describe>,
    pub(super) media_types: &'static [&'static str],
    pub(super) handler: Handler,
}

#[derive(Clone, Copy)]
pub(super) enum Success {
    Always(StatusCode),
    /// 201 if this field of the answer is true, and otherwise 200.
    CreatedIf(&'static str),
}

/// What a handler can return.
pub(crate) trait Answer {
    const SCHEMA: Option<Describe> = None;

    fn into_content(self) -> Result<Content>;
}

impl Answer for () {
    fn into_content(self) -> Result<Content> {
        Ok(Content::Json(Value::Null))
    }
}

impl Answer for File {
    fn into_content(self) -> Result<Content> {
        Ok(Content::File(self))
    }
}

impl<T: Serialize + JsonSchema> Answer for Json<T> {
    const SCHEMA: Option<Describe> = Some(SchemaGenerator::subschema_for::<T>);

    fn into_content(self) -> Result<Content> {
        serde_json::to_value(self.0).map(Content::Json).map_err(Problem::internal)
    }
}

impl Operation {
    /// `route` is such as `GET /v1/trips`.
    pub(crate) fn new<R, A, F>(
        route: &'static str,
        name: &'static str,
        permission: impl Into<Option<Permission>>,
        summary: &'static str,
        handler: impl Fn(Context, R) -> F + Send + Sync + 'static,
    ) -> Self
    where
        R: DeserializeOwned + JsonSchema,
        A: Answer,
        F: Future<Output = Result<A>> + Send + 'static,
    {
        let ((method, path), permission) =
            (route.split_once(' ').unwrap_or_default(), permission.into());
        let method = method.parse().unwrap_or(Method::GET);
        let mut generator = schemars::generate::SchemaSettings::default()
            .with(|it| it.inline_subschemas = true)
            .into_generator();
        let answer = A::SCHEMA.map(|describe| describe(&mut generator));
        Self {
            is_audited: method != Method::GET
                || !matches!(permission, Some(Permission::ViewNetwork | Permission::ViewKeys)),
            method,
            path,
            name,
            summary,
            permission,
            fields: Field::all_of::<R>(),
            takes_file: false,
            max_bytes: MAX_JSON_BYTES,
            is_paged: answer
                .as_ref()
                .is_some_and(|it| it.pointer("/properties/next_page_token").is_some()),
            is_either_way: false,
            guard: None,
            may_need_approval: false,
            success: Success::Always(answer.map_or(StatusCode::NO_CONTENT, |_| StatusCode::OK)),
            answer: A::SCHEMA,
            media_types: &[],
            handler: Box::new(move |context, fields| {
                let answer = parse(fields).map(|request| handler(context, request));
                async { answer?.await?.into_content() }.boxed()
            }),
        }
    }

    pub(crate) fn creates(self) -> Self {
        Self { success: Success::Always(StatusCode::CREATED), ..self }
    }

    pub(crate) fn creates_if(self, field: &'static str) -> Self {
        Self { success: Success::CreatedIf(field), ..self }
    }

    /// For messages of `proto/`, in which any field may be left out.
    pub(crate) fn needs(mut self, names: &[&str]) -> Self {
        self.fields.iter_mut().for_each(|it| it.is_required |= names.contains(&&*it.name));
        self
    }

    pub(crate) fn without(mut self, names: &[&str]) -> Self {
        self.fields.retain(|it| !names.contains(&&*it.name));
        self
    }

    /// For a text that the service allows only a few values of.
    pub(crate) fn choices(mut self, name: &str, choices: &[&str]) -> Self {
        for field in self.fields.iter_mut().filter(|it| it.name == name) {
            field.choices = choices.iter().map(|&it| it.into()).collect();
        }
        self
    }

    pub(crate) fn of_a_file(self) -> Self {
        Self { takes_file: true, max_bytes: MAX_IMPORT_BYTES, ..self.without(&["file"]) }
    }

    pub(crate) fn up_to(self, max_bytes: usize) -> Self {
        Self { max_bytes, ..self }
    }

    pub(crate) fn gives(self, media_types: &'static [&'static str]) -> Self {
        Self { media_types, success: Success::Always(StatusCode::OK), ..self }
    }

    pub(crate) fn either_way(self) -> Self {
        Self { is_either_way: true, ..self }
    }

    pub(crate) fn guarded_by(self, getter: &'static str) -> Self {
        Self { guard: Some(getter), ..self }
    }

    /// The service decides. This lets its refusal become a request for approval.
    pub(crate) fn approvable(self) -> Self {
        Self { may_need_approval: true, ..self }
    }

    pub(crate) fn audited(self) -> Self {
        Self { is_audited: true, ..self }
    }

    pub(crate) fn is_change(&self) -> bool {
        self.method != Method::GET
    }

    pub(crate) fn field(&self, name: &str) -> Option<&Field> {
        self.fields.iter().find(|it| it.name == name)
    }

    pub(crate) fn is_in_path(&self, name: &str) -> bool {
        self.path.split('/').any(|part| variable(part) == Some(name))
    }

    /// A digest of its request would help to guess a password or a card's number.
    pub(super) fn takes_idempotency_key(&self) -> bool {
        self.is_change() && self.field("password").or(self.field("card_number")).is_none()
    }
}

/// The name in a segment such as `{id}`.
pub(super) fn variable(segment: &str) -> Option<&str> {
    segment.strip_prefix('{')?.strip_suffix('}')
}

fn parse<R: DeserializeOwned>(fields: Fields) -> Result<R> {
    serde_path_to_error::deserialize(Value::Object(fields))
        .map_err(|error| Problem::invalid(&error.path().to_string(), error.inner()))
}
