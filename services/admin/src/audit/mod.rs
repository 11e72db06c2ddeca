//! The audit trail: who changed what, and who looked at personal data or movements.
//!
//! Each record's hash covers the one before, and key management signs the end of the chain and
//! keeps that checkpoint. A record holds ids, and never a holder's name, a plate or a search.

mod check;
pub(crate) mod checkpoint;
pub(crate) mod routes;

use std::collections::BTreeSet;

use jiff::Timestamp;
use jiff_sqlx::ToSqlx;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sqlx::PgConnection;
use uuid::Uuid;
use wayside_runtime::{Person, Result};

pub use self::check::{Check, Verdict};
use crate::{Admin, api::Call, sha256};

/// The action of the record that says which records have passed their retention period.
const PRUNE: &str = "prune_audit_trail";
/// The fields of a request or an answer that say whom it is about.
const SUBJECTS: [&str; 11] = [
    "id",
    "vehicle_id",
    "holder_id",
    "payer_id",
    "tag_id",
    "obu_id",
    "obu",
    "targets",
    "deny",
    "lift",
    "billed_to",
];

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "AuditRecord")]
pub struct Record {
    /// From 1, without gaps.
    pub id: i64,
    pub at: Timestamp,
    pub person: String,
    pub approver: Option<String>,
    /// The id of an operation.
    pub action: String,
    pub path: String,
    /// The ids of the vehicles, holders and devices that were asked about or shown.
    pub subjects: Vec<String>,
    /// `seen` or `forbidden`. A change is `begun`, and then `done`, `refused`, `needs_approval` or `unknown`.
    pub outcome: String,
    #[serde(with = "hex")]
    #[schemars(with = "String")]
    pub hash: Vec<u8>,
}

impl Record {
    /// What its hash must be. Before the first record, `previous` is empty.
    pub fn digest(&self, previous: &[u8]) -> Vec<u8> {
        let Self { id, at, person, approver, action, path, subjects, outcome, hash: _ } = self;
        sha256(
            json!([
                hex::encode(previous),
                id,
                at.as_microsecond(),
                person,
                approver,
                action,
                path,
                subjects,
                outcome
            ])
            .to_string(),
        )
    }
}

/// A record that has yet to get its outcome and its place.
#[derive(Default)]
pub(crate) struct Entry {
    person: String,
    approver: Option<String>,
    action: &'static str,
    path: String,
    subjects: BTreeSet<String>,
}

impl Entry {
    pub(crate) fn new(person: &str, action: &'static str) -> Self {
        Self { person: person.into(), action, ..Self::default() }
    }

    pub(crate) fn of(person: &Person, call: &Call) -> Self {
        let approver = person.approver.clone().filter(|it| *it != person.name);
        Self { approver, path: call.path(), ..Self::new(&person.name, call.operation.name) }
            .about(&call.fields.clone().into())
    }

    /// Adds the ids that `value` has, at any depth.
    pub(crate) fn about(mut self, value: &Value) -> Self {
        self.collect(value, false);
        self
    }

    fn collect(&mut self, value: &Value, is_subject: bool) {
        match value {
            Value::Object(fields) => {
                fields.iter().for_each(|(name, it)| self.collect(it, SUBJECTS.contains(&&**name)))
            }
            Value::Array(items) => items.iter().for_each(|it| self.collect(it, is_subject)),
            Value::String(text) if is_subject => self.subjects.extend(as_id(text)),
            _ => {}
        }
    }

    pub(crate) async fn record(&self, admin: &Admin, outcome: &str) -> Result<()> {
        let mut transaction = admin.database.begin().await?;
        self.append(&mut transaction, outcome).await?;
        Ok(transaction.commit().await?)
    }

    async fn append(&self, transaction: &mut PgConnection, outcome: &str) -> Result<()> {
        let head = sqlx::query_as(
            "UPDATE audit_head SET id = id + 1 RETURNING id, hash, clock_timestamp()",
        );
        let (id, previous, at): (i64, Vec<u8>, jiff_sqlx::Timestamp) =
            head.fetch_one(&mut *transaction).await?;
        let record = Record {
            id,
            at: at.to_jiff(),
            person: self.person.clone(),
            approver: self.approver.clone(),
            action: self.action.into(),
            path: self.path.clone(),
            subjects: self.subjects.iter().cloned().collect(),
            outcome: outcome.into(),
            hash: Vec::new(),
        };
        sqlx::query("WITH head AS (UPDATE audit_head SET hash = $9) INSERT INTO audit_records VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)")
            .bind(id)
            .bind(record.at.to_sqlx())
            .bind(&record.person)
            .bind(&record.approver)
            .bind(&record.action)
            .bind(&record.path)
            .bind(&record.subjects)
            .bind(&record.outcome)
            .bind(record.digest(&previous))
            .execute(transaction)
            .await?;
        Ok(())
    }
}

/// In its one spelling, if it is an id of ours. Whatever else was typed there stays out of the trail.
pub(crate) fn as_id(text: &str) -> Option<String> {
    let is_numbered =
        |prefix| text.strip_prefix(prefix).is_some_and(|it: &str| it.parse::<u64>().is_ok());
    (text.parse::<Uuid>().map(|it| it.to_string()).ok())
        .or_else(|| text.parse::<wayside_etc::ObuId>().map(|it| it.to_string()).ok())
        .or_else(|| (is_numbered("trip-") || is_numbered("passage-")).then(|| text.into()))
}
