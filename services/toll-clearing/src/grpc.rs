//! The RPCs, and who may call each.

use std::sync::Arc;

use sqlx::PgPool;
use tokio::sync::Notify;
use tonic::Request;
use wayside_proto::toll_clearing::v1::{
    roadside_service_server::RoadsideService, toll_clearing_service_server::TollClearingService, *,
};
use wayside_runtime::server::{CallerList, Reply, Role, calling_gateway, reply};

use crate::{Policy, deny_list, event, fleet, ledger, network, passage, tariff};

pub(crate) const STAFF_CALLERS: CallerList = &[
    ("ImportTariff", &[Role::ADMIN]),
    ("ListSites", &[Role::ADMIN]),
    ("AssignSites", &[Role::ADMIN]),
    ("SetSiteTrust", &[Role::ADMIN]),
    ("ChangeDenyList", &[Role::ADMIN]),
    ("ListDenials", &[Role::ADMIN]),
    ("ListGatewayHealth", &[Role::ADMIN]),
    ("ListEvents", &[Role::ADMIN]),
    ("ListPassages", &[Role::ADMIN]),
    ("ListCharges", &[Role::ADMIN]),
    ("GetSummary", &[Role::ADMIN]),
];

pub(crate) const ROADSIDE_CALLERS: CallerList = &[
    ("GetRoadsideTariff", &[Role::Gateway]),
    ("ReadDenyList", &[Role::Gateway]),
    ("UploadPassages", &[Role::Gateway]),
    ("UploadEvents", &[Role::Gateway]),
    ("ReportHealth", &[Role::Gateway]),
];

pub(crate) struct TollClearing {
    pub(crate) database: PgPool,
    pub(crate) policy: Policy,
    pub(crate) uploaded: Arc<Notify>,
}

#[tonic::async_trait]
impl TollClearingService for TollClearing {
    async fn import_tariff(
        &self,
        request: Request<ImportTariffRequest>,
    ) -> Reply<ImportTariffResponse> {
        let notice = self.policy.tariff_notice;
        reply(tariff::rpc::import(&self.database, notice, request.into_inner()).await)
    }

    async fn list_sites(&self, request: Request<ListSitesRequest>) -> Reply<ListSitesResponse> {
        reply(network::rpc::list_sites(&self.database, request.into_inner()).await)
    }

    async fn assign_sites(
        &self,
        request: Request<AssignSitesRequest>,
    ) -> Reply<AssignSitesResponse> {
        reply(network::rpc::assign_sites(&self.database, request.into_inner()).await)
    }

    async fn set_site_trust(
        &self,
        request: Request<SetSiteTrustRequest>,
    ) -> Reply<SetSiteTrustResponse> {
        reply(network::rpc::set_trust(&self.database, request.into_inner()).await)
    }

    async fn change_deny_list(
        &self,
        request: Request<ChangeDenyListRequest>,
    ) -> Reply<ChangeDenyListResponse> {
        reply(deny_list::rpc::change(&self.database, request.into_inner()).await)
    }

    async fn list_denials(
        &self,
        request: Request<ListDenialsRequest>,
    ) -> Reply<ListDenialsResponse> {
        reply(deny_list::rpc::list(&self.database, request.into_inner()).await)
    }

    async fn list_gateway_health(
        &self,
        request: Request<ListGatewayHealthRequest>,
    ) -> Reply<ListGatewayHealthResponse> {
        reply(fleet::rpc::list(&self.database, &self.policy, request.into_inner()).await)
    }

    async fn list_events(&self, request: Request<ListEventsRequest>) -> Reply<ListEventsResponse> {
        reply(event::rpc::list(&self.database, request.into_inner()).await)
    }

    async fn list_passages(
        &self,
        request: Request<ListPassagesRequest>,
    ) -> Reply<ListPassagesResponse> {
        reply(passage::rpc::list(&self.database, request.into_inner()).await)
    }

    async fn list_charges(
        &self,
        request: Request<ListChargesRequest>,
    ) -> Reply<ListChargesResponse> {
        reply(ledger::rpc::list_charges(&self.database, request.into_inner()).await)
    }

    async fn get_summary(&self, _: Request<GetSummaryRequest>) -> Reply<GetSummaryResponse> {
        reply(ledger::rpc::summary(&self.database).await)
    }
}

#[tonic::async_trait]
impl RoadsideService for TollClearing {
    async fn get_roadside_tariff(
        &self,
        request: Request<GetRoadsideTariffRequest>,
    ) -> Reply<GetRoadsideTariffResponse> {
        let gateway = calling_gateway(&request)?;
        reply(tariff::roadside::for_gateway(&self.database, &gateway, request.into_inner()).await)
    }

    async fn read_deny_list(
        &self,
        request: Request<ReadDenyListRequest>,
    ) -> Reply<ReadDenyListResponse> {
        reply(deny_list::rpc::read(&self.database, request.into_inner()).await)
    }

    async fn upload_events(
        &self,
        request: Request<UploadEventsRequest>,
    ) -> Reply<UploadEventsResponse> {
        let gateway = calling_gateway(&request)?;
        reply(event::rpc::upload(&self.database, &gateway, request.into_inner()).await)
    }

    async fn report_health(
        &self,
        request: Request<ReportHealthRequest>,
    ) -> Reply<ReportHealthResponse> {
        let gateway = calling_gateway(&request)?;
        reply(fleet::rpc::report(&self.database, &gateway, request.into_inner()).await)
    }

    async fn upload_passages(
        &self,
        request: Request<UploadPassagesRequest>,
    ) -> Reply<UploadPassagesResponse> {
        let gateway = calling_gateway(&request)?;
        let receipts =
            passage::rpc::upload(&self.database, &self.policy, &gateway, request.into_inner())
                .await?;
        self.uploaded.notify_one();
        reply(Ok(receipts))
    }
}
