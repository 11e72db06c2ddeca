//! What is around every page.

use axum::{
    http::StatusCode,
    response::{Html, IntoResponse},
};
use maud::{DOCTYPE, Markup, html};

use super::{
    Visit, listings,
    show::{label, sentence},
};
use crate::{api, problem::Problem};

/// In the order of the menu. Each leads to the first of its lists that the person may see.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Section {
    #[default]
    None,
    Overview,
    Vehicles,
    Traffic,
    Venues,
    Bulletins,
    Disputes,
    Approvals,
    Tariffs,
    Settlement,
    Alerts,
    Gateways,
    Keys,
    Audit,
    Staff,
}

#[derive(Default)]
pub(super) struct Page {
    pub(super) section: Section,
    pub(super) title: String,
    /// Beside the title.
    pub(super) aside: Markup,
    pub(super) actions: Markup,
    pub(super) body: Markup,
    /// After how many seconds to go to which address.
    pub(super) refresh: Option<(u32, String)>,
    pub(super) status: StatusCode,
}

impl Page {
    pub(super) fn new(section: Section, title: impl Into<String>, body: Markup) -> Self {
        Self { section, title: title.into(), body, ..Self::default() }
    }

    pub(super) fn of_problem(problem: &Problem) -> Self {
        let (title, advice) = match problem.status() {
            StatusCode::FORBIDDEN => {
                ("This is not open to you", "A supervisor can change your roles.")
            }
            StatusCode::NOT_FOUND => {
                ("Not found", "The address may be mistyped or out of date. Try the search.")
            }
            status if status.is_server_error() => {
                ("Something has failed", "Try again shortly. If it lasts, pass this message on.")
            }
            _ => ("That cannot be done", "Go back and correct it."),
        };
        let body = html! {
            .card.empty role="alert" { p.lead { (sentence(&problem.detail)) } p { (advice) } a.button href="/" { "To the overview" } }
        };
        Self { status: problem.status(), ..Self::new(Section::None, title, body) }
    }

    pub(super) fn within(self, visit: &Visit) -> impl IntoResponse + use<> {
        let person = &visit.person;
        let body = html! {
            a.skip href="#main" { "Skip to the content" }
            aside.side {
                a.brand href="/" { img src="/icon.svg" alt="" width="28" height="28"; "Wayside" }
                (menu(visit, self.section))
                .me {
                    strong { (person.name) }
                    span { (Vec::from_iter(person.roles.iter().map(|it| label(it.name()))).join(", ")) }
                    @if visit.admin.door.provider.is_none() { a href="/do/change_password" { "Change password" } }
                    form method="post" action="/sign-out" { input type="hidden" name="csrf" value=(visit.csrf); button { "Sign out" } }
                }
            }
            .content {
                header.top {
                    @if visit.may("list_vehicles") {
                        form role="search" action="/search" {
                            input type="search" name="q" accesskey="/" required value=(visit.param("q")) aria-label="Search"
                                placeholder="Search by plate, VIN, holder or serial";
                        }
                    }
                    span.muted { "Times are in " (visit.time_zone.iana_name().unwrap_or("UTC")) }
                }
                main #main tabindex="-1" {
                    @if let Ok(done) = api::named(visit.param("done")) { p.notice.good role="status" { (done.summary) ": done." } }
                    .heading { h1 { (self.title) } (self.aside) .actions { (self.actions) } }
                    (self.body)
                }
            }
        };
        let head = html! { @if let Some((seconds, to)) = &self.refresh { meta http-equiv="refresh" content={ (seconds) ";url=" (to) }; } };
        (self.status, document(&self.title, &head, "console", &body))
    }
}

fn menu(visit: &Visit, current: Section) -> Markup {
    let mut entries = vec![(Section::Overview, "/")];
    entries.extend(
        listings::ALL.iter().filter(|it| visit.may(it.operation)).map(|it| (it.section, it.path)),
    );
    entries.dedup_by_key(|it| it.0);
    html! {
        nav aria-label="Sections" {
            @for (section, path) in entries {
                a href=(path) aria-current=[(section == current).then_some("page")] { (format!("{section:?}")) }
            }
        }
    }
}

pub(super) fn document(title: &str, head: &Markup, class: &str, body: &Markup) -> Html<String> {
    let document = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · Wayside" }
                link rel="stylesheet" href="/console.css";
                link rel="icon" href="/icon.svg";
                (head)
            }
            body class=(class) { (body) }
        }
    };
    Html(document.into_string())
}

pub(super) fn card(title: &str, actions: &Markup, body: &Markup) -> Markup {
    html! { section.card { header { h2 { (title) } .actions { (actions) } } (body) } }
}

pub(super) fn empty(text: &str) -> Markup {
    html! { p.empty { (text) } }
}
