//! A form that has been sent, as a call.

use std::collections::BTreeSet;

use axum::{
    RequestExt,
    body::Bytes,
    extract::{DefaultBodyLimit, Multipart, Request},
    http::StatusCode,
};
use jiff::civil::DateTime;
use serde_json::Value;

use super::{
    Visit,
    form::{CLEAR, Inputs, is_time},
    visit::{pairs, plain},
};
use crate::{
    api::{self, Call, Kind, Operation},
    problem::{Problem, Result},
    routes::SECRET_FIELDS,
};

/// Room for a form's other inputs, and for their encoding.
const BESIDE_THE_FILE: usize = 256 << 10;

/// The inputs of a form that has been sent, and its file.
pub(super) async fn receive(
    mut request: Request,
    operation: &Operation,
) -> Result<(Inputs, Bytes)> {
    let limit = operation.max_bytes + BESIDE_THE_FILE;
    if !operation.takes_file {
        return Ok((pairs(&api::http::read(request.into_body(), limit).await?), Bytes::new()));
    }
    DefaultBodyLimit::max(limit).apply(&mut request);
    let too_large = || {
        Problem::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!(
                "the file is over the limit of {} MiB, or was cut off",
                operation.max_bytes >> 20
            ),
        )
    };
    let mut parts = request
        .extract::<Multipart, _>()
        .await
        .map_err(|it| Problem::new(it.status(), it.body_text()))?;
    let (mut inputs, mut file) = (Inputs::new(), Bytes::new());
    while let Some(part) = parts.next_field().await.map_err(|_| too_large())? {
        match part.name().unwrap_or_default().to_owned() {
            name if name == "file" => {
                file = part
                    .bytes()
                    .await
                    .ok()
                    .filter(|it| it.len() <= operation.max_bytes)
                    .ok_or_else(too_large)?
            }
            name => drop(inputs.insert(name, part.text().await.map_err(|_| too_large())?)),
        }
    }
    Ok((inputs, file))
}

/// An empty input is left out. A time is by the network's clock.
pub(super) async fn fill(call: &mut Call, inputs: &Inputs, visit: &Visit) -> Result<()> {
    for field in &call.operation.fields {
        let text = inputs
            .get(&field.name)
            .map_or("", |it| if SECRET_FIELDS.contains(&&*field.name) { it } else { it.trim() });
        let local = text
            .parse::<DateTime>()
            .ok()
            .filter(|_| is_time(field) && text.parse::<jiff::Timestamp>().is_err());
        match local.and_then(|it| visit.time_zone.to_timestamp(it).ok()) {
            Some(time) => call.set_text(&field.name, &time.to_string())?,
            // A box that is not ticked sends nothing.
            None if text.is_empty() && field.kind == Kind::Boolean => {
                call.set(&field.name, false.into())?
            }
            None if text.is_empty() && !(field.kind == Kind::List && field.is_required) => {}
            None if field.name == "holder_id" || field.name == "billed_to" => {
                call.set_text(&field.name, &holder(visit, &field.name, text).await?)?;
            }
            None => call.set_text(&field.name, text)?,
        }
    }
    if call.operation.field(CLEAR).is_some() {
        let emptied = inputs.iter().filter(|(name, it)| {
            it.trim().is_empty() && *name != "note" && call.operation.field(name).is_some()
        });
        call.set(CLEAR, emptied.map(|(name, _)| name.clone()).collect())?;
    }
    Ok(())
}

/// The id of the one holder who has this id, exactly this name, or a vehicle with exactly this plate or VIN.
async fn holder(visit: &Visit, field: &str, text: &str) -> Result<String> {
    if text.parse::<uuid::Uuid>().is_ok() {
        return Ok(text.into());
    }
    let found = visit.list("list_vehicles", serde_json::json!({ "q": text }), 1000).await?;
    let is_exact = |it: &&Value| {
        ["holder_name", "plate", "vin"]
            .iter()
            .any(|name| plain(&it[name]).to_lowercase() == text.to_lowercase())
    };
    match &*Vec::from_iter(BTreeSet::from_iter(
        found.iter().filter(is_exact).filter_map(|it| it["holder_id"].as_str()),
    )) {
        [only] => Ok((*only).into()),
        [] => Err(Problem::invalid(field, "no holder has exactly this name, plate or VIN")),
        _ => Err(Problem::invalid(
            field,
            "several holders match: give the VIN of one of their vehicles",
        )),
    }
}
