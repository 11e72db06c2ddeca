//! OBE IDs (RC-004 3.5). A row says what a unit should hold for an acquirer, and its desk makes that so.

mod desk;
mod rpc;

use std::sync::Arc;

use sqlx::PgPool;
use tonic::{Request, Streaming};
use uuid::Uuid;
use wayside_proto::{
    registration_authority::v1::{obe_id_service_server::ObeIdService, *},
    types::v1::ItsUplink,
};
use wayside_rc004::id::Acquirer;
use wayside_runtime::{
    Permission::*,
    client::Channel,
    its::{self, Downlinks, Keyring},
    server::{CallerList, Reply, Role},
    unary_rpcs,
};

pub(crate) const CALLERS: CallerList = &[
    ("OrderObeId", &[Role::Staff(EditRegister)]),
    ("ChangeObeId", &[Role::Staff(EditRegister)]),
    ("EndObeId", &[Role::Staff(EditRegister)]),
    ("ListObeIds", &[Role::Staff(ViewRegister)]),
    ("ResolveObeId", &[Role::TOLL_CLEARING]),
    ("WriteObeIds", &[Role::Gateway]),
];

#[derive(Clone)]
pub(crate) struct Ids {
    pub(crate) database: PgPool,
    pub(crate) keys: Channel,
    pub(crate) keyring: Arc<Keyring>,
    /// Under which a unit at a desk is first asked who it is.
    pub(crate) own: Acquirer,
}

#[derive(sqlx::FromRow)]
struct Row {
    id: i64,
    vehicle_id: Uuid,
    acquirer: [u8; 8],
    marked_id: Vec<u8>,
    unit_serial: [u8; 8],
    allow_plain: bool,
    state: String,
    revision: i32,
    written: i32,
    desk: String,
    failure: String,
    acquirers_in_unit: Vec<String>,
    ordered_at: jiff_sqlx::Timestamp,
}

unary_rpcs!(impl ObeIdService for Ids, |self, it| {
    order_obe_id(OrderObeIdRequest) -> OrderObeIdResponse { obe_id } = rpc::order(self, it);
    change_obe_id(ChangeObeIdRequest) -> ChangeObeIdResponse { obe_id } = rpc::revise(&self.database, it.id, &it.desk, Some(it.allow_plain));
    end_obe_id(EndObeIdRequest) -> EndObeIdResponse { obe_id } = rpc::revise(&self.database, it.id, &it.desk, None);
    list_obe_ids(ListObeIdsRequest) -> ListObeIdsResponse = rpc::list(&self.database, it);
    resolve_obe_id(ResolveObeIdRequest) -> ResolveObeIdResponse = rpc::resolve(&self.database, it);
} and {
    type WriteObeIdsStream = Downlinks;

    async fn write_obe_ids(&self, request: Request<Streaming<ItsUplink>>) -> Reply<Downlinks> {
        its::accept(request, |arrival, unit| desk::serve(self.clone(), arrival.gateway, unit)).await
    }
});
