//! An operation's fields as inputs, and the inputs as fields again.

use std::collections::BTreeMap;

use axum::{
    RequestExt,
    body::Bytes,
    extract::{DefaultBodyLimit, Multipart, Request},
    http::StatusCode,
};
use jiff::civil::DateTime;
use maud::{Markup, html};
use serde_json::Value;
use wayside_etc::{PlateColour, VehicleClass};

use super::{
    Visit,
    show::label,
    visit::{items, pairs, plain},
};
use crate::{
    api::{self, Call, Field, Kind, Operation},
    problem::{Problem, Result},
    routes::SECRET_FIELDS,
};

/// Room for a form's other inputs, and for their encoding.
const BESIDE_THE_FILE: usize = 256 << 10;

pub(super) type Inputs = BTreeMap<String, String>;

fn is_day(name: &str) -> bool {
    name.ends_with("_on")
        || name.ends_with("from")
        || name.ends_with("thru")
        || ["day", "before", "settlement"].contains(&name)
}

fn is_time(field: &Field) -> bool {
    field.kind == Kind::Time || field.name == "effective_at"
}

/// What can be chosen for a field, as far as that is known.
pub(super) async fn choices(visit: &Visit, field: &Field) -> Result<Vec<String>> {
    Ok(match &*field.name {
        "vehicle_class" => VehicleClass::all().map(|it| it.to_string()).collect(),
        "plate_colour" => (0..)
            .map(|code| PlateColour(code).to_string())
            .take_while(|it| it.parse::<PlateColour>().is_ok())
            .collect(),
        "transport_key" => items(&visit.get("list_transport_keys", Value::Null).await?["names"])
            .iter()
            .map(plain)
            .collect(),
        "desk" => {
            let (all, reports) = (
                visit.list("list_gateways", Value::Null, 1000).await?,
                visit.list("list_gateway_health", Value::Null, 1000).await?,
            );
            let has_no_desk = |it: &&Value| {
                !items(&it["radios"]).iter().any(|radio| plain(&radio["role"]).contains("desk"))
            };
            let roadside =
                Vec::from_iter(reports.iter().filter(has_no_desk).map(|it| &it["gateway"]));
            let desks = all.iter().filter(|it| {
                it["state"] == "enrolled"
                    && it["relay"] == false
                    && !roadside.contains(&&it["name"])
            });
            desks.map(|it| plain(&it["name"])).collect()
        }
        _ => field.choices.clone(),
    })
}

/// `nothing` is what a list of choices calls choosing none.
pub(super) fn control(
    field: &Field,
    value: &str,
    choices: &[String],
    is_wrong: bool,
    nothing: &str,
) -> Markup {
    let name = &*field.name;
    let (is_chosen, invalid) =
        (|choice: &str| value.split(',').any(|it| it.trim() == choice), is_wrong.then_some("true"));
    let kind = match field.kind {
        _ if SECRET_FIELDS.contains(&name) => "password",
        _ if is_time(field) => "datetime-local",
        _ if is_day(name) => "date",
        Kind::Integer => "number",
        _ => "text",
    };
    // A relay is not among the choices, and can still be named.
    let is_open = name == "desk";
    let value = match choices {
        _ if kind == "password" => "",
        [only] if value.is_empty() && field.is_required => only,
        _ => value,
    };
    html! {
        @if field.kind == Kind::Boolean {
            input type="checkbox" name=(name) value="true" checked[value == "true"];
        } @else if field.kind == Kind::List && !choices.is_empty() {
            @for it in choices { label.check { input type="checkbox" name=(name) value=(it) checked[is_chosen(it)]; (label(it)) } }
        } @else if !choices.is_empty() && !is_open {
            select name=(name) required[field.is_required] aria-invalid=[invalid] {
                option value="" { (nothing) }
                @for it in choices { option value=(it) selected[value == it] { @if name == "transport_key" { (it) } @else { (label(it)) } } }
            }
        } @else if ["rules", "trust_pem", "certificate"].contains(&name) {
            textarea name=(name) rows="6" spellcheck="false" required[field.is_required] aria-invalid=[invalid] { (value) }
        } @else {
            input type=(kind) name=(name) value=(value) required[field.is_required] aria-invalid=[invalid] autofocus[is_wrong]
                step=[is_time(field).then_some(1)] list=[is_open.then_some("desks")] autocomplete="off";
            @if is_open { datalist #desks { @for it in choices { option value=(it) {} } } }
        }
    }
}

pub(super) fn input(
    field: &Field,
    value: &str,
    choices: &[String],
    complaint: Option<&str>,
) -> Markup {
    let control = control(field, value, choices, complaint.is_some(), "");
    let is_typed_list = field.kind == Kind::List && choices.is_empty();
    let hints = html! {
        @if !field.description.is_empty() || is_typed_list { small { (field.description) @if is_typed_list { " Put commas between them." } } }
        @if let Some(complaint) = complaint { small.wrong role="alert" { (complaint) } }
    };
    html! {
        @if field.kind == Kind::Boolean {
            .field { label.check { (control) (label(&field.name)) } (hints) }
        } @else if field.kind == Kind::List && !choices.is_empty() {
            fieldset.field { legend { (label(&field.name)) } (control) (hints) }
        } @else {
            label.field { span { (label(&field.name)) @if field.is_required { i { "required" } } } (control) (hints) }
        }
    }
}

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
pub(super) fn fill(call: &mut Call, inputs: &Inputs, visit: &Visit) -> Result<()> {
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
            None => call.set_text(&field.name, text)?,
        }
    }
    Ok(())
}
