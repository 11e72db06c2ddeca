//! Who holds vehicles, and so pays for them.

use std::{fmt, str::FromStr};

use jiff::Timestamp;
use jiff_sqlx::ToSqlx;
use sqlx::{PgConnection, PgExecutor, PgPool};
use uuid::Uuid;
use wayside_proto::{registration_authority::v1 as wire, time};
use wayside_runtime::{Error, Field, Line, Result, database::column, error::uuid, page::Page};

use crate::{
    eri,
    vehicle::{rpc::Record, search::words_of_name},
};

pub(crate) type HolderName = Line<200>;

const ERASED: &str = "Erased holder";

/// A holder in the register, or a new one of that name.
pub(crate) async fn choose(transaction: &mut PgConnection, id: &str, name: &str) -> Result<Uuid> {
    match (id, name) {
        ("", name) => {
            let id = Uuid::now_v7();
            insert(transaction, &[(id, name.parse().field("holder_name")?)]).await.map(|()| id)
        }
        (id, "") => {
            let known = known(transaction, &[uuid(id, "holder_id")?]).await?.pop();
            known.map(|(id, _)| id).ok_or("names no holder in the register").field("holder_id")
        }
        _ => Err(Error::invalid("holder_name", "cannot be given with holder_id")),
    }
}

/// Each with its name. None of them can be erased until the commit.
pub(crate) async fn known(
    transaction: &mut PgConnection,
    ids: &[Uuid],
) -> Result<Vec<(Uuid, String)>> {
    let select = sqlx::query_as(
        "SELECT id, name FROM holders WHERE id = ANY($1) AND erased_at IS NULL FOR SHARE",
    );
    Ok(select.bind(ids).fetch_all(transaction).await?)
}

pub(crate) async fn insert(
    transaction: &mut PgConnection,
    holders: &[(Uuid, HolderName)],
) -> Result<()> {
    let insert = sqlx::query("INSERT INTO holders SELECT * FROM unnest($1, $2)");
    insert
        .bind(column(holders, |it| it.0))
        .bind(column(holders, |it| &it.1.0))
        .execute(&mut *transaction)
        .await?;
    index(transaction, holders).await
}

async fn index(transaction: &mut PgConnection, holders: &[(Uuid, HolderName)]) -> Result<()> {
    let words = holders
        .iter()
        .flat_map(|(id, name)| words_of_name(&name.0).into_iter().map(|word| (word, *id)));
    let (words, ids): (Vec<_>, Vec<_>) = words.unzip();
    sqlx::query("INSERT INTO holder_words SELECT * FROM unnest($1, $2)")
        .bind(words)
        .bind(ids)
        .execute(transaction)
        .await?;
    Ok(())
}

async fn find(database: impl PgExecutor<'_>, id: Uuid) -> Result<wire::Holder> {
    let select = sqlx::query_as("SELECT name, erased_at FROM holders WHERE id = $1");
    let row: Option<(String, Option<jiff_sqlx::Timestamp>)> =
        select.bind(id).fetch_optional(database).await?;
    let (name, erased_at) =
        row.ok_or_else(|| Error::NotFound(format!("there is no holder {id}")))?;
    Ok(wire::Holder {
        id: id.to_string(),
        name,
        erased_at: erased_at.map(|it| time::to_wire(it.to_jiff())),
    })
}

pub(crate) async fn get(
    database: &PgPool,
    request: wire::GetHolderRequest,
) -> Result<wire::Holder> {
    find(database, uuid(&request.holder_id, "holder_id")?).await
}

/// Returns whether the holder is there to be named.
async fn set_name(
    transaction: &mut PgConnection,
    id: Uuid,
    name: &str,
    is_erased: bool,
) -> Result<bool> {
    find(&mut *transaction, id).await?;
    let update = sqlx::query(
        "UPDATE holders SET name = $2, erased_at = CASE WHEN $3 THEN now() END WHERE id = $1 AND erased_at IS NULL",
    );
    let updated = update.bind(id).bind(name).bind(is_erased).execute(&mut *transaction).await?;
    sqlx::query("DELETE FROM holder_words WHERE holder_id = $1")
        .bind(id)
        .execute(transaction)
        .await?;
    Ok(updated.rows_affected() == 1)
}

pub(crate) async fn rename(
    database: &PgPool,
    request: wire::RenameHolderRequest,
) -> Result<wire::RenameHolderResponse> {
    let (id, name): (_, HolderName) =
        (uuid(&request.holder_id, "holder_id")?, request.name.parse().field("name")?);
    let mut transaction = database.begin().await?;
    if !set_name(&mut transaction, id, &name.0, false).await? {
        return Err(Error::Precondition("the holder has been erased".into()));
    }
    index(&mut transaction, &[(id, name)]).await?;
    transaction.commit().await?;
    Ok(wire::RenameHolderResponse {})
}

pub(crate) async fn erase(
    database: &PgPool,
    request: wire::EraseHolderRequest,
) -> Result<wire::EraseHolderResponse> {
    let (id, mut transaction) = (uuid(&request.holder_id, "holder_id")?, database.begin().await?);
    // First, since its lock waits out whoever is giving this holder a vehicle.
    set_name(&mut transaction, id, ERASED, true).await?;
    let select = sqlx::query_scalar(
        "SELECT id FROM vehicle_records WHERE holder_id = $1 AND until IS NULL AND status NOT IN ('exported', 'scrapped') LIMIT 1",
    );
    if let Some(vehicle) =
        Option::<Uuid>::as_ref(&select.bind(id).fetch_optional(&mut *transaction).await?)
    {
        return Err(Error::Precondition(format!(
            "the holder still has vehicle {vehicle}: record its sale, export or scrapping"
        )));
    }
    if !request.dry_run {
        // The note of a sale is in the buyer's row, and may name the seller.
        let update = sqlx::query(
            "UPDATE vehicle_facts f SET note = '' FROM vehicle_records r
             WHERE r.holder_id = $1 AND f.vehicle_id = r.id AND f.effective_at IN (r.effective_at, r.until)",
        );
        update.bind(id).execute(&mut *transaction).await?;
        eri::discard_reads_of(&mut transaction, id).await?;
        transaction.commit().await?;
    }
    Ok(wire::EraseHolderResponse {})
}

/// The key of a row of facts.
#[derive(Default)]
struct Holding(Uuid, Timestamp);

impl FromStr for Holding {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let (vehicle, time) = text.split_once('_').unwrap_or_default();
        Ok(Self(vehicle.parse()?, time.parse::<Timestamp>()?.max(Timestamp::UNIX_EPOCH)))
    }
}

impl fmt::Display for Holding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}_{}", self.0, self.1)
    }
}

pub(crate) async fn holdings(
    database: &PgPool,
    request: wire::ListHoldingsRequest,
) -> Result<wire::ListHoldingsResponse> {
    let (id, page) =
        (uuid(&request.holder_id, "holder_id")?, Page::<Holding>::from_wire(request.page)?);
    find(database, id).await?;
    let select = sqlx::query_as(
        "SELECT * FROM vehicle_records WHERE holder_id = $1 AND (vehicle_id, effective_at) > ($2, $3)
         ORDER BY vehicle_id, effective_at LIMIT $4",
    );
    let select = select.bind(id).bind(page.after.0).bind(page.after.1.to_sqlx()).bind(page.limit());
    let mut rows: Vec<Record> = select.fetch_all(database).await?;
    let next_page_token =
        page.finish(&mut rows, |row| Holding(row.vehicle.id, row.effective_at.to_jiff()));
    Ok(wire::ListHoldingsResponse {
        items: rows.into_iter().map(Record::into_wire).collect::<Result<_>>()?,
        next_page_token,
    })
}
