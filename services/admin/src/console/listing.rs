//! A page that is one list, with its filters and buttons.

use axum::http::StatusCode;
use maud::{Markup, html};
use serde_json::Value;

use super::{
    Page, Visit, form,
    layout::{Section, empty},
    listings,
    show::{label, sentence},
    visit::{items, plain},
};
use crate::{api, problem::Result, routes::OPERATIONS};

const PAGE_SIZE: u32 = 50;

pub(super) struct Listing {
    pub(super) section: Section,
    pub(super) path: &'static str,
    pub(super) title: &'static str,
    pub(super) operation: &'static str,
    pub(super) columns: &'static str,
    /// Where a row leads.
    pub(super) link: &'static str,
    pub(super) filters: &'static [&'static str],
    pub(super) buttons: &'static [&'static str],
    pub(super) row_buttons: &'static [&'static str],
    pub(super) if_empty: &'static str,
    /// In place of the plain table.
    pub(super) draw: Option<fn(&Visit, &[Value]) -> Markup>,
}

impl Listing {
    pub(super) async fn page(&self, mut visit: Visit) -> Result<Page> {
        let read = async {
            let mut call = visit.call(self.operation)?;
            (call.page.size, call.page.token, call.page.newest_first) =
                (PAGE_SIZE, visit.param("after").into(), call.operation.is_either_way);
            visit.read(call).await
        };
        let (page, status, complaint) = match read.await {
            Err(problem) if problem.status() == StatusCode::UNPROCESSABLE_ENTITY => {
                (Value::Null, problem.status(), Some(problem.detail))
            }
            outcome => (outcome?, StatusCode::OK, None),
        };
        let rows = items(&page["items"]);
        visit.name_vehicles_of(rows).await?;
        rows.iter().filter(|it| it.get("vin").is_some()).for_each(|it| visit.name(it));
        let is_filtered =
            api::named(self.operation)?.fields.iter().any(|it| !visit.param(&it.name).is_empty());
        let buttons = |row: &Value| visit.buttons(self.row_buttons, row);
        let has_buttons = rows.iter().any(|it| !buttons(it).0.is_empty());
        let body = html! {
            (tabs(&visit, self.section))
            .card {
                @if !self.filters.is_empty() && (is_filtered || !rows.is_empty()) { (self.filters(&visit, is_filtered)?) }
                @if let Some(complaint) = complaint { p.empty role="alert" { (sentence(complaint.trim_start_matches("q: "))) } }
                @else if rows.is_empty() { (empty(if is_filtered { "Nothing matches." } else { self.if_empty })) }
                @else if let Some(draw) = self.draw { (draw(&visit, rows)) }
                @else { (visit.table_with(rows, self.columns, self.link, has_buttons.then_some(&buttons))) }
                (pager(&visit, &page))
            }
        };
        Ok(Page {
            actions: visit.buttons(self.buttons, &Value::Null),
            status,
            ..Page::new(self.section, self.title, body)
        })
    }

    fn filters(&self, visit: &Visit, is_filtered: bool) -> Result<Markup> {
        let operation = api::named(self.operation)?;
        let mut actions = Vec::from_iter(OPERATIONS.iter().map(|it| it.name.to_owned()));
        actions.sort();
        Ok(html! {
            form.filters action=(self.path) {
                @for field in operation.fields.iter().filter(|it| !self.filters.contains(&&*it.name) && !visit.param(&it.name).is_empty()) {
                    input type="hidden" name=(field.name) value=(visit.param(&field.name));
                }
                @for field in self.filters.iter().filter_map(|it| operation.field(it)) {
                    @let choices = if field.name == "action" { &actions } else { &field.choices };
                    label { span { (label(&field.name)) } (form::control(field, visit.param(&field.name), choices, false, "Any")) }
                }
                button { "Filter" }
                @if is_filtered { a href=(self.path) { "Show all" } }
            }
        })
    }
}

pub(super) fn tabs(visit: &Visit, section: Section) -> Markup {
    let all = Vec::from_iter(
        listings::ALL.iter().filter(|it| it.section == section && visit.may(it.operation)),
    );
    html! {
        @if all.len() > 1 {
            nav.tabs aria-label="Lists" { @for it in all { a href=(it.path) aria-current=[(it.path == visit.path).then_some("page")] { (it.title) } } }
        }
    }
}

pub(super) fn pager(visit: &Visit, page: &Value) -> Markup {
    let (next, is_first) = (plain(&page["next_page_token"]), visit.param("after").is_empty());
    html! {
        @if !is_first || !next.is_empty() {
            nav.pager aria-label="Pages" {
                @if !is_first { a.button href=(visit.here(&[("after", "")])) { "First page" } }
                @if !next.is_empty() { a.button rel="next" href=(visit.here(&[("after", &next)])) { "Next page" } }
            }
        }
    }
}
