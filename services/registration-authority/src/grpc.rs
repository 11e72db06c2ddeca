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

use crate::{desk, feed, job, obu, vehicle};

pub(crate) const CALLERS: CallerList = &[
    ("RegisterVehicle", &[Role::ADMIN]),
    ("GetVehicle", &[Role::ADMIN]),
    ("ChangeHolder", &[Role::ADMIN]),
    ("GetHolder", &[Role::TOLL_CLEARING]),
    ("ListVehicles", &[Role::ADMIN]),
    ("OrderObu", &[Role::ADMIN]),
    ("OrderJob", &[Role::ADMIN]),
    ("CancelObu", &[Role::ADMIN]),
    ("GetObu", &[Role::ADMIN]),
    ("ListObus", &[Role::ADMIN]),
    ("WriteObu", &[Role::Gateway]),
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
    type WriteObuStream = desk::WriteStream;

    async fn register_vehicle(
        &self,
        request: Request<RegisterVehicleRequest>,
    ) -> Reply<RegisterVehicleResponse> {
        reply(vehicle::rpc::register(&self.database, request.into_inner()).await)
    }

    async fn get_vehicle(&self, request: Request<GetVehicleRequest>) -> Reply<GetVehicleResponse> {
        reply(vehicle::rpc::get(&self.database, request.into_inner()).await)
    }

    async fn change_holder(
        &self,
        request: Request<ChangeHolderRequest>,
    ) -> Reply<ChangeHolderResponse> {
        reply(vehicle::holder::change(&self.database, request.into_inner()).await)
    }

    async fn get_holder(&self, request: Request<GetHolderRequest>) -> Reply<GetHolderResponse> {
        reply(vehicle::holder::get(&self.database, request.into_inner()).await)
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

    async fn order_job(&self, request: Request<OrderJobRequest>) -> Reply<OrderJobResponse> {
        reply(job::rpc::order(self, request.into_inner()).await)
    }

    async fn cancel_obu(&self, request: Request<CancelObuRequest>) -> Reply<CancelObuResponse> {
        reply(obu::rpc::cancel(self, request.into_inner()).await)
    }

    async fn get_obu(&self, request: Request<GetObuRequest>) -> Reply<GetObuResponse> {
        reply(obu::rpc::get(&self.database, request.into_inner()).await)
    }

    async fn list_obus(&self, request: Request<ListObusRequest>) -> Reply<ListObusResponse> {
        reply(obu::rpc::list(&self.database, request.into_inner()).await)
    }

    async fn write_obu(
        &self,
        request: Request<Streaming<WriteObuRequest>>,
    ) -> Reply<Self::WriteObuStream> {
        let caller = calling_gateway(&request)?;
        reply(Ok(desk::serve(self.clone(), caller, request.into_inner())))
    }

    async fn read_device_feed(
        &self,
        request: Request<ReadDeviceFeedRequest>,
    ) -> Reply<ReadDeviceFeedResponse> {
        reply(feed::read(&self.database, request.into_inner()).await)
    }
}
