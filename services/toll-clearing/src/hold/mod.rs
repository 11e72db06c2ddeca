//! The staff's queue: held passages, held trips and disputes.

mod decide;
mod order;

use std::{fmt, str::FromStr};

use sqlx::{PgConnection, PgPool};
use wayside_proto::{
    time,
    toll_clearing::v1::{self as wire, HoldReason},
    variant_name,
};
use wayside_runtime::{Error, Field, Line, Result, error::row_id, page::Page};

pub(crate) use self::decide::{decide, decisions_on};
use crate::{
    network::{self, Network},
    shard, trip,
};

/// In the order of the queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Target {
    Passage(i64),
    Trip(i64),
}

impl Default for Target {
    fn default() -> Self {
        Self::Passage(0)
    }
}

impl FromStr for Target {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim().split_once('-').map(|(kind, id)| (kind, id.parse())) {
            Some(("passage", Ok(id))) => Ok(Self::Passage(id)),
            Some(("trip", Ok(id))) => Ok(Self::Trip(id)),
            _ => Err("must be such as passage-12 or trip-7"),
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Passage(id) => write!(f, "passage-{id}"),
            Self::Trip(id) => write!(f, "trip-{id}"),
        }
    }
}

pub(crate) async fn list(
    database: &PgPool,
    request: wire::ListHoldsRequest,
) -> Result<wire::ListHoldsResponse> {
    let (reason, page) = (request.reason(), Page::from_wire(request.page)?);
    let mut holds =
        queue(&mut *database.acquire().await?, reason, page.after, page.limit()).await?;
    let next_page_token = page.finish(&mut holds, |(target, _)| *target);
    Ok(wire::ListHoldsResponse {
        items: holds.into_iter().map(|(_, hold)| hold).collect(),
        next_page_token,
    })
}

/// For any reason, if that is unspecified.
async fn queue(
    connection: &mut PgConnection,
    reason: HoldReason,
    after: Target,
    limit: i64,
) -> Result<Vec<(Target, wire::Hold)>> {
    let Some(network) = network::store::network(&mut *connection).await? else {
        return Ok(Vec::new());
    };
    let reason = (reason != HoldReason::Unspecified).then(|| reason.as_str_name());
    let (passage, trip) = match after {
        Target::Passage(id) => (id, 0),
        Target::Trip(id) => (i64::MAX, id),
    };
    let select = sqlx::query_as(
        "SELECT id, reason, passed_at, site, amount_minor FROM holds JOIN passages ON id = passage_id JOIN sites USING (station_id)
         WHERE NOT is_written_off AND passage_id > $1 AND reason = coalesce($2, reason) ORDER BY passage_id LIMIT $3",
    );
    let rows: Vec<(i64, String, jiff_sqlx::Timestamp, String, i64)> =
        select.bind(passage).bind(reason).bind(limit).fetch_all(&mut *connection).await?;
    let mut holds =
        Vec::from_iter(rows.into_iter().map(|(id, reason, passed_at, site, amount_minor)| {
            let hold = wire::Hold {
                id: Target::Passage(id).to_string(),
                reason: HoldReason::from_str_name(&reason).unwrap_or_default().into(),
                detail: String::new(),
                passed_at: Some(time::to_wire(passed_at.to_jiff())),
                site,
                amount: network.money(amount_minor),
                vehicle_id: String::new(),
            };
            (Target::Passage(id), hold)
        }));
    let select = sqlx::query_scalar(
        "SELECT to_jsonb(t)::text FROM trips t WHERE (state = 'held' OR dispute IS NOT NULL) AND id > $1
           AND ($2::text IS NULL OR $2 = CASE WHEN state = 'held' THEN hold_reason ELSE 'disputed' END) ORDER BY id LIMIT $3",
    );
    let room = limit - i64::try_from(holds.len()).map_err(Error::internal)?;
    let trips = trip::store::parse(
        select.bind(trip).bind(reason.map(variant_name)).bind(room).fetch_all(connection).await?,
    )?;
    holds.extend(trips.iter().map(|row| (Target::Trip(row.id), of_trip(row, &network))));
    Ok(holds)
}

fn of_trip(row: &trip::Row, network: &Network) -> wire::Hold {
    let (reason, detail) = row.queued_for().unwrap_or_default();
    wire::Hold {
        id: Target::Trip(row.id).to_string(),
        reason: reason.into(),
        detail: detail.into(),
        passed_at: Some(time::to_wire(row.started_at)),
        site: row.first_site.clone(),
        amount: network.money(row.amount_minor),
        vehicle_id: row.vehicle_id.to_string(),
    }
}

pub(crate) async fn dispute(
    database: &PgPool,
    request: wire::OpenDisputeRequest,
) -> Result<wire::Hold> {
    let (id, Line::<500>(detail)) =
        (row_id(request.trip_id, "trip_id")?, request.detail.parse().field("detail")?);
    let mut transaction = database.begin().await?;
    let vehicle = trip::store::get(&mut transaction, id).await?.vehicle_id;
    shard::lock(&mut transaction, &[], &[vehicle]).await?;
    let row = trip::Row { dispute: Some(detail), ..trip::store::get(&mut transaction, id).await? };
    if !row.is_charged() {
        return Err(Error::Precondition(format!(
            "trip {id} is {}, and only a charged one is disputed",
            variant_name(row.state.as_str_name())
        )));
    }
    trip::store::save(&mut transaction, &[&row]).await?;
    let insert = sqlx::query("INSERT INTO disputes (trip_id, detail) VALUES ($1, $2)");
    insert.bind(id).bind(&row.dispute).execute(&mut *transaction).await?;
    let hold = of_trip(&row, &network::store::founded(&mut *transaction).await?);
    transaction.commit().await?;
    Ok(hold)
}

pub(crate) async fn disputes_of(
    connection: &mut PgConnection,
    trip_id: i64,
) -> Result<Vec<wire::Dispute>> {
    let select = sqlx::query_as(
        "SELECT opened_at, detail FROM disputes WHERE trip_id = $1 ORDER BY opened_at",
    );
    let rows: Vec<(jiff_sqlx::Timestamp, String)> =
        select.bind(trip_id).fetch_all(connection).await?;
    Ok(rows
        .into_iter()
        .map(|(at, detail)| wire::Dispute { opened_at: Some(time::to_wire(at.to_jiff())), detail })
        .collect())
}
