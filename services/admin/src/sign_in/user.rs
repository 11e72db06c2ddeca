//! Local accounts.

use axum::Json;
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wayside_runtime::{
    Field, Name,
    Permission::{Supervise, ViewAudit, ViewNetwork},
    StaffRole,
    page::Page,
};

use super::{password, role_names, session};
use crate::{
    Admin,
    api::{Context, Operation},
    approval,
    audit::Entry,
    problem::{Problem, Result},
    view::{List, Nothing},
};

const MOST_TRIES: i32 = 5;
const LOCK_MINUTES: i32 = 15;

#[rustfmt::skip]
pub(crate) fn operations() -> Vec<Operation> {
    vec![
        Operation::new("GET /v1/users", "list_users", ViewAudit, "List local accounts", list),
        Operation::new("POST /v1/users", "add_user", Supervise, "Add an account", add).creates().approvable(),
        Operation::new("GET /v1/users/{name}", "get_user", ViewAudit, "Show an account", get),
        Operation::new("PUT /v1/users/{name}", "put_user", Supervise, "Change an account", put).guarded_by("get_user").approvable(),
        Operation::new("POST /v1/users/{name}/password", "reset_password", Supervise, "Give an account a new password", reset).approvable(),
        Operation::new("PUT /v1/me/password", "change_password", ViewNetwork, "Change your password", change_password),
    ]
}

#[derive(Deserialize, JsonSchema)]
struct One {
    name: String,
}

#[derive(Deserialize, JsonSchema)]
struct NewUser {
    /// Lower-case letters, digits and hyphens.
    name: String,
    roles: Vec<StaffRole>,
}

#[derive(Deserialize, JsonSchema)]
struct Change {
    name: String,
    roles: Vec<StaffRole>,
    /// Nobody can sign in with it. Only taking rights away needs no second person.
    #[serde(default)]
    disabled: bool,
}

#[derive(Deserialize, JsonSchema)]
struct NewPassword {
    /// The one you have now.
    password: String,
    /// At least 12 characters. All your sessions then end.
    new_password: String,
}

#[derive(Serialize, JsonSchema, sqlx::FromRow)]
struct User {
    name: String,
    roles: Vec<String>,
    disabled: bool,
    /// By wrong passwords, for a while.
    locked: bool,
    #[sqlx(try_from = "jiff_sqlx::Timestamp")]
    created_at: Timestamp,
}

#[derive(Serialize, JsonSchema)]
struct Password {
    name: String,
    /// Hand it over, for its owner to change.
    password: String,
}

fn require_local(admin: &Admin) -> Result<()> {
    let off =
        || Problem::conflict("local accounts are off: staff sign in with the identity provider");
    admin.door.provider.is_none().then_some(()).ok_or_else(off)
}

/// One message for every failure, so that it does not tell which accounts exist.
/// Returns the hash that the password has matched.
pub(super) async fn authenticate(admin: &Admin, name: &str, password: &str) -> Result<String> {
    require_local(admin)?;
    let count = sqlx::query_scalar(
        "UPDATE users SET tries = CASE WHEN tried_at < now() - make_interval(mins => $3) THEN 1 ELSE tries + 1 END, tried_at = now()
         WHERE name = $1 AND NOT disabled AND (tries < $2 OR tried_at < now() - make_interval(mins => $3)) RETURNING password_hash",
    );
    let hash: Option<String> = count
        .bind(name)
        .bind(MOST_TRIES)
        .bind(LOCK_MINUTES)
        .fetch_optional(&admin.database)
        .await?;
    if let (true, Some(hash)) = (admin.door.verify(password, hash.clone()).await?, hash) {
        sqlx::query("UPDATE users SET tries = 0 WHERE name = $1")
            .bind(name)
            .execute(&admin.database)
            .await?;
        return Ok(hash);
    }
    // What was typed for a name may be a password, so only an account's own is recorded.
    if users(admin, name, 1).await?.iter().any(|it| it.name == name) {
        Entry::new(name, "sign_in").record(admin, "refused").await?;
    }
    Err(Problem::unauthorized(format!(
        "the name or password is wrong; {MOST_TRIES} wrong tries lock an account for {LOCK_MINUTES} minutes"
    )))
}

/// From the name `first` on.
async fn users(admin: &Admin, first: &str, limit: i64) -> Result<Vec<User>> {
    let select = sqlx::query_as(
        "SELECT *, tries >= $3 AND tried_at >= now() - make_interval(mins => $4) AS locked FROM users
         WHERE name >= $1 ORDER BY name LIMIT $2",
    );
    Ok(select
        .bind(first)
        .bind(limit)
        .bind(MOST_TRIES)
        .bind(LOCK_MINUTES)
        .fetch_all(&admin.database)
        .await?)
}

async fn list(context: Context, _: Nothing) -> Result<Json<List<User>>> {
    let page = Page::<String>::from_wire(context.page)?;
    let mut rows = users(&context.admin, &page.after, page.limit() + 1).await?;
    rows.retain(|it| it.name != page.after);
    let token = page.finish(&mut rows, |it| it.name.clone());
    Ok(List::new(rows, token))
}

async fn get(context: Context, One { name }: One) -> Result<Json<User>> {
    let name: Name = name.parse().field("name")?;
    let user =
        users(&context.admin, name.as_str(), 1).await?.pop().filter(|it| it.name == name.as_str());
    user.map(Json).ok_or_else(|| Problem::not_found(format!("there is no account {name}")))
}

fn some_roles(roles: &[StaffRole]) -> Result<Vec<&'static str>> {
    Some(role_names(roles))
        .filter(|it| !it.is_empty())
        .ok_or_else(|| Problem::invalid("roles", "must have at least one"))
}

async fn add(context: Context, NewUser { name, roles }: NewUser) -> Result<Json<Password>> {
    require_local(&context.admin)?;
    let (name, roles) = (name.parse::<Name>().field("name")?.to_string(), some_roles(&roles)?);
    let exists = || Problem::conflict(format!("there is an account {name} already"));
    if get(context.clone(), One { name: name.clone() }).await.is_ok() {
        return Err(exists());
    }
    context.person.require_approval(format!(
        "it adds {name} as {}, and gives {} the password",
        roles.join(" and "),
        context.person.name
    ))?;
    let password = password::generate();
    let insert = sqlx::query("INSERT INTO users VALUES ($1, $2, $3) ON CONFLICT DO NOTHING")
        .bind(&name)
        .bind(roles);
    match insert
        .bind(context.admin.door.hash(&password).await?)
        .execute(&context.admin.database)
        .await?
        .rows_affected()
    {
        0 => Err(exists()),
        _ => Ok(Json(Password { name, password })),
    }
}

async fn put(context: Context, Change { name, roles, disabled }: Change) -> Result<Json<User>> {
    let (Json(before), roles) =
        (get(context.clone(), One { name: name.clone() }).await?, some_roles(&roles)?);
    if (before.disabled && !disabled)
        || roles.iter().any(|role| !before.roles.iter().any(|it| it == role))
    {
        context.person.require_approval(format!(
            "it lets {name} work as {}, who is now {}{}",
            roles.join(" and "),
            before.roles.join(" and "),
            if before.disabled { ", and disabled" } else { "" }
        ))?;
    }
    let mut transaction = context.admin.database.begin().await?;
    let update = sqlx::query("UPDATE users SET (roles, disabled) = ($2, $3) WHERE name = $1");
    update.bind(&name).bind(&roles).bind(disabled).execute(&mut *transaction).await?;
    if disabled || before.roles.iter().any(|it| !roles.contains(&&**it)) {
        approval::store::withdraw_all_of(&mut *transaction, &name).await?;
        session::close_all(&mut *transaction, &name).await?;
    }
    transaction.commit().await?;
    get(context, One { name }).await
}

async fn reset(context: Context, user: One) -> Result<Json<Password>> {
    let (name, password) = (get(context.clone(), user).await?.0.name, password::generate());
    context
        .person
        .require_approval(format!("it gives {} a new password for {name}", context.person.name))?;
    set_password(&context.admin, &name, &password).await?;
    Ok(Json(Password { name, password }))
}

async fn change_password(Context { admin, person, .. }: Context, it: NewPassword) -> Result<()> {
    if !password::LENGTHS.contains(&it.new_password.chars().count())
        || it.new_password.to_lowercase().contains(&person.name)
    {
        return Err(Problem::invalid(
            "new_password",
            "must have 12 to 200 characters, and not your name among them",
        ));
    }
    authenticate(&admin, &person.name, &it.password).await.map_err(|problem| {
        match problem.status() {
            axum::http::StatusCode::UNAUTHORIZED => {
                Problem::invalid("password", "is wrong, or the account is locked")
            }
            _ => problem,
        }
    })?;
    set_password(&admin, &person.name, &it.new_password).await
}

async fn set_password(admin: &Admin, name: &str, password: &str) -> Result<()> {
    let (hash, mut transaction) = (admin.door.hash(password).await?, admin.database.begin().await?);
    sqlx::query("UPDATE users SET (password_hash, tries) = ($2, 0) WHERE name = $1")
        .bind(name)
        .bind(hash)
        .execute(&mut *transaction)
        .await?;
    session::close_all(&mut *transaction, name).await?;
    Ok(transaction.commit().await?)
}
