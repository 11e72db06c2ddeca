//! Why a charge is what it is, from what was stored when it was made.

use sqlx::{PgConnection, PgPool};
use wayside_etc::VehicleClass;
use wayside_proto::{time, toll_clearing::v1 as wire};
use wayside_rating::Rating;
use wayside_runtime::{Error, Result, database::column, error::row_id};

use super::{rpc::describe, store};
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
    let rating = store::rating(&mut snapshot, trip_id, revision).await?;
    let targets =
        row.passage_ids.iter().map(|&id| Target::Passage(id)).chain([Target::Trip(trip_id)]);
    Ok(wire::ExplainResponse {
        revision: revision.unsigned_abs(),
        decisions: hold::decisions_on(&mut snapshot, targets.collect()).await?,
        entries: ledger::rpc::entries(&mut snapshot, Selection::OfTrip(trip_id)).await?,
        trip: describe(&mut snapshot, &[row]).await?.pop(),
        ..rating.map_or_else(|| replaced(&network), |it| rated(&it, &network))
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

fn replaced(network: &Network) -> wire::ExplainResponse {
    let rule = "its passages have gone to another trip, or have been held".into();
    let rules = vec![wire::RuleApplied { rule, change: None, total: network.money(0) }];
    wire::ExplainResponse { rules, amount: network.money(0), ..Default::default() }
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
