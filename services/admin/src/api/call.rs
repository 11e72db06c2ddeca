//! A request and its answer, whether they came by REST or from the console.

use std::{collections::BTreeMap, sync::Arc};

use axum::{
    body::{Body, Bytes},
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Map, Value, json};
use wayside_proto::types::v1::Page;
use wayside_runtime::Person;

use super::{Operation, operation::variable};
use crate::{
    Admin,
    audit::as_id,
    problem::{Problem, Result},
    sha256,
};

pub(crate) type Fields = Map<String, Value>;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

/// What a handler has beside its request.
#[derive(Clone)]
pub(crate) struct Context {
    pub(crate) admin: Arc<Admin>,
    pub(crate) person: Person,
    pub(crate) page: Option<Page>,
    pub(crate) file: Bytes,
}

#[derive(Clone)]
pub(crate) struct Call {
    pub(crate) operation: &'static Operation,
    pub(crate) fields: Fields,
    pub(crate) file: Bytes,
    pub(crate) page: Page,
    pub(crate) if_match: Option<String>,
    pub(crate) idempotency_key: Option<String>,
}

impl Call {
    pub(crate) fn new(operation: &'static Operation) -> Self {
        Self {
            operation,
            fields: Fields::new(),
            file: Bytes::new(),
            page: Page::default(),
            if_match: None,
            idempotency_key: None,
        }
    }

    /// Of the operation called `name`, with the members of `fields`.
    pub(crate) fn of(name: &str, fields: &Value) -> Result<Self> {
        let mut call = Self::new(super::named(name)?);
        fields
            .as_object()
            .into_iter()
            .flatten()
            .try_for_each(|(name, value)| call.set(name, value.clone()))?;
        Ok(call)
    }

    /// Null is the same as leaving a field out.
    pub(crate) fn set(&mut self, name: &str, value: Value) -> Result<()> {
        self.operation.field(name).ok_or_else(|| self.unknown(name))?;
        let texts = value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice);
        if texts.iter().filter_map(Value::as_str).any(|it| it.contains('\0')) {
            return Err(Problem::invalid(name, "must not have a NUL character"));
        }
        match self.fields.get(name) {
            _ if value.is_null() => {}
            Some(other) if *other != value && self.operation.is_in_path(name) => {
                return Err(Problem::invalid(name, "differs from the one in the path"));
            }
            Some(other) if *other != value => return Err(Problem::invalid(name, "is given twice")),
            _ => drop(self.fields.insert(name.into(), value)),
        }
        Ok(())
    }

    /// From a path, a query or a form.
    pub(crate) fn set_text(&mut self, name: &str, text: &str) -> Result<()> {
        let operation = self.operation;
        let wrong = |expected| Problem::invalid(name, format!("must be {expected}"));
        match name {
            "page_size" if operation.is_paged => {
                self.page.size = text.parse().map_err(|_| wrong("from 1 to 1000"))?
            }
            "page_token" if operation.is_paged => self.page.token = text.into(),
            "newest_first" if operation.is_either_way => {
                self.page.newest_first = text.parse().map_err(|_| wrong("true or false"))?
            }
            _ => self
                .set(name, operation.field(name).ok_or_else(|| self.unknown(name))?.read(text)?)?,
        }
        Ok(())
    }

    fn unknown(&self, name: &str) -> Problem {
        let known = Vec::from_iter(self.operation.fields.iter().map(|it| &*it.name)).join(", ");
        let takes = if known.is_empty() { "none".into() } else { known };
        Problem::invalid(
            &String::from_iter(name.chars().take(64)),
            format!("is an unknown field; this takes {takes}"),
        )
    }

    pub(super) fn require_fields(&self) -> Result<()> {
        let missing = self
            .operation
            .fields
            .iter()
            .find(|it| it.is_required && !self.fields.contains_key(&it.name));
        missing.map_or(Ok(()), |it| Err(Problem::invalid(&it.name, "is missing")))
    }

    /// With the fields in their places, for the record. What is given for an id and is none may be a VIN or a name, and is left out.
    pub(crate) fn path(&self) -> String {
        let filled = self.operation.path.split('/').map(|part| {
            match variable(part).and_then(|name| self.fields.get(name)) {
                Some(Value::String(text))
                    if ["{id}", "{obu}", "{vehicle_id}", "{holder_id}", "{tag_id}"]
                        .contains(&part) =>
                {
                    as_id(text).unwrap_or_else(|| part.into())
                }
                Some(Value::String(text)) => segment(&String::from_iter(text.chars().take(100))),
                Some(other) => other.to_string(),
                None => part.into(),
            }
        });
        Vec::from_iter(filled).join("/")
    }

    /// The call for the page after `page`, if there is one.
    pub(crate) fn following(mut self, page: &Value) -> Option<Self> {
        self.page.token = page["next_page_token"].as_str()?.into();
        Some(self)
    }

    /// The same for two calls that ask the same, however they were written. A PIN is left out, since it could be guessed from this.
    pub(crate) fn digest(&self) -> Vec<u8> {
        let fields = BTreeMap::from_iter(self.fields.iter().filter(|(name, _)| *name != "pin"));
        sha256(json!([self.operation.name, fields, hex::encode(sha256(&self.file))]).to_string())
    }

    /// A line of JSON, and then the file.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        [
            format!("{}\n", json!([self.operation.name, self.fields, self.if_match])).as_bytes(),
            &self.file,
        ]
        .concat()
    }

    pub(crate) fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        let mut line = Bytes::from(bytes);
        let file = line.split_off(line.iter().position(|&it| it == b'\n').map_or(0, |end| end + 1));
        let (name, fields, if_match): (String, _, _) =
            serde_json::from_slice(&line).map_err(Problem::internal)?;
        Ok(Self { fields, file, if_match, ..Self::new(super::named(&name)?) })
    }
}

/// Text as one segment of a path.
pub(crate) fn segment(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).to_string()
}

pub(crate) struct Reply {
    pub(crate) status: StatusCode,
    pub(crate) content: Content,
    /// It is the answer that an earlier request with this idempotency key had.
    pub(crate) is_replayed: bool,
}

pub(crate) enum Content {
    /// Null for no content.
    Json(Value),
    File(File),
}

impl Content {
    pub(crate) fn json(&self) -> &Value {
        match self {
            Self::Json(value) => value,
            Self::File(_) => &Value::Null,
        }
    }
}

pub(crate) struct File {
    pub(crate) media_type: &'static str,
    /// What a browser saves it as. Nothing in it comes from outside.
    pub(crate) name: &'static str,
    pub(crate) body: Body,
}

impl IntoResponse for File {
    fn into_response(self) -> Response {
        let how = if self.media_type.starts_with("text/html") { "inline" } else { "attachment" };
        let disposition = format!("{how}; filename=\"{}\"", self.name);
        (
            [(header::CONTENT_TYPE, self.media_type), (header::CONTENT_DISPOSITION, &disposition)],
            self.body,
        )
            .into_response()
    }
}
