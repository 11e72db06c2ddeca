//! The RPCs, and who may call each.

use jiff::tz::TimeZone;
use sqlx::PgPool;
use tonic::{Request, Streaming};
use wayside_etc::IssuerId;
use wayside_proto::{
    key_management::v1::key_management_service_client::KeyManagementServiceClient,
    registration_authority::v1::{
        registration_authority_service_server::RegistrationAuthorityService, *,
    },
};
use wayside_runtime::{
    client::Channel,
    server::{CallerList, Reply, Role, calling_gateway, reply},
};

use crate::{feed, obu, vehicle};

pub(crate) const CALLERS: CallerList = &[
    ("RegisterVehicle", &[Role::ADMIN]),
    ("GetVehicle", &[Role::ADMIN]),
    ("ListVehicles", &[Role::ADMIN]),
    ("OrderObu", &[Role::ADMIN]),
    ("IssueObu", &[Role::Gateway]),
    ("ReadDeviceFeed", &[Role::TOLL_CLEARING]),
];

#[derive(Clone)]
pub(crate) struct RegistrationAuthority {
    pub(crate) database: PgPool,
    pub(crate) keys: KeyManagementServiceClient<Channel>,
    pub(crate) issuer: IssuerId,
    pub(crate) time_zone: TimeZone,
}

#[tonic::async_trait]
impl RegistrationAuthorityService for RegistrationAuthority {
    type IssueObuStream = obu::rpc::IssueStream;

    async fn register_vehicle(
        &self,
        request: Request<RegisterVehicleRequest>,
    ) -> Reply<RegisterVehicleResponse> {
        reply(vehicle::rpc::register(&self.database, request.into_inner()).await)
    }

    async fn get_vehicle(&self, request: Request<GetVehicleRequest>) -> Reply<GetVehicleResponse> {
        reply(vehicle::rpc::get(&self.database, request.into_inner()).await)
    }

    async fn list_vehicles(
        &self,
        request: Request<ListVehiclesRequest>,
    ) -> Reply<ListVehiclesResponse> {
        reply(vehicle::rpc::list(&self.database, request.into_inner()).await)
    }

    async fn order_obu(&self, request: Request<OrderObuRequest>) -> Reply<OrderObuResponse> {
        reply(obu::rpc::order(self, request.into_inner()).await)
    }

    async fn issue_obu(
        &self,
        request: Request<Streaming<IssueObuRequest>>,
    ) -> Reply<Self::IssueObuStream> {
        let desk = calling_gateway(&request)?;
        reply(Ok(obu::rpc::issue(self.clone(), desk, request.into_inner())))
    }

    async fn read_device_feed(
        &self,
        request: Request<ReadDeviceFeedRequest>,
    ) -> Reply<ReadDeviceFeedResponse> {
        reply(feed::read(&self.database, request.into_inner()).await)
    }
}
