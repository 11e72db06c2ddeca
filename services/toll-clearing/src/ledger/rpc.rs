use sqlx::PgPool;
use wayside_proto::{time, toll_clearing::v1 as wire};
use wayside_runtime::{Result, error::uuid, page::Page};

use super::store;
use crate::network;

pub(crate) async fn list_charges(
    database: &PgPool,
    request: wire::ListChargesRequest,
) -> Result<wire::ListChargesResponse> {
    let holder = (!request.holder_id.is_empty()).then(|| uuid(&request.holder_id, "holder_id"));
    let page = Page::from_wire(request.page)?;
    let mut rows = store::list(database, holder.transpose()?, &page).await?;
    let next_page_token = page.finish(&mut rows, |row| row.entry_id);
    let network = network::store::network(database).await?;
    let charges = rows.into_iter().map(|row| wire::Charge {
        id: row.entry_id.unsigned_abs(),
        passage_id: row.passage_id.unsigned_abs(),
        holder_id: row.holder_id,
        vehicle_id: row.vehicle_id.to_string(),
        site: row.site,
        passed_at: Some(time::to_wire(row.passed_at.to_jiff())),
        tariff_version: row.tariff_version.unsigned_abs(),
        amount: network.as_ref().map(|network| network.money(row.amount_minor)),
    });
    Ok(wire::ListChargesResponse { charges: charges.collect(), next_page_token })
}

pub(crate) async fn summary(database: &PgPool) -> Result<wire::GetSummaryResponse> {
    let summary = store::summary(database).await?;
    let network = network::store::network(database).await?;
    let money = |amount_minor| network.as_ref().map(|network| network.money(amount_minor));
    Ok(wire::GetSummaryResponse {
        passages_pending: summary.pending.unsigned_abs(),
        passages_charged: summary.charged.unsigned_abs(),
        passages_held: summary.held.unsigned_abs(),
        list_amount: money(summary.list_minor),
        receivable: money(summary.receivable_minor),
        revenue: money(summary.revenue_minor),
        ledger_balanced: summary.balanced,
    })
}
