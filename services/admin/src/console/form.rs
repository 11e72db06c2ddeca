//! An operation's fields as inputs.

use std::collections::BTreeMap;

use maud::{Markup, html};
use serde_json::Value;
use wayside_etc::{PlateColour, VehicleClass};

use super::{
    Visit,
    show::label,
    visit::{items, plain},
};
use crate::{
    api::{Field, Kind},
    problem::Result,
    routes::SECRET_FIELDS,
};

/// The field that lists what is to be removed. It has no input, and is made of those that were emptied.
pub(super) const CLEAR: &str = "clear";

pub(super) type Inputs = BTreeMap<String, String>;

fn is_day(name: &str) -> bool {
    name.ends_with("_on")
        || name.ends_with("from")
        || name.ends_with("thru")
        || ["day", "before", "settlement"].contains(&name)
}

pub(super) fn is_time(field: &Field) -> bool {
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
        @if field.name == "holder_id" || field.name == "billed_to" { small { "Give their id or exact name, or the plate or VIN of one of their vehicles." } }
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
