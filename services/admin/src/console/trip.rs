//! Why a trip costs what it does, and the queue of what waits for a decision.

use maud::{Markup, html};
use serde_json::{Value, json};

use super::{
    Page, Visit,
    layout::{Section, card},
    show::{badge, label, sentence},
    visit::{items, plain},
};
use crate::problem::Result;

const LEGS: &str = "passed_at, site, treatment, operator, signed, List price=list_amount, amount";

pub(super) async fn page(mut visit: Visit) -> Result<Page> {
    let is_trip = visit.param("charge_id").is_empty();
    let mut it = visit.subject(if is_trip { "explain_trip" } else { "explain_charge" }).await?;
    let trip = it["trip"].clone();
    visit.name_vehicles_of(std::slice::from_ref(&trip)).await?;
    let rules = [json!({ "rule": "signed by the OBU", "total": it["signed"] })]
        .into_iter()
        .chain(items(&it["rules"]).to_vec());
    let rules = Vec::from_iter(rules);
    let lines = items(&it["entries"]).iter().flat_map(|entry| {
        let head = |index, name: &str| if index == 0 { entry[name].clone() } else { " ".into() };
        items(&entry["lines"]).iter().enumerate().map(move |(index, line)| {
            json!({ "posted_at": head(index, "posted_at"), "kind": head(index, "kind"), "account": line["account"], "amount": line["amount"] })
        })
    });
    let lines = Vec::from_iter(lines);
    it["currency"] = visit.get("list_tariffs", Value::Null).await?["currency"].take();
    let facts = "Vehicle=trip/vehicle_id, Holder=trip/holder_id, Paid by=trip/payer_id, Started=trip/started_at, Ended=trip/ended_at, \
                 Class=vehicle_class, tariff_version, Comes to=amount, Charged so far=trip/charged, currency";
    let none = html! {};
    let body = html! {
        @if let Some(reason) = trip["hold_reason"].as_str() { p.notice { strong { (label(reason)) ". " } bdi { (sentence(&plain(&trip["detail"]))) } } }
        .columns.wide.single[trip.is_null()] {
            @if !trip.is_null() { div { (card("Trip", &none, &visit.facts(&it, facts))) } }
            div {
                @if it["signed"].is_string() {
                    (card("Passages", &none, &visit.table(items(&it["legs"]), LEGS, "", "It has none.")))
                    (card("How the amount comes about", &none, &visit.table(&rules, "Step=rule, change, total", "", "")))
                } @else if let Some(rule) = it["rules"][0]["rule"].as_str() { p.notice { (sentence(rule)) } }
                (card("Ledger", &none, &visit.table(&lines, "posted_at, kind, account, Debit=amount", "", "Nothing has been posted.")))
                @if !items(&it["disputes"]).is_empty() { (card("Disputes", &none, &visit.table(items(&it["disputes"]), "opened_at, detail", "", ""))) }
                @if !items(&it["decisions"]).is_empty() {
                    (card("Decisions", &none, &visit.table(items(&it["decisions"]), "decided_at, action, note, By=decided_by, approved_by", "", "")))
                }
            }
        }
    };
    let title = if trip.is_null() {
        format!("Entry {}", visit.param("charge_id"))
    } else {
        format!("Trip {}", trip["id"])
    };
    let aside = trip["state"].as_str().map(badge).unwrap_or_default();
    Ok(Page {
        aside,
        actions: visit.buttons(&decisions(&trip), &trip),
        ..Page::new(Section::Traffic, title, body)
    })
}

fn decisions(trip: &Value) -> Vec<&'static str> {
    let (is_charged, is_queued) = (trip["state"] == "charged", trip["hold_reason"].is_string());
    let is_open = is_charged || trip["state"] == "held";
    let all = [
        (is_charged && !is_queued, "Dispute>open_dispute?trip_id={id}"),
        (is_queued && is_charged, "Let it stand>decide?targets=trip-{id}&action=release&ask=note"),
        (is_queued && !is_charged, "Release>decide?targets=trip-{id}&action=release&ask=note"),
        (is_open, "Rate again>decide?targets=trip-{id}&action=rerate&ask=vehicle_class,note"),
        (is_charged, "Refund>decide?targets=trip-{id}&action=refund&ask=amount,note"),
        (is_open, "!Write off>decide?targets=trip-{id}&action=write_off&ask=note"),
    ];
    all.into_iter().filter(|it| it.0).map(|it| it.1).collect()
}

pub(super) fn holds(visit: &Visit, holds: &[Value]) -> Markup {
    let rows = Vec::from_iter(holds.iter().cloned().map(|mut hold| {
        (hold["trip"], hold["hold_reason"]) =
            (plain(&hold["id"]).strip_prefix("trip-").into(), hold["reason"].clone());
        hold
    }));
    let tick = |hold: &Value| html! { input type="checkbox" name="targets" value=(plain(&hold["id"])) aria-label={ "Choose " (plain(&hold["id"])) }; };
    let columns =
        "Record=id, Reason=hold_reason, passed_at, site, Vehicle=vehicle_id, detail, amount";
    html! {
        form action="/do/decide" {
            (visit.table_with(&rows, columns, "/trips/{trip}", visit.may("decide").then_some(&tick)))
            @if visit.may("decide") {
                input type="hidden" name="back" value=(visit.here(&[]));
                input type="hidden" name="ask" value="note";
                .pager {
                    span.muted { "With the chosen:" }
                    @for action in ["release", "rerate", "refund", "write_off"] { button name="action" value=(action) { (label(action)) } }
                }
            }
        }
    }
}
