//! A holder's page: vehicles, account and entries.

use maud::html;
use serde_json::json;

use super::{
    Page, Visit,
    layout::{Section, card, empty},
    show::badge,
    visit::plain,
};
use crate::problem::Result;

const ACCOUNT: &str = "balance, currency, overdue, Blocked for=blocks, prepaid, minimum_balance, due_after, groups, billed_to";

pub(super) async fn page(mut visit: Visit) -> Result<Page> {
    let holder = visit.subject("get_holder").await?;
    let of_them = || json!({ "holder_id": holder["id"] });
    let (vehicles, account) = tokio::try_join!(
        visit.list("list_vehicles", of_them(), 20),
        visit.get_if_any("get_account", of_them())
    )?;
    let entries = if account.is_null() {
        Vec::new()
    } else {
        visit.list("list_ledger_entries", of_them(), 15).await?
    };
    visit.name_vehicles_of(&entries).await?;
    let is_erased = holder["erased_at"].is_string();
    let buttons = |specs: &[&str]| {
        if is_erased {
            html! {}
        } else {
            visit.buttons(specs, &holder)
        }
    };
    let body = html! {
        .columns {
            div {
                (card("Holder", &html! {}, &visit.facts(&holder, "name, id")))
                @if !account.is_null() {
                    (card("Account", &buttons(&["Terms>set_terms?holder_id={id}", "Payment>record_payment?holder_id={id}"]), &visit.facts(&account, ACCOUNT)))
                } @else if visit.may("get_account") {
                    (card("Account", &html! {}, &empty("Accounts open once a tariff has fixed the currency.")))
                }
            }
            div {
                (card("Vehicles", &buttons(&["All>/vehicles?holder_id={id}", "Register one>register_vehicle?holder_id={id}"]),
                    &visit.table(&vehicles, "vin, plate, Class=vehicle_class, status", "/vehicles/{id}", "This holder has no vehicle now.")))
                @if !account.is_null() {
                    (card("Latest entries", &buttons(&["All>/ledger?holder_id={id}", "Statement>get_account_statement?holder_id={id}&ask=format,from,thru"]),
                        &visit.table(&entries, "posted_at, kind, Vehicle=vehicle_id, description, Debit=amount", "/charges/{id}", "Nothing has been charged or paid.")))
                }
            }
        }
    };
    let (aside, actions) = if !is_erased {
        (
            html! {},
            buttons(&[
                "Correct name>rename_holder?holder_id={id}",
                "Export data>export_holder?holder_id={id}",
                "!Erase>erase_holder?holder_id={id}",
            ]),
        )
    } else {
        (badge("erased"), html! {})
    };
    Ok(Page { aside, actions, ..Page::new(Section::Vehicles, plain(&holder["name"]), body) })
}
