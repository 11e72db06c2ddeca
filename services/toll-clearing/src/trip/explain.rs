//! Why a charge is what it is, from what was stored when it was made.

use sqlx::{PgConnection, PgPool};
use wayside_etc::VehicleClass;
use wayside_proto::{time, toll_clearing::v1 as wire};
use wayside_rating::Rating;
use wayside_runtime::{Error, Result, database::column, error::row_id};

use super::{Row, rpc::describe, ruling, store};
use crate::{
    claim,
    hold::{self, Target},
    ledger::{self, rpc::Selection},
    network::{self, Network},
};

pub(crate) async fn explain(
    database: &PgPool,
    request: wire::ExplainRequest,
) -> Result<wire::ExplainResponse> {
    let mut snapshot = ledger::store::snapshot(database).await?;
    let (trip_id, revision) = match (request.trip_id, request.charge_id) {
        (0, 0) => return Err(Error::NotFound("no trip or charge has the id 0".into())),
        (id, 0) => (row_id(id, "trip_id")?, None),
        (0, id) => {
            let id = row_id(id, "charge_id")?;
            let select = sqlx::query_as(
                "SELECT trip_id, claim_id, revision FROM ledger_entries WHERE id = $1",
            );
            match select.bind(id).fetch_optional(&mut *snapshot).await? {
                Some((Some(trip_id), _, revision)) => (trip_id, revision),
                Some((None, claim_id, _)) => {
                    return without_trip(&mut snapshot, id, claim_id).await;
                }
                None => return Err(Error::NotFound(format!("there is no charge {id}"))),
            }
        }
        _ => return Err(Error::invalid("charge_id", "cannot be given with trip_id")),
    };
    let row = store::get(&mut snapshot, trip_id).await?;
    let (network, revision) =
        (network::store::founded(&mut *snapshot).await?, revision.unwrap_or(row.revision));
    let reasons = match store::rating(&mut snapshot, trip_id, revision).await? {
        Some(rating) => rated(&rating, &network),
        None => replaced(&mut snapshot, &row, &network).await?,
    };
    let trips = ruling::sources(&mut snapshot, &row).await?.into_iter().chain([trip_id]);
    let targets =
        row.passage_ids.iter().map(|&id| Target::Passage(id)).chain(trips.map(Target::Trip));
    Ok(wire::ExplainResponse {
        revision: revision.unsigned_abs(),
        decisions: hold::decisions_on(&mut snapshot, targets.collect()).await?,
        disputes: hold::disputes_of(&mut snapshot, trip_id).await?,
        entries: ledger::rpc::entries(&mut snapshot, Selection::OfTrip(trip_id)).await?,
        trip: describe(&mut snapshot, &[row]).await?.pop(),
        ..reasons
    })
}

fn rated(rating: &Rating, network: &Network) -> wire::ExplainResponse {
    let mut total = rating.signed_minor();
    wire::ExplainResponse {
        vehicle_class: VehicleClass(rating.class).to_string(),
        tariff_version: rating.tariff_version,
        legs: column(&rating.legs, |leg| wire::Leg {
            passage_id: leg.passage_id.map(i64::unsigned_abs),
            site: leg.site.to_string(),
            passed_at: leg.passage_id.map(|_| time::to_wire(leg.at)),
            treatment: leg.treatment.name().into(),
            tariff_version: leg.tariff_version,
            operator: leg.operator.clone(),
            signed: network.money(leg.signed_minor),
            list_amount: network.money(leg.list_minor),
            amount: network.money(leg.amount_minor),
        }),
        signed: network.money(total),
        rules: column(&rating.changes, |change| {
            total += change.by_minor;
            wire::RuleApplied {
                rule: change.rule.clone(),
                change: network.money(change.by_minor),
                total: network.money(total),
            }
        }),
        amount: network.money(rating.amount_minor),
        ..Default::default()
    }
}

async fn replaced(
    snapshot: &mut PgConnection,
    row: &Row,
    network: &Network,
) -> Result<wire::ExplainResponse> {
    let legs = store::rating(snapshot, row.id, row.revision - 1)
        .await?
        .map(|it| it.legs)
        .unwrap_or_default();
    let select = sqlx::query_scalar(
        "SELECT string_agg('trip ' || id || CASE WHEN payer <> $3 THEN ' of another payer' ELSE '' END, ' and ' ORDER BY id)
         FROM trips WHERE vehicle_id = $1 AND passage_ids && $2",
    );
    let select =
        select.bind(row.vehicle_id).bind(column(&legs, |it| it.passage_id)).bind(row.payer);
    let heirs: Option<String> = select.fetch_one(snapshot).await?;
    let rule = heirs.map_or("its passages have been held".into(), |it| {
        format!("its passages have gone to {it}")
    });
    let rules = vec![wire::RuleApplied { rule, change: None, total: network.money(0) }];
    Ok(wire::ExplainResponse { rules, amount: network.money(0), ..Default::default() })
}

/// A payment, or what another operator has claimed.
async fn without_trip(
    snapshot: &mut PgConnection,
    entry_id: i64,
    claim_id: Option<i64>,
) -> Result<wire::ExplainResponse> {
    let (selection, known) = match claim_id {
        Some(id) => (Selection::OfClaim(id), claim::explain(snapshot, id).await?),
        None => (Selection::One(entry_id), Default::default()),
    };
    Ok(wire::ExplainResponse { entries: ledger::rpc::entries(snapshot, selection).await?, ..known })
}
