//! How the API's own types look in JSON, wherever they appear.

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wayside_proto::{time, types::v1 as wire};

use crate::problem::{Problem, Result};

/// A request that has no fields.
#[derive(Deserialize, JsonSchema)]
pub(crate) struct Nothing {}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "{T}List")]
pub(crate) struct List<T> {
    items: Vec<T>,
    /// Null on the last page.
    next_page_token: Option<String>,
}

impl<T> List<T> {
    pub(crate) fn new(items: Vec<impl Into<T>>, next_page_token: String) -> axum::Json<Self> {
        axum::Json(Self {
            items: items.into_iter().map(Into::into).collect(),
            next_page_token: text(next_page_token),
        })
    }
}

/// The amount is a decimal string, since many JSON readers turn a number into a float.
#[derive(Serialize, JsonSchema)]
pub(crate) struct Money {
    amount: Option<String>,
    currency: Option<String>,
}

impl From<Option<wire::Money>> for Money {
    fn from(money: Option<wire::Money>) -> Self {
        Self {
            amount: money.as_ref().map(wire::Money::decimal),
            currency: money.map(|it| it.currency),
        }
    }
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct ObuId {
    /// The other two together, as routes and commands take them.
    obu_id: Option<String>,
    issuer_id: Option<String>,
    contract_serial: Option<String>,
}

impl From<Option<wire::ObuId>> for ObuId {
    fn from(id: Option<wire::ObuId>) -> Self {
        let id = id.and_then(|id| wayside_etc::ObuId::try_from(&id).ok());
        Self {
            obu_id: id.map(|id| id.to_string()),
            issuer_id: id.map(|id| id.issuer.to_string()),
            contract_serial: id.map(|id| id.serial.to_string()),
        }
    }
}

pub(crate) fn named_obu(text: &str, field: &str) -> Result<wire::ObuId> {
    let id = text.parse::<wayside_etc::ObuId>();
    id.map(Into::into).map_err(|problem| Problem::invalid(field, problem))
}

/// Protobuf's empty string is JSON's null.
pub(crate) fn text(text: String) -> Option<String> {
    (!text.is_empty()).then_some(text)
}

pub(crate) fn instant(time: Option<time::WireTimestamp>) -> Option<Timestamp> {
    time::from_wire(time).ok()
}

pub(crate) fn variant(name: &str) -> Option<String> {
    Some(wayside_proto::variant_name(name)).filter(|name| name != "unspecified")
}

/// Undoes [`variant`]. `lookup` is the enum's `from_str_name`.
pub(crate) fn from_variant<T>(
    prefix: &str,
    name: &str,
    lookup: fn(&str) -> Option<T>,
) -> Option<T> {
    lookup(&format!("{prefix}_{}", name.to_ascii_uppercase().replace('-', "_")))
}

/// A message that the service always sets.
pub(crate) fn present<T>(message: Option<T>) -> Result<T> {
    message.ok_or_else(|| Problem::internal("its answer was empty"))
}
