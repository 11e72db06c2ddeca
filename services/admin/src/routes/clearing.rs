use axum::Json;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wayside_etc::VehicleClass;
use wayside_proto::toll_clearing::v1::{self as wire, PassageState, passage::Stage};

use super::{Query, State};
use crate::{
    problem::Result,
    view::{List, Money, ObuId, PageQuery, instant, text, variant},
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct PassageQuery {
    state: Option<StateFilter>,
    page_size: u32,
    page_token: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum StateFilter {
    Pending,
    Charged,
    Held,
    Joined,
    WrittenOff,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct ChargeQuery {
    holder_id: String,
    page_size: u32,
    page_token: String,
}

#[derive(Serialize)]
pub(super) struct Passage {
    id: u64,
    site: String,
    /// `gantry`, `entry` or `exit`.
    stage: &'static str,
    passed_at: Option<Timestamp>,
    /// Null unless the clock that dated it was wrong.
    clock_offset_ms: Option<i64>,
    entry_site: Option<String>,
    entered_at: Option<Timestamp>,
    #[serde(flatten)]
    obu: ObuId,
    vehicle_class: Option<String>,
    #[serde(flatten)]
    amount: Money,
    state: Option<String>,
    hold_reason: Option<String>,
    trip_id: Option<u64>,
    gateway: String,
    terminal_id: String,
    terminal_serial: u32,
    tac: String,
    tac_kind: Option<String>,
    received_at: Option<Timestamp>,
}

#[derive(Serialize)]
pub(super) struct Charge {
    id: u64,
    kind: String,
    trip_id: u64,
    passage_id: u64,
    holder_id: String,
    vehicle_id: String,
    site: String,
    passed_at: Option<Timestamp>,
    tariff_version: u32,
    #[serde(flatten)]
    amount: Money,
}

#[derive(Serialize)]
pub(super) struct Summary {
    passages_pending: u64,
    passages_charged: u64,
    passages_held: u64,
    passages_joined: u64,
    passages_written_off: u64,
    trips_charged: u64,
    trips_held: u64,
    vehicles_to_rate: u64,
    currency: Option<String>,
    list_amount: Option<String>,
    receivable: Option<String>,
    revenue: Option<String>,
    ledger_balanced: bool,
}

pub(super) async fn list_passages(
    services: State,
    query: Query<PassageQuery>,
) -> Result<Json<List<Passage>>> {
    let PassageQuery { state, page_size, page_token } = query?.0;
    let state = match state {
        None => PassageState::Unspecified,
        Some(StateFilter::Pending) => PassageState::Pending,
        Some(StateFilter::Charged) => PassageState::Charged,
        Some(StateFilter::Held) => PassageState::Held,
        Some(StateFilter::Joined) => PassageState::Joined,
        Some(StateFilter::WrittenOff) => PassageState::WrittenOff,
    };
    let request = wire::ListPassagesRequest {
        page: PageQuery { page_size, page_token }.into(),
        state: state.into(),
    };
    let answer = services.clearing().list_passages(request).await?.into_inner();
    Ok(List::new(answer.passages, answer.next_page_token))
}

pub(super) async fn list_charges(
    services: State,
    query: Query<ChargeQuery>,
) -> Result<Json<List<Charge>>> {
    let ChargeQuery { holder_id, page_size, page_token } = query?.0;
    let request =
        wire::ListChargesRequest { page: PageQuery { page_size, page_token }.into(), holder_id };
    let answer = services.clearing().list_charges(request).await?.into_inner();
    Ok(List::new(answer.charges, answer.next_page_token))
}

pub(super) async fn summary(services: State) -> Result<Json<Summary>> {
    let summary = services.clearing().get_summary(wire::GetSummaryRequest {}).await?.into_inner();
    Ok(Json(Summary {
        passages_pending: summary.passages_pending,
        passages_charged: summary.passages_charged,
        passages_held: summary.passages_held,
        passages_joined: summary.passages_joined,
        passages_written_off: summary.passages_written_off,
        trips_charged: summary.trips_charged,
        trips_held: summary.trips_held,
        vehicles_to_rate: summary.vehicles_to_rate,
        currency: summary.list_amount.as_ref().map(|money| money.currency.clone()),
        list_amount: summary.list_amount.map(|money| money.decimal()),
        receivable: summary.receivable.map(|money| money.decimal()),
        revenue: summary.revenue.map(|money| money.decimal()),
        ledger_balanced: summary.ledger_balanced,
    }))
}

impl From<wire::StoredPassage> for Passage {
    fn from(stored: wire::StoredPassage) -> Self {
        let (state, hold_reason) = (stored.state(), stored.hold_reason());
        let passage = stored.passage.unwrap_or_default();
        let (stage, entered_at) = match passage.stage {
            None => ("gantry", None),
            Some(Stage::Entering(_)) => ("entry", None),
            Some(Stage::ExitFrom(entry)) => ("exit", instant(entry.entered_at)),
        };
        Self {
            id: stored.id,
            site: stored.site,
            stage,
            tac_kind: variant(passage.tac_kind().as_str_name()),
            clock_offset_ms: passage.clock_offset_ms,
            entry_site: text(stored.entry_site),
            entered_at,
            passed_at: instant(passage.passed_at),
            obu: passage.obu.into(),
            vehicle_class: VehicleClass::try_from(passage.vehicle_class)
                .ok()
                .map(|it| it.to_string()),
            amount: stored.amount.into(),
            state: variant(state.as_str_name()),
            hold_reason: variant(hold_reason.as_str_name()),
            trip_id: stored.trip_id,
            gateway: stored.gateway,
            terminal_id: hex::encode_upper(passage.terminal_id),
            terminal_serial: passage.terminal_serial,
            tac: hex::encode_upper(passage.tac),
            received_at: instant(stored.received_at),
        }
    }
}

impl From<wire::Charge> for Charge {
    fn from(charge: wire::Charge) -> Self {
        Self {
            id: charge.id,
            kind: charge.kind,
            trip_id: charge.trip_id,
            passage_id: charge.passage_id,
            holder_id: charge.holder_id,
            vehicle_id: charge.vehicle_id,
            site: charge.site,
            passed_at: instant(charge.passed_at),
            tariff_version: charge.tariff_version,
            amount: charge.amount.into(),
        }
    }
}
