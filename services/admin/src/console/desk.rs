//! An OBU or a tag, and how far its desk has come with it.

use maud::{Markup, html};
use serde_json::Value;

use super::{
    Page, Visit,
    layout::{Section, card},
    show::{badge, label, sentence},
    visit::plain,
};
use crate::problem::Result;

/// A page that is left open stops asking after this many times, since each is a look in the audit trail.
const MOST_REFRESHES: u32 = 150;

pub(super) async fn obu(mut visit: Visit) -> Result<Page> {
    let obu = visit.subject("get_obu").await?;
    let buttons: &[_] = match obu["state"].as_str() {
        Some("active") => &[
            "Renew>order_job?obu={obu_id}&kind=renew&ask=desk,expires_on",
            "Rearm>order_job?obu={obu_id}&kind=rearm&ask=desk",
            "Load new keys>order_job?obu={obu_id}&kind=roll_keys&ask=desk",
            "!Cancel OBU>cancel_obu?obu={obu_id}",
        ],
        Some("ordered") => &["!Cancel order>cancel_obu?obu={obu_id}"],
        _ => &["Void>order_job?obu={obu_id}&kind=void&ask=desk"],
    };
    let fields = "Vehicle=vehicle_id, Id=obu_id, signed_on, expires_on, key_version, chip_serial";
    page(&mut visit, "OBU", &obu, fields, buttons).await
}

pub(super) async fn tag(mut visit: Visit) -> Result<Page> {
    let tag = visit.subject("get_tag").await?;
    let buttons: &[_] = match tag["state"].as_str() {
        Some("active") => &[
            "Order work>order_tag_job?tag_id={id}",
            "Reveal PIN>reveal_tag_pin?id={id}",
            "!Retire>retire_tag?id={id}",
        ],
        Some("ordered") => &["!Cancel order>retire_tag?id={id}&state=cancelled"],
        _ => &[],
    };
    let fields = "Vehicle=vehicle_id, ert_number, form, Has the register's data=data_current, readers, ordered_at, ended_at";
    page(&mut visit, "ERI tag", &tag, fields, buttons).await
}

async fn page(
    visit: &mut Visit,
    kind: &str,
    device: &Value,
    fields: &str,
    buttons: &[&str],
) -> Result<Page> {
    visit.name_vehicles_of(std::slice::from_ref(device)).await?;
    let (job, refreshes) = (&device["job"], visit.param("refreshes").parse().unwrap_or(0_u32));
    let is_open = job["state"] == "waiting" || job["state"] == "begun";
    let refresh = (is_open && refreshes < MOST_REFRESHES)
        .then(|| (2, visit.here(&[("refreshes", &(refreshes + 1).to_string())])));
    let watch = html! {
        @if refresh.is_some() { a.button href=(visit.here(&[("refreshes", &MOST_REFRESHES.to_string())])) { "Stop watching" } }
        @else if is_open { a.button href=(visit.path) { "Watch" } }
    };
    let body = html! {
        (card(&format!("{} at desk {}", label(&plain(&job["kind"])), plain(&job["desk"])), &watch, &progress(kind, job)))
        (card("Details", &html! {}, &visit.facts(device, fields)))
        @if job["report"].is_object() { h2 { "What the tag has said" } (visit.whole(&job["report"])) }
    };
    let title = format!(
        "{kind} of {}",
        visit.names.get(&plain(&device["vehicle_id"])).map_or("a vehicle", String::as_str)
    );
    Ok(Page {
        aside: badge(&plain(&device["state"])),
        actions: visit.buttons(buttons, device),
        refresh,
        ..Page::new(Section::Vehicles, title, body)
    })
}

fn progress(kind: &str, job: &Value) -> Markup {
    let (reached, advice) = match job["state"].as_str() {
        Some("waiting") => {
            (1, format!("Put the {kind} on the desk. This page follows its progress."))
        }
        Some("begun") => (2, format!("Leave the {kind} where it is.")),
        Some("done") => (3, format!("The {kind} can be taken off the desk.")),
        other => (0, format!("This job has ended as {}.", other.unwrap_or("unknown"))),
    };
    html! {
        ol.steps {
            @for (index, step) in ["Ordered", "On the desk", "Written and read back"].into_iter().enumerate() {
                li.passed[index < reached] aria-current=[(reached > 0 && index == reached).then_some("step")] { (step) }
            }
        }
        p.advice role="status" { (advice) }
        @if let Some(failure) = job["failure"].as_str().filter(|_| reached < 3) { p.notice.bad role="alert" { "The last try failed. " (sentence(failure)) } }
    }
}
