use sqlx::{AssertSqlSafe, PgConnection, PgPool};
use wayside_proto::{
    time,
    toll_clearing::v1::{self as wire, TripState},
    variant_name,
};
use wayside_runtime::{Result, database::column, error::uuid, page::Page};

use super::{Row, queue, store};
use crate::{Clearing, ledger, network};

pub(crate) async fn list(
    database: &PgPool,
    request: wire::ListTripsRequest,
) -> Result<wire::ListTripsResponse> {
    let state = Some(request.state())
        .filter(|&it| it != TripState::Unspecified)
        .map(|it| variant_name(it.as_str_name()));
    let vehicle = (!request.vehicle_id.is_empty())
        .then(|| uuid(&request.vehicle_id, "vehicle_id"))
        .transpose()?;
    let (page, mut connection) = (Page::<i64>::from_wire(request.page)?, database.acquire().await?);
    let account = ledger::store::filter_by_holder(&mut connection, &request.holder_id).await?;
    // A statement for each, since one plan cannot suit them all.
    let narrowed = match (vehicle, account) {
        (Some(_), _) => "vehicle_id = $3 AND ($4 IS NULL OR $4 IN (holder, payer))",
        (_, Some(_)) => "(holder = $4 OR (payer = $4 AND payer <> holder))",
        _ => "true",
    };
    let (after, order) = page.either_way("id");
    let select = sqlx::query_scalar(AssertSqlSafe(format!(
        "SELECT to_jsonb(t)::text FROM trips t WHERE {after} AND {narrowed} AND state = coalesce($1, state) ORDER BY {order} LIMIT $2"
    )));
    let select = select.bind(state).bind(page.limit()).bind(vehicle).bind(account);
    let mut rows = store::parse(select.fetch_all(&mut *connection).await?)?;
    let next_page_token = page.finish(&mut rows, |row| row.id);
    Ok(wire::ListTripsResponse { items: describe(&mut connection, &rows).await?, next_page_token })
}

pub(super) async fn describe(
    connection: &mut PgConnection,
    rows: &[Row],
) -> Result<Vec<wire::Trip>> {
    let Some(network) = network::store::network(&mut *connection).await? else {
        return Ok(Vec::new());
    };
    let owners = ledger::store::owners(
        connection,
        &Vec::from_iter(rows.iter().flat_map(|it| [it.holder, it.payer])),
    )
    .await?;
    Ok(column(rows, |row| {
        let (hold_reason, detail) = row.queued_for().unwrap_or_default();
        wire::Trip {
            id: row.id.unsigned_abs(),
            state: row.state.into(),
            hold_reason: hold_reason.into(),
            detail: detail.into(),
            vehicle_id: row.vehicle_id.to_string(),
            holder_id: owners.get(&row.holder).cloned().unwrap_or_default(),
            payer_id: owners.get(&row.payer).cloned().unwrap_or_default(),
            started_at: Some(time::to_wire(row.started_at)),
            ended_at: Some(time::to_wire(row.ended_at)),
            first_site: row.first_site.clone(),
            last_site: row.last_site.clone(),
            passages: row.passage_ids.len().try_into().unwrap_or(u32::MAX),
            list_amount: network.money(row.list_minor),
            amount: network.money(row.amount_minor),
            charged: network.money(row.charged_minor()),
            revision: row.revision.unsigned_abs(),
        }
    }))
}

pub(crate) async fn close(
    clearing: &Clearing,
    _: wire::CloseTripsRequest,
) -> Result<wire::CloseTripsResponse> {
    let vehicles = queue::force(&clearing.database).await?;
    clearing.wakes.rater.notify_one();
    Ok(wire::CloseTripsResponse { vehicles })
}
