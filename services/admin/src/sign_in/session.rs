//! Sessions. A token is random, and only its digest is stored.

use axum::Json;
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wayside_runtime::{Permission::ViewNetwork, Person, StaffRole};

use super::{random_secret, role_names, user};
use crate::{
    Admin,
    api::{Context, Operation},
    audit::Entry,
    problem::{Problem, Result},
    sha256,
    view::Nothing,
};

pub(super) const PREFIX: &str = "wayside_";

#[rustfmt::skip]
pub(crate) fn operations() -> Vec<Operation> {
    vec![
        Operation::new("POST /v1/sessions", "sign_in", None, "Sign in with a local account", sign_in).creates(),
        Operation::new("DELETE /v1/sessions", "sign_out", ViewNetwork, "End all your sessions", sign_out),
        Operation::new("GET /v1/me", "get_me", ViewNetwork, "Show who you are", me),
    ]
}

#[derive(Deserialize, JsonSchema)]
struct Credentials {
    name: String,
    password: String,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Session {
    /// For the header `Authorization: Bearer`.
    pub(crate) token: String,
    expires_at: Timestamp,
}

#[derive(Serialize, JsonSchema)]
struct Me {
    name: String,
    roles: Vec<StaffRole>,
    /// The token needs no second person's approval.
    acts_alone: bool,
}

async fn sign_in(
    Context { admin, .. }: Context,
    Credentials { name, password }: Credentials,
) -> Result<Json<Session>> {
    let name = name.trim().to_lowercase();
    let hash = user::authenticate(&admin, &name, &password).await?;
    let session = open(&admin, &name, None).await?;
    // A reset that came while the password was being checked has not seen this session.
    let unchanged =
        sqlx::query("SELECT FROM users WHERE (name, password_hash) = ($1, $2) FOR SHARE");
    if unchanged.bind(&name).bind(hash).fetch_optional(&admin.database).await?.is_none() {
        close(&admin, &session.token).await?;
        return Err(Problem::unauthorized("the password has just been changed"));
    }
    Ok(Json(session))
}

/// `roles` are those that a provider has given.
pub(crate) async fn open(
    admin: &Admin,
    name: &str,
    roles: Option<&[StaffRole]>,
) -> Result<Session> {
    let (token, expires_at) =
        (format!("{PREFIX}{}", random_secret()), Timestamp::now() + admin.policy.session_lifetime);
    Entry::new(name, "sign_in").record(admin, "done").await?;
    let insert =
        sqlx::query("INSERT INTO sessions VALUES ($1, $2, $3, $4)").bind(sha256(&token)).bind(name);
    insert
        .bind(roles.map(role_names))
        .bind(jiff_sqlx::Timestamp::from(expires_at))
        .execute(&admin.database)
        .await?;
    Ok(Session { token, expires_at })
}

pub(crate) async fn person(admin: &Admin, token: &str) -> Result<Person> {
    let select = sqlx::query_as(
        "SELECT person, coalesce(s.roles, u.roles) FROM sessions s LEFT JOIN users u ON name = person AND NOT disabled AND $2
         WHERE digest = $1 AND expires_at > now() AND coalesce(s.roles, u.roles) IS NOT NULL",
    );
    let row = select
        .bind(sha256(token))
        .bind(admin.door.provider.is_none())
        .fetch_optional(&admin.database)
        .await?;
    let (name, roles): (String, Vec<String>) =
        row.ok_or_else(|| Problem::unauthorized("the session has ended: sign in again"))?;
    Ok(Person { name, roles: StaffRole::among(roles.iter().map(|it| &**it)), approver: None })
}

pub(crate) async fn close(admin: &Admin, token: &str) -> Result<()> {
    sqlx::query("DELETE FROM sessions WHERE digest = $1")
        .bind(sha256(token))
        .execute(&admin.database)
        .await?;
    Ok(())
}

pub(super) async fn close_all(database: impl sqlx::PgExecutor<'_>, name: &str) -> Result<()> {
    sqlx::query("DELETE FROM sessions WHERE person = $1").bind(name).execute(database).await?;
    Ok(())
}

async fn sign_out(context: Context, _: Nothing) -> Result<()> {
    close_all(&context.admin.database, &context.person.name).await
}

async fn me(Context { person, .. }: Context, _: Nothing) -> Result<Json<Me>> {
    Ok(Json(Me { acts_alone: person.approver.is_some(), name: person.name, roles: person.roles }))
}
