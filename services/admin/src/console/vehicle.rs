//! A vehicle's page, and the search that leads to it.

use axum::response::{IntoResponse, Redirect};
use maud::{Markup, html};
use serde_json::{Value, json};

use super::{
    Outcome, Page, Visit,
    layout::{Section, card},
    listings::TRIP_COLUMNS,
    show::{badge, label},
    visit::plain,
};
use crate::{api::segment, problem::Result};

const DETAILS: &str = "vin, plate, plate_colour, Class=vehicle_class, Holder=holder_id, make, model, model_year, colour, \
                       First registered=first_registered_on, In the register since=registered_at";
const CHANGES: [&str; 10] = [
    "status",
    "holder_id",
    "plate",
    "plate_colour",
    "vehicle_class",
    "make",
    "model",
    "model_year",
    "colour",
    "first_registered_on",
];

/// One match, or a trip's number, leads straight to its page.
pub(super) async fn search(visit: Visit) -> Result<Outcome> {
    let text = visit.param("q").trim();
    let trip = text
        .to_lowercase()
        .strip_prefix("trip")
        .and_then(|it| it.trim_start_matches([' ', '-']).parse::<u64>().ok());
    let page = match (trip, visit.list("list_vehicles", json!({ "q": text }), 2).await.as_deref()) {
        (Some(id), _) => format!("/trips/{id}"),
        (_, Ok([only])) => format!("/vehicles/{}", plain(&only["id"])),
        _ => format!("/vehicles?q={}", segment(text)),
    };
    Ok(Outcome::Other(Redirect::to(&page).into_response()))
}

pub(super) async fn page(mut visit: Visit) -> Result<Page> {
    let vehicle = visit.subject("get_vehicle").await?;
    visit.name(&vehicle);
    let of_it = || json!({ "vehicle_id": vehicle["id"] });
    let (history, obus, tags, ids, trips) = tokio::try_join!(
        visit.list("list_vehicle_history", of_it(), 1000),
        visit.list("list_obus", of_it(), 100),
        visit.list("list_tags", of_it(), 100),
        visit.list("list_obe_ids", of_it(), 100),
        async {
            if visit.may("list_trips") {
                visit.list("list_trips", of_it(), 10).await.map(Some)
            } else {
                Ok(None)
            }
        },
    )?;
    let (status, as_of) = (plain(&vehicle["status"]), visit.param("as_of"));
    let buttons = |specs: &[&str]| {
        if as_of.is_empty() {
            visit.buttons(specs, &vehicle)
        } else {
            html! {}
        }
    };
    let issue = |devices: &[Value], spec: &str| match (
        &*status,
        devices.iter().any(|it| it["state"] == "active"),
    ) {
        ("active", true) => buttons(&[&format!("Replace>{spec}&replace=true")]),
        ("active", false) => buttons(&[&format!("Issue>{spec}")]),
        _ => html! {},
    };
    let details = if vehicle["chassis_number"].is_null() {
        DETAILS.into()
    } else {
        DETAILS.replacen("vin", "Own id=vin, chassis_number", 1)
    };
    let pick_a_day = html! {
        form.inline { label { "As of " input type="date" name="as_of" value=(as_of) required; } button { "Show" } }
    };
    let body = html! {
        @if !as_of.is_empty() { p.notice { "These are its details as of " (as_of) ". " a href=(visit.path) { "Back to today" } } }
        .columns {
            div {
                (card("Details", &pick_a_day, &visit.facts(&vehicle, &details)))
                (card("History", &html! {}, &timeline(&visit, &history)))
            }
            div {
                (card("OBUs", &issue(&obus, "order_obu?vehicle_id={id}&ask=desk,transport_key,signed_on,expires_on"),
                    &visit.table(&obus, "Serial=contract_serial, state, signed_on, expires_on", "/obus/{obu_id}", "It has no OBU, so it pays no tolls.")))
                (card("ERI tags", &issue(&tags, "order_tag?vehicle_id={id}&ask=desk,take_over"),
                    &visit.table(&tags, "ordered_at, ert_number, state", "/tags/{id}", "It has no tag.")))
                (card("OBE IDs", &buttons(&["Season ticket>sell_season_ticket?vehicle_id={id}", "Order>order_obe_id?vehicle_id={id}"]),
                    &visit.table(&ids, "acquirer, state, pending", "/obe-ids?vehicle_id={vehicle_id}", "It has no id for car parks and tills.")))
                @if let Some(trips) = &trips {
                    (card("Latest trips", &visit.buttons(&["All trips>/trips?vehicle_id={id}"], &vehicle),
                        &visit.table(trips, &TRIP_COLUMNS.replace("Vehicle=vehicle_id,", ""), "/trips/{id}", "No trip of it has ended yet.")))
                }
            }
        }
    };
    let actions = html! {
        @if visit.may("list_audit_records") { (visit.buttons(&["Audit>/audit?subject={id}"], &vehicle)) }
        (buttons(changes(&status, &vehicle["obu"])))
        @if vehicle["obu"]["state"] == "active" && as_of.is_empty() {
            (visit.buttons(&["New plate or class>order_job?obu={obu_id}&kind=change_vehicle&ask=desk,plate,plate_colour,vehicle_class"], &vehicle["obu"]))
        }
    };
    let title = plain(if vehicle["plate"].is_null() { &vehicle["vin"] } else { &vehicle["plate"] });
    Ok(Page { aside: badge(&status), actions, ..Page::new(Section::Vehicles, title, body) })
}

fn changes(status: &str, obu: &Value) -> &'static [&'static str] {
    const STATUS: &str = "Change status>change_status?vehicle_id={id}";
    const HOLDER: &str = "Change holder>change_holder?vehicle_id={id}";
    match status {
        "scrapped" => &[],
        "exported" => &[STATUS],
        // Its plate and class then change at a desk.
        _ if obu["state"] == "active" => &[
            STATUS,
            HOLDER,
            "Edit>change_vehicle?vehicle_id={id}&ask=make,model,model_year,colour,first_registered_on,note",
        ],
        _ => &[STATUS, HOLDER, "Edit>change_vehicle?vehicle_id={id}"],
    }
}

/// Newest first, each with what it changed.
fn timeline(visit: &Visit, history: &[Value]) -> Markup {
    html! {
        ol.timeline {
            @for (index, facts) in history.iter().enumerate().rev() {
                li {
                    @if let Some(before) = history[..index].last() {
                        @for name in CHANGES.into_iter().filter(|it| before[it] != facts[it]) {
                            @let (title, shown) = if name == "holder_id" { ("holder", "holder_name") } else { (name, name) };
                            div { strong { (label(title)) } " " (visit.value(shown, &before[shown])) " → " (visit.value(shown, &facts[shown])) }
                        }
                    } @else {
                        div { strong { "Registered" } }
                    }
                    @if facts["note"].is_string() { div { (visit.value("note", &facts["note"])) } }
                    small { (visit.value("at", &facts["effective_at"])) ", by " (plain(&facts["changed_by"])) }
                }
            }
        }
    }
}
