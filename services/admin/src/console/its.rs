//! The lists of ITS on-board units' ids, car parks, tills and traffic information.

use maud::Markup;
use serde_json::Value;

use super::{Visit, layout::Section::*, listing::Listing, listings::PLAIN};

#[rustfmt::skip]
pub(super) const LISTINGS: &[Listing] = &[
    Listing {
        section: Vehicles, path: "/obe-ids", title: "OBE IDs", operation: "list_obe_ids",
        if_empty: "No ITS unit has an id yet. Order one from its vehicle's page.",
        buttons: &["Certify a unit or card>certify_its_device"],
        filters: &["acquirer"], draw: Some(obe_ids), ..PLAIN
    },
    Listing {
        section: Venues, path: "/venues", title: "Car parks and tills", operation: "list_venues",
        columns: "site, operator, acquirer, Plain ids=allow_plain_ids, grace, period, price, daily_cap",
        if_empty: "There is no car park or till yet.",
        buttons: &["*Add a venue>put_venue"], row_buttons: &["Offer>offer_purchase?site={site}", "Edit>put_venue?site={site}"],
        link: "/stays?site={site}", ..PLAIN
    },
    Listing {
        section: Venues, path: "/stays", title: "Stays", operation: "list_stays",
        if_empty: "No vehicle has entered a car park yet.",
        filters: &["site", "state"], draw: Some(stays), ..PLAIN
    },
    Listing {
        section: Venues, path: "/season-tickets", title: "Season tickets", operation: "list_season_tickets",
        columns: "site, Vehicle=vehicle_id, valid_from, valid_thru, amount, refunded",
        if_empty: "None has been sold. Sell one from its vehicle's page.",
        filters: &["site"], row_buttons: &["!Refund>refund_sale?sale_id={sale_id}"], ..PLAIN
    },
    Listing {
        section: Venues, path: "/purchases", title: "Purchases", operation: "list_purchases",
        columns: "offered_at, site, description, method, Vehicle=vehicle_id, Card=card_ending, state, reason, amount",
        if_empty: "No till has offered a driver anything yet.",
        buttons: &["*Offer a purchase>offer_purchase"],
        link: "/show/get_purchase?id={id}", filters: &["site", "state"], ..PLAIN
    },
    Listing {
        section: Venues, path: "/card-denials", title: "Denied cards", operation: "list_card_denials",
        columns: "card_ending, Since=denied_at",
        if_empty: "Tills refuse no card.",
        buttons: &["Deny a card>deny_card"], row_buttons: &["Accept again>lift_card_denial?id={id}"], ..PLAIN
    },
    Listing {
        section: Bulletins, path: "/bulletins", title: "Bulletins", operation: "list_bulletins",
        columns: "text, priority, state, sites, Until=ends_at, delivered, reduced, unfit, failed",
        if_empty: "Nothing has been published. Set up a beacon, and then write a bulletin.",
        buttons: &["*Write a bulletin>add_bulletin"],
        link: "/show/get_bulletin?id={id}", ..PLAIN
    },
    Listing {
        section: Bulletins, path: "/beacons", title: "Beacons", operation: "list_beacons",
        columns: "site, gateway, last_contact_at",
        if_empty: "There is no information beacon yet.",
        buttons: &["*Add a beacon>put_beacon"], row_buttons: &["Change gateway>put_beacon?site={site}"], ..PLAIN
    },
    Listing {
        section: Bulletins, path: "/travel-times", title: "Travel times", operation: "list_probe_sections",
        columns: "Section=name, vehicles, travel_time_s",
        if_empty: "No section is measured yet.",
        buttons: &["*Add a section>put_probe_section"], row_buttons: &["!Delete>delete_probe_section?name={name}"], ..PLAIN
    },
];

fn obe_ids(visit: &Visit, rows: &[Value]) -> Markup {
    let buttons = |row: &Value| match row["state"].as_str() {
        Some("ended") => visit.buttons(&[], row),
        _ => visit.buttons(&["Change>change_obe_id?id={id}", "!End>end_obe_id?id={id}"], row),
    };
    visit.table_with(rows, "ordered_at, Vehicle=vehicle_id, acquirer, unit_serial, Plain=allow_plain, state, pending, failure", "", Some(&buttons))
}

fn stays(visit: &Visit, rows: &[Value]) -> Markup {
    let buttons = |row: &Value| match row["state"].as_str() {
        Some("parked" | "unfinished") => visit.buttons(
            &["Discount>grant_discount?stay_id={id}", "Charge>close_stay?stay_id={id}"],
            row,
        ),
        _ if row["refunded"] == true => super::show::badge("refunded"),
        _ => visit.buttons(&["!Refund>refund_sale?sale_id={sale_id}"], row),
    };
    visit.table_with(
        rows,
        "entered_at, left_at, site, Vehicle=vehicle_id, state, reason, working, amount",
        "",
        Some(&buttons),
    )
}
