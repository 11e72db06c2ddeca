//! Signing in and out in a browser, and telling our own forms from forged ones.

use std::sync::Arc;

use axum::{
    extract::{Request, State},
    http::{HeaderMap, HeaderName, Method, StatusCode, header},
    response::{AppendHeaders, IntoResponse, Redirect, Response},
};
use cookie::SameSite;
use maud::{Markup, html};
use serde_json::json;
use subtle::ConstantTimeEq;
use wayside_runtime::Person;

use super::{
    form::Inputs,
    layout::document,
    show::sentence,
    visit::{pairs, plain},
};
use crate::{
    Admin,
    api::{self, Call, segment},
    audit::Entry,
    problem::{Problem, Result},
    sign_in::{derive, random_secret, session},
};

const MAX_FORM_BYTES: usize = 16 << 10;

#[derive(Clone, Copy)]
pub(super) enum Cookie {
    Session,
    /// Until somebody is signed in: a secret, and after a space the page that they want.
    SignIn,
}

impl Cookie {
    /// With the prefix, a browser takes it only from this very host.
    fn name(self, admin: &Admin) -> String {
        format!(
            "{}wayside-{}",
            if is_https(admin) { "__Host-" } else { "" },
            ["session", "sign-in"][self as usize]
        )
    }

    pub(super) fn read(self, admin: &Admin, headers: &HeaderMap) -> Option<String> {
        let lines = headers.get_all(header::COOKIE).iter().filter_map(|it| it.to_str().ok());
        let found = lines
            .flat_map(cookie::Cookie::split_parse_encoded)
            .flatten()
            .find(|it| it.name() == self.name(admin));
        found.map(|it| it.value().into())
    }

    /// An empty value removes it.
    fn set(self, admin: &Admin, value: &str) -> (HeaderName, String) {
        let cookie = cookie::Cookie::build((self.name(admin), value))
            .path("/")
            .http_only(true)
            .same_site(SameSite::Lax)
            .secure(is_https(admin));
        (
            header::SET_COOKIE,
            if value.is_empty() { cookie.removal() } else { cookie }.build().encoded().to_string(),
        )
    }
}

fn is_https(admin: &Admin) -> bool {
    admin.policy.public_url.as_ref().is_some_and(|it| it.scheme() == "https")
}

pub(super) fn csrf_of(secret: &str) -> String {
    derive(secret, "csrf")
}

pub(super) fn require_own_form(headers: &HeaderMap, inputs: &Inputs, csrf: &str) -> Result<()> {
    let is_from_here = headers.get("sec-fetch-site").is_none_or(|it| it == "same-origin");
    let has_token =
        inputs.get("csrf").is_some_and(|it| it.as_bytes().ct_eq(csrf.as_bytes()).into());
    (is_from_here && has_token).then_some(()).ok_or_else(|| {
        Problem::forbidden("this form is stale, or from another site: open it again")
    })
}

/// The overview, unless it is a path of this site. Browsers take a backslash for a slash.
pub(super) fn local_path(path: &str) -> &str {
    let is_local = path.starts_with('/')
        && !path.starts_with("//")
        && path.bytes().all(|it| it.is_ascii_graphic() && it != b'\\');
    if is_local { path } else { "/" }
}

/// For a request without a session.
pub(super) fn turn_away(problem: &Problem, request: &Request) -> Response {
    match (problem.status(), request.uri().path_and_query().map_or("/", |it| it.as_str())) {
        (StatusCode::UNAUTHORIZED, wanted) if wanted == "/" || request.method() != Method::GET => {
            Redirect::to("/sign-in").into_response()
        }
        (StatusCode::UNAUTHORIZED, wanted) => {
            Redirect::to(&format!("/sign-in?back={}", segment(wanted))).into_response()
        }
        _ => failure(problem),
    }
}

fn frame(body: &Markup) -> impl IntoResponse + use<> {
    document(
        "Sign in",
        &html! {},
        "door",
        &html! { main.card { h1.brand { img src="/icon.svg" alt="" width="36" height="36"; "Wayside" } (body) } },
    )
}

fn failure(problem: &Problem) -> Response {
    let body = html! { p.notice.bad role="alert" { (sentence(&problem.detail)) } a.button href="/" { "Try again" } };
    (problem.status(), frame(&body)).into_response()
}

fn query(request: &Request) -> Inputs {
    pairs(request.uri().query().unwrap_or_default().as_bytes())
}

fn form(
    admin: &Admin,
    headers: &HeaderMap,
    inputs: &Inputs,
    problem: Option<&Problem>,
) -> Response {
    let input = |name| inputs.get(name).map_or("", String::as_str);
    // The same secret again, so that a form in another tab stays good.
    let secret = Cookie::SignIn
        .read(admin, headers)
        .filter(|it| !it.is_empty())
        .unwrap_or_else(random_secret);
    let body = html! {
        @if let Some(problem) = problem { p.notice.bad role="alert" { (sentence(&problem.detail)) } }
        @if admin.door.provider.is_some() {
            a.button.primary href={ "/sign-in/provider?back=" (segment(input("back"))) } { "Sign in with your organisation" }
        } @else {
            form method="post" action="/sign-in" {
                input type="hidden" name="csrf" value=(csrf_of(&secret));
                input type="hidden" name="back" value=(input("back"));
                label.field { span { "Name" } input type="text" name="name" value=(input("name")) autocomplete="username" autocapitalize="none" required autofocus; }
                label.field { span { "Password" } input type="password" name="password" autocomplete="current-password" required; }
                button.primary { "Sign in" }
            }
            p.muted { "A supervisor makes accounts. The first comes from " code { "wayside users add" } "." }
        }
    };
    (
        problem.map_or(StatusCode::OK, Problem::status),
        [Cookie::SignIn.set(admin, &secret)],
        frame(&body),
    )
        .into_response()
}

pub(super) async fn page(admin: State<Arc<Admin>>, request: Request) -> Response {
    form(&admin, request.headers(), &query(&request), None)
}

fn enter(admin: &Admin, token: &str, back: &str) -> Response {
    (
        AppendHeaders([Cookie::Session.set(admin, token), Cookie::SignIn.set(admin, "")]),
        Redirect::to(local_path(back)),
    )
        .into_response()
}

pub(super) async fn with_password(State(admin): State<Arc<Admin>>, request: Request) -> Response {
    let (parts, body) = request.into_parts();
    let inputs = pairs(&api::http::read(body, MAX_FORM_BYTES).await.unwrap_or_default());
    let outcome = async {
        admin.door.limit_stranger(&parts.extensions)?;
        require_own_form(
            &parts.headers,
            &inputs,
            &csrf_of(&Cookie::SignIn.read(&admin, &parts.headers).unwrap_or_else(random_secret)),
        )?;
        let call = Call::of(
            "sign_in",
            &json!({ "name": inputs.get("name"), "password": inputs.get("password") }),
        )?;
        api::perform(admin.clone(), Person::default(), call).await
    };
    match outcome.await {
        Ok(reply) => enter(
            &admin,
            &plain(&reply.content.json()["token"]),
            inputs.get("back").map_or("", String::as_str),
        ),
        Err(problem) => form(&admin, &parts.headers, &inputs, Some(&problem)),
    }
}

fn no_provider() -> Problem {
    Problem::not_found("this scheme has no identity provider")
}

pub(super) async fn to_provider(admin: State<Arc<Admin>>, request: Request) -> Response {
    let (secret, back) = (random_secret(), query(&request).remove("back").unwrap_or_default());
    match async { admin.door.provider.as_ref().ok_or_else(no_provider)?.begin(&secret).await }.await
    {
        Ok(url) => (
            [Cookie::SignIn.set(&admin, &format!("{secret} {}", local_path(&back)))],
            Redirect::to(url.as_str()),
        )
            .into_response(),
        Err(problem) => failure(&problem),
    }
}

pub(super) async fn from_provider(admin: State<Arc<Admin>>, request: Request) -> Response {
    let (query, cookie, allowed) = (
        query(&request),
        Cookie::SignIn.read(&admin, request.headers()),
        admin.door.limit_stranger(request.extensions()),
    );
    let outcome = async {
        let provider = allowed.and(admin.door.provider.as_ref().ok_or_else(no_provider))?;
        let begun = cookie
            .as_ref()
            .and_then(|it| it.split_once(' '))
            .filter(|(secret, _)| query.get("state") == Some(&derive(secret, "state")));
        let (secret, back) = begun
            .ok_or_else(|| Problem::unauthorized("this sign-in was not begun in this browser"))?;
        let code = query.get("code").ok_or_else(|| {
            Problem::unauthorized("the identity provider has refused the sign-in")
        })?;
        let person = provider.finish(secret, code).await?;
        if person.roles.is_empty() {
            Entry::new(&person.name, "sign_in").record(&admin, "forbidden").await?;
            return Err(Problem::forbidden(
                "the identity provider gives you no role in this scheme",
            ));
        }
        Ok(enter(
            &admin,
            &session::open(&admin, &person.name, Some(&person.roles)).await?.token,
            back,
        ))
    };
    outcome.await.unwrap_or_else(|problem| failure(&problem))
}

pub(super) async fn sign_out(admin: State<Arc<Admin>>, request: Request) -> Response {
    let (parts, body) = request.into_parts();
    let Some(token) = Cookie::Session.read(&admin, &parts.headers) else {
        return Redirect::to("/sign-in").into_response();
    };
    let outcome = async {
        require_own_form(
            &parts.headers,
            &pairs(&api::http::read(body, MAX_FORM_BYTES).await?),
            &csrf_of(&token),
        )?;
        session::close(&admin, &token).await
    };
    outcome.await.map_or_else(
        |it| failure(&it),
        |()| ([Cookie::Session.set(&admin, "")], Redirect::to("/sign-in")).into_response(),
    )
}
