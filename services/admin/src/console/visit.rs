//! One request of somebody who is signed in.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use axum::{
    RequestExt,
    extract::{RawPathParams, Request},
    http::StatusCode,
};
use jiff::tz::TimeZone;
use serde_json::{Value, json};
use wayside_runtime::{Person, page::MAX_SIZE};

use super::sign_in::{self, Cookie};
use crate::{
    Admin,
    api::{self, Call},
    problem::{Problem, Result},
    sign_in::session,
};

#[derive(Clone)]
pub(super) struct Visit {
    pub(super) admin: Arc<Admin>,
    pub(super) person: Person,
    /// What each of their forms must send back.
    pub(super) csrf: String,
    pub(super) path: String,
    pub(super) query: BTreeMap<String, String>,
    from_path: HashMap<String, String>,
    pub(super) time_zone: TimeZone,
    /// What to call the vehicles and holders that have been looked up, by their ids.
    pub(super) names: HashMap<String, String>,
}

impl Visit {
    pub(super) async fn begin(admin: Arc<Admin>, request: &mut Request) -> Result<Self> {
        let token = Cookie::Session
            .read(&admin, request.headers())
            .ok_or_else(|| Problem::unauthorized("sign in"))?;
        let person = admin.door.limit(session::person(&admin, &token).await?)?;
        let from_path = request.extract_parts::<RawPathParams>().await.ok();
        Ok(Self {
            csrf: sign_in::csrf_of(&token),
            path: request.uri().path().into(),
            query: pairs(request.uri().query().unwrap_or_default().as_bytes()),
            from_path: from_path
                .iter()
                .flatten()
                .map(|(name, value)| (name.into(), value.into()))
                .collect(),
            time_zone: time_zone(&admin, &person).await.unwrap_or(TimeZone::UTC),
            names: HashMap::new(),
            admin,
            person,
        })
    }

    /// From the path or the query. Empty if there is none.
    pub(super) fn param(&self, name: &str) -> &str {
        self.from_path.get(name).or(self.query.get(name)).map_or("", String::as_str)
    }

    /// This page, with some of its query changed. An empty value removes a name.
    pub(super) fn here(&self, changes: &[(&str, &str)]) -> String {
        let mut query =
            BTreeMap::from_iter(self.query.iter().map(|(name, value)| (&**name, &**value)));
        query.extend([("done", "")].iter().chain(changes).copied());
        let query = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(query.iter().filter(|it| !it.1.is_empty()))
            .finish();
        format!("{}?{query}", self.path).trim_end_matches('?').into()
    }

    pub(super) fn may(&self, operation: &str) -> bool {
        api::named(operation).is_ok_and(|it| api::may(&self.person, it))
    }

    pub(super) async fn read(&self, call: Call) -> Result<Value> {
        Ok(api::perform(self.admin.clone(), self.person.clone(), call)
            .await?
            .content
            .json()
            .clone())
    }

    /// The call of `operation` with the fields that this page's address has.
    pub(super) fn call(&self, operation: &str) -> Result<Call> {
        let mut call = Call::new(api::named(operation)?);
        for field in call.operation.fields.iter().filter(|it| !self.param(&it.name).is_empty()) {
            call.set_text(&field.name, self.param(&field.name))?;
        }
        Ok(call)
    }

    /// What this page is about.
    pub(super) async fn subject(&self, operation: &str) -> Result<Value> {
        self.read(self.call(operation)?).await
    }

    pub(super) async fn get(&self, operation: &str, fields: Value) -> Result<Value> {
        self.read(Call::of(operation, &fields)?).await
    }

    /// Null if they may not see it, or there is no such thing yet.
    pub(super) async fn get_if_any(&self, operation: &str, fields: Value) -> Result<Value> {
        if !self.may(operation) {
            return Ok(Value::Null);
        }
        match self.get(operation, fields).await {
            Err(problem)
                if matches!(problem.status(), StatusCode::NOT_FOUND | StatusCode::CONFLICT) =>
            {
                Ok(Value::Null)
            }
            outcome => outcome,
        }
    }

    /// The first `most` items, and the newest if the list can be read from its end.
    pub(super) async fn list(
        &self,
        operation: &str,
        fields: Value,
        most: u32,
    ) -> Result<Vec<Value>> {
        let (mut next, mut found) = (Some(Call::of(operation, &fields)?), Vec::new());
        while let Some(mut call) = next.filter(|_| found.len() < most as usize) {
            (call.page.size, call.page.newest_first) =
                (most.min(MAX_SIZE), call.operation.is_either_way);
            let page = self.read(call.clone()).await?;
            found.extend_from_slice(items(&page["items"]));
            next = call.following(&page);
        }
        Ok(found)
    }

    /// So that a plate and a name are shown in place of ids.
    pub(super) async fn name_vehicles_of(&mut self, rows: &[Value]) -> Result<()> {
        let ids = Vec::from_iter(rows.iter().filter_map(|it| it["vehicle_id"].as_str()));
        if !ids.is_empty() && self.may("list_vehicles") {
            let vehicles = self.list("list_vehicles", json!({ "ids": ids }), MAX_SIZE).await?;
            vehicles.iter().for_each(|it| self.name(it));
        }
        Ok(())
    }

    pub(super) fn name(&mut self, vehicle: &Value) {
        let plate = vehicle["plate"].as_str().or(vehicle["vin"].as_str());
        for (id, name) in
            [(&vehicle["id"], plate), (&vehicle["holder_id"], vehicle["holder_name"].as_str())]
        {
            self.names.extend(id.as_str().zip(name).map(|(id, name)| (id.into(), name.into())));
        }
    }
}

async fn time_zone(admin: &Arc<Admin>, person: &Person) -> Option<TimeZone> {
    if admin.time_zone.get().is_none() {
        let tariffs =
            api::run(admin, person, &Call::of("list_tariffs", &Value::Null).ok()?).await.ok()?;
        admin
            .time_zone
            .set(TimeZone::get(tariffs.content.json()["time_zone"].as_str()?).ok()?)
            .ok();
    }
    admin.time_zone.get().cloned()
}

/// The values of a name that is repeated are joined with commas.
pub(super) fn pairs(encoded: &[u8]) -> BTreeMap<String, String> {
    let mut pairs = BTreeMap::<String, String>::new();
    for (name, value) in form_urlencoded::parse(encoded) {
        pairs
            .entry(name.into())
            .and_modify(|it| it.extend([",", &value]))
            .or_insert_with(|| value.into());
    }
    pairs
}

pub(super) fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// As a form or an address would have it.
pub(super) fn plain(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => Vec::from_iter(items.iter().map(plain)).join(", "),
        other => other.to_string(),
    }
}
