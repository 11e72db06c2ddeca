//! Who is asking: by a token of our own, a provider's token, or a session.

pub(crate) mod oidc;
mod password;
pub(crate) mod session;
pub mod token;
pub(crate) mod user;

use std::{
    net::{IpAddr, SocketAddr},
    num::NonZeroU32,
    sync::Arc,
};

use axum::{
    extract::ConnectInfo,
    http::{Extensions, HeaderMap, StatusCode, header},
};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};
use serde_json::Value;
use sqlx::PgPool;
use tokio::sync::Semaphore;
use wayside_runtime::{Line, Person, StaffRole};

use crate::{
    Admin, Settings,
    problem::{Problem, Result},
};

/// How many sign-ins one address may try in a second.
const SIGN_INS: NonZeroU32 = NonZeroU32::MIN.saturating_add(19);
/// Each takes 19 MiB and a core.
const HASHES_AT_ONCE: usize = 2;

pub(crate) struct Door {
    tokens: token::Verifier,
    pub(crate) provider: Option<Arc<oidc::Provider>>,
    people: DefaultKeyedRateLimiter<String>,
    strangers: DefaultKeyedRateLimiter<Option<IpAddr>>,
    hashing: Arc<Semaphore>,
}

impl Door {
    pub(crate) fn new(settings: &Settings) -> anyhow::Result<Self> {
        Ok(Self {
            tokens: token::Verifier::load(&settings.token_key_file)?,
            provider: oidc::Provider::start(&settings.policy)?,
            people: RateLimiter::keyed(Quota::per_second(settings.policy.rate_limit)),
            strangers: RateLimiter::keyed(Quota::per_second(SIGN_INS)),
            hashing: Arc::new(Semaphore::new(HASHES_AT_ONCE)),
        })
    }

    pub(crate) fn limit(&self, person: Person) -> Result<Person> {
        self.people.check_key(&person.name).map(|()| person).map_err(|_| too_many())
    }

    pub(crate) fn limit_stranger(&self, request: &Extensions) -> Result<()> {
        let address = request.get::<ConnectInfo<SocketAddr>>().map(|it| it.ip());
        self.strangers.check_key(&address).map_err(|_| too_many())
    }

    pub(crate) async fn sweep(&self, database: &PgPool) -> wayside_runtime::Result<()> {
        self.people.retain_recent();
        self.strangers.retain_recent();
        sqlx::query("DELETE FROM sessions WHERE expires_at < now()").execute(database).await?;
        Ok(())
    }
}

fn too_many() -> Problem {
    Problem::new(StatusCode::TOO_MANY_REQUESTS, "too many requests: wait a second")
}

pub(crate) async fn bearer(admin: &Admin, headers: &HeaderMap) -> Result<Person> {
    let parts =
        headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let token = parts
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .map(|(_, token)| token.trim());
    let token = token.ok_or_else(|| {
        Problem::unauthorized("send a token in the header `Authorization: Bearer`")
    })?;
    // What a token says of its issuer only chooses the key that it must then be signed with.
    let is_ours = || {
        jsonwebtoken::dangerous::insecure_decode::<Value>(token)
            .is_ok_and(|it| it.claims["iss"] == token::ISSUER)
    };
    let person = match &admin.door.provider {
        _ if token.starts_with(session::PREFIX) => session::person(admin, token).await?,
        Some(provider) if !is_ours() => provider.bearer(token).await?,
        _ => admin.door.tokens.check(token).map_err(Problem::unauthorized)?,
    };
    admin.door.limit(person)
}

/// A claim's name may be a path with dots.
fn person_of(claims: &Value, name: &str, roles: &str) -> Result<Person, &'static str> {
    let claim = |path: &str| {
        claims.get(path).unwrap_or_else(|| path.split('.').fold(claims, |inner, name| &inner[name]))
    };
    let Line::<200>(name) =
        claim(name).as_str().and_then(|it| it.parse().ok()).ok_or("the token names nobody")?;
    let roles = claim(roles).as_array().into_iter().flatten().filter_map(Value::as_str);
    Ok(Person { name, roles: StaffRole::among(roles), approver: None })
}

pub(crate) fn role_names(roles: &[StaffRole]) -> Vec<&'static str> {
    StaffRole::ALL.into_iter().filter(|it| roles.contains(it)).map(StaffRole::name).collect()
}

/// 256 bits, as text.
pub(crate) fn random_secret() -> String {
    URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>())
}

/// A value for one `purpose` that only whoever has `secret` can know.
pub(crate) fn derive(secret: &str, purpose: &str) -> String {
    use aws_lc_rs::hmac;
    URL_SAFE_NO_PAD.encode(hmac::sign(
        &hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()),
        purpose.as_bytes(),
    ))
}
