//! The first page: traffic, revenue, the map, and what waits for somebody.

use jiff::Timestamp;
use maud::{Markup, html};
use serde_json::{Value, json};

use super::{
    Page, Visit, chart,
    layout::{Section, card, empty},
    map,
    visit::{items, plain},
};
use crate::problem::Result;

/// Each period, its name, and how to write the start of one of its intervals.
const PERIODS: [(&str, &str, &str); 3] = [
    ("hour", "Last hour", "%H:%M"),
    ("day", "Last 24 hours", "%H:%M"),
    ("month", "Last 30 days", "%-d %b"),
];
const MOST_SITES: u32 = 5000;
const MOST_COUNTED: u32 = 1000;

pub(super) async fn page(visit: Visit) -> Result<Page> {
    let (period, _, format) =
        PERIODS.into_iter().find(|it| it.0 == visit.param("period")).unwrap_or(PERIODS[1]);
    let (overview, sites, gateways, approvals) = tokio::try_join!(
        visit.get("get_overview", json!({ "period": period })),
        visit.list("list_sites", Value::Null, MOST_SITES),
        visit.list("list_gateway_health", Value::Null, MOST_SITES),
        visit.list("list_approvals", json!({ "state": "pending" }), MOST_COUNTED),
    )?;
    let alarmed = Vec::from_iter(
        gateways.iter().filter(|it| !items(&it["alarms"]).is_empty()).map(|it| &it["gateway"]),
    );
    let series = |field: &str| {
        let bars = items(&overview["intervals"]).iter().map(|it| {
            let start = plain(&it["start"]).parse::<Timestamp>().unwrap_or_default();
            (visit.time_zone.to_datetime(start).strftime(format).to_string(), plain(&it[field]))
        });
        Vec::from_iter(bars)
    };
    let (currency, is_live) = (plain(&overview["currency"]), !visit.param("live").is_empty());
    let link = |operation, path| visit.may(operation).then_some(path);
    let body = html! {
        .tiles {
            (tile("Passages", &plain(&overview["passages"]), "", link("list_passages", "/passages"), false))
            (tile("Trips charged", &plain(&overview["trips"]), "", link("list_trips", "/trips"), false))
            (tile(&format!("Revenue {currency}"), overview["revenue"].as_str().unwrap_or("0"), "", link("list_ledger_entries", "/ledger"), false))
            (tile("Held or disputed", &plain(&overview["holds"]), "", link("list_holds", "/holds"), overview["holds"] != 0))
            (tile("Awaiting approval", &approvals.len().to_string(), "", Some("/approvals?state=pending"), !approvals.is_empty()))
            (tile("Gateways in alarm", &alarmed.len().to_string(), &format!("of {}", gateways.len()), Some("/gateway-health"), !alarmed.is_empty()))
        }
        @if currency.is_empty() {
            .card { (empty("There is no road yet. Traffic, revenue and the map appear once a clearing officer has published a tariff.")) }
        } @else {
            .columns.even {
                div {
                    (card("Passages", &html! {}, &chart::bars("Passages", "traffic", &series("passages"))))
                    (card(&format!("Revenue in {currency}"), &html! {}, &chart::bars("Revenue", "revenue", &series("revenue"))))
                }
                (card("Network", &html! {}, &map::draw(&sites, items(&overview["sites"]), &alarmed)))
            }
        }
    };
    let actions = html! {
        nav.switch aria-label="Period" {
            @for (value, name, _) in PERIODS { a href=(visit.here(&[("period", value)])) aria-current=[(value == period).then_some("true")] { (name) } }
        }
        a.button href=(visit.here(&[("live", if is_live { "" } else { "1" })])) { @if is_live { "Stop refreshing" } @else { "Keep refreshing" } }
    };
    Ok(Page {
        actions,
        refresh: is_live.then(|| (5, visit.here(&[]))),
        ..Page::new(Section::Overview, "Overview", body)
    })
}

fn tile(name: &str, number: &str, unit: &str, link: Option<&str>, needs_somebody: bool) -> Markup {
    html! { a.card.tile.attention[needs_somebody] href=[link] { span { (name) } strong { (chart::grouped(number)) " " small { (unit) } } } }
}
