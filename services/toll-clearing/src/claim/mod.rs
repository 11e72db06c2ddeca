//! Trips of another issuer's OBUs on our road, and of ours on another operator's.

mod answer;
mod desk;
mod send;

use prost::Message;
use sqlx::PgConnection;
use wayside_proto::toll_clearing::v1 as wire;
use wayside_runtime::{Error, Result, database::column};

pub(crate) use self::{
    answer::answer,
    send::{Partners, send},
};
use crate::network;

const MAX_CLAIMS: usize = 100;
/// In one batch, and so what key management checks at once.
const MAX_PASSAGES: usize = 10_000;

fn labelled(batch: &[u8]) -> Vec<u8> {
    [b"wayside claims 1", batch].concat()
}

/// As it was last accepted. Its tariff and rules are on the claimant's Wayside.
pub(crate) async fn explain(
    connection: &mut PgConnection,
    id: i64,
) -> Result<wire::ExplainResponse> {
    let select = sqlx::query_as("SELECT party, claim FROM claims WHERE id = $1");
    let (party, bytes): (String, Vec<u8>) = select.bind(id).fetch_one(&mut *connection).await?;
    let (claim, network) = (
        wire::Claim::decode(&*bytes).map_err(Error::internal)?,
        network::store::founded(connection).await?,
    );
    let signed: i64 = claim.passages.iter().map(|it| i64::from(it.amount_minor)).sum();
    let rule = format!("as {party} has rated its trip {}", claim.trip_id);
    let change = claim.amount.as_ref().and_then(|it| network.money(it.amount_minor - signed));
    Ok(wire::ExplainResponse {
        revision: claim.revision,
        legs: column(&claim.passages, |it| wire::Leg {
            site: format!("station {}", it.station_id),
            passed_at: it.passed_at,
            treatment: "counted".into(),
            operator: party.clone(),
            signed: network.money(it.amount_minor.into()),
            ..Default::default()
        }),
        signed: network.money(signed),
        rules: vec![wire::RuleApplied { rule, change, total: claim.amount.clone() }],
        amount: claim.amount,
        ..Default::default()
    })
}
