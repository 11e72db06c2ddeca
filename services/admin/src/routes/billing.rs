//! The routes from a trip to its settlement.

use axum::{
    Json, Router, extract,
    http::{StatusCode, header},
    response::IntoResponse,
    routing::{get, post, put},
};
use wayside_proto::toll_clearing::v1::{
    hold_service_client::HoldServiceClient, ledger_service_client::LedgerServiceClient,
    settlement_service_client::SettlementServiceClient, tariff_service_client::TariffServiceClient,
    trip_service_client::TripServiceClient, *,
};
use wayside_runtime::client::Channel;

use super::{
    Body, Path, Query, Services, State, export,
    pass::{filter_and_page, pass, take_from_path},
    statement,
};
use crate::{problem::Result, view::present};

#[rustfmt::skip]
pub(super) fn router() -> Router<Services> {
    Router::new()
        .route("/v1/tariffs", get(pass!(tariffs.list_tariffs(query: ListTariffsRequest))))
        .route("/v1/tariffs/{version}/sites", get(tariff_sites))

        .route("/v1/trips", get(pass!(trips.list_trips(query: ListTripsRequest))))
        .route("/v1/trips/close", post(pass!(trips.close_trips(CloseTripsRequest {}) => OK)))
        .route("/v1/trips/{id}/explanation", get(pass!(trips.explain(ExplainRequest { trip_id, ..Default::default() }) => OK)))
        .route("/v1/charges/{id}/explanation", get(pass!(trips.explain(ExplainRequest { charge_id, ..Default::default() }) => OK)))

        .route("/v1/holds", get(pass!(holds.list_holds(query: ListHoldsRequest))))
        .route("/v1/trips/{id}/dispute", post(pass!(holds.open_dispute(body: OpenDisputeRequest { trip_id }) => CREATED hold)))
        .route("/v1/decisions", post(pass!(holds.decide(body: DecideRequest) => OK decision)))

        .route("/v1/accounts/{id}", get(pass!(ledger.get_account(GetAccountRequest { holder_id, ..Default::default() }) => OK account)))
        .route("/v1/accounts/{id}/terms", put(pass!(ledger.set_terms(body: SetTermsRequest { holder_id }) => OK account)))
        .route("/v1/accounts/{id}/payments", post(pass!(ledger.record_payment(body: RecordPaymentRequest { holder_id }) => OK entry)))
        .route("/v1/accounts/{id}/statement", get(statement::get))
        .route("/v1/ledger/entries", get(pass!(ledger.list_ledger_entries(query: ListLedgerEntriesRequest))))
        .route("/v1/ledger/export", get(export::get))
        .route("/v1/ledger/check", get(check))

        .route("/v1/parties", get(pass!(settlement.list_parties(query: ListPartiesRequest))))
        .route("/v1/parties/{name}", put(put_party))
        .route("/v1/settlement-key", get(pass!(settlement.get_settlement_key(GetSettlementKeyRequest {}) => OK)))
        .route("/v1/settlements", get(pass!(settlement.list_settlements(query: ListSettlementsRequest))))
        .route("/v1/settlements/{day}", get(pass!(settlement.get_settlement(GetSettlementRequest { day }) => OK settlement)))
        .route("/v1/settlements/{day}/waivers", post(pass!(settlement.waive_gateway(body: WaiveGatewayRequest { day }) => OK settlement)))
        .route("/v1/settlements/{day}/close", post(pass!(settlement.close_day(CloseDayRequest { day }) => OK settlement)))
        .route("/v1/settlements/{day}/statements/{party}", get(party_statement))
        .route("/v1/settlements/{day}/payment-order", get(payment_order))
}

async fn tariff_sites(
    services: State,
    version: Path<u32>,
    query: Query<Vec<(String, String)>>,
) -> Result<impl IntoResponse> {
    let (filter, page) = filter_and_page(query?.0)?;
    let request = ListTariffSitesRequest { version: version?.0, page: Some(page), ..filter };
    pass!(@answer OK, services.tariffs().list_tariff_sites(request))
}

async fn check(services: State, query: Query<VerifyLedgerRequest>) -> Result<impl IntoResponse> {
    pass!(@answer OK, services.ledger().verify_ledger(query?.0))
}

async fn put_party(
    services: State,
    name: Path<String>,
    body: Body<Party>,
) -> Result<impl IntoResponse> {
    let Json(mut party) = body?;
    take_from_path(&mut party.name, name?.0, "name")?;
    pass!(@answer OK, services.settlement().put_party(PutPartyRequest { party: Some(party) }), party)
}

async fn party_statement(
    services: State,
    path: Path<(String, String)>,
) -> Result<impl IntoResponse> {
    let extract::Path((day, party)) = path?;
    let answer = services.settlement().get_statement(GetStatementRequest { day, party }).await?;
    Ok(([(header::CONTENT_TYPE, "application/json")], answer.into_inner().file))
}

async fn payment_order(services: State, day: Path<String>) -> Result<impl IntoResponse> {
    let answer =
        services.settlement().get_payment_order(GetPaymentOrderRequest { day: day?.0 }).await?;
    Ok(([(header::CONTENT_TYPE, "application/xml")], answer.into_inner().file))
}

impl Services {
    fn tariffs(&self) -> TariffServiceClient<Channel> {
        TariffServiceClient::new(self.toll_clearing.clone())
    }

    fn trips(&self) -> TripServiceClient<Channel> {
        TripServiceClient::new(self.toll_clearing.clone())
    }

    fn holds(&self) -> HoldServiceClient<Channel> {
        HoldServiceClient::new(self.toll_clearing.clone())
    }

    pub(super) fn ledger(&self) -> LedgerServiceClient<Channel> {
        LedgerServiceClient::new(self.toll_clearing.clone())
    }

    fn settlement(&self) -> SettlementServiceClient<Channel> {
        SettlementServiceClient::new(self.toll_clearing.clone())
    }
}
