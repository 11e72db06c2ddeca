//! Every route. `docs/rest-api.md` describes them.

mod billing;
mod clearing;
mod deny_list;
mod eri;
mod events;
mod export;
mod gateways;
mod health;
mod keys;
mod obus;
mod pass;
mod statement;
mod tariffs;
mod vehicles;

use axum::{
    Router,
    extract::{
        self, DefaultBodyLimit,
        rejection::{JsonRejection, PathRejection, QueryRejection},
    },
    routing::{get, post, put},
};
use wayside_proto::{
    MAX_IMPORT_BYTES,
    certification_authority::v1::certification_authority_service_client::CertificationAuthorityServiceClient,
    key_management::v1::key_management_service_client::KeyManagementServiceClient,
    registration_authority::v1::registration_authority_service_client::RegistrationAuthorityServiceClient,
    toll_clearing::v1::toll_clearing_service_client::TollClearingServiceClient,
};
use wayside_runtime::client::Channel;

const MAX_JSON_BYTES: usize = 64 << 10;

// A handler takes these and applies `?`, which turns a rejection into a problem.
type Body<T> = Result<axum::Json<T>, JsonRejection>;
type Path<T> = Result<extract::Path<T>, PathRejection>;
type Query<T> = Result<extract::Query<T>, QueryRejection>;
type State = extract::State<Services>;

pub(crate) fn router() -> Router<Services> {
    Router::new()
        .route("/v1/vehicles", get(vehicles::list).post(vehicles::register))
        .route("/v1/vehicles/{id}", get(vehicles::get))
        .route("/v1/vehicles/{id}/holder", post(vehicles::change_holder))
        .route("/v1/vehicles/{id}/obus", post(obus::order))
        .route("/v1/obus", get(obus::list))
        .route("/v1/obus/{id}", get(obus::get))
        .route("/v1/obus/{id}/jobs", post(obus::order_job))
        .route("/v1/obus/{id}/cancel", post(obus::cancel))
        .route("/v1/tariffs", post(tariffs::import).layer(DefaultBodyLimit::max(MAX_IMPORT_BYTES)))
        .route(
            "/v1/tariffs/replay",
            post(tariffs::replay).layer(DefaultBodyLimit::max(MAX_IMPORT_BYTES)),
        )
        .route("/v1/sites", get(tariffs::list_sites))
        .route("/v1/sites/{site}/trust", put(tariffs::set_trust))
        .route(
            "/v1/deny-list",
            get(deny_list::list)
                .post(deny_list::change)
                .layer(DefaultBodyLimit::max(deny_list::MAX_BYTES)),
        )
        .route("/v1/gateways", get(gateways::list).post(gateways::add))
        .route("/v1/gateways/{name}/sites", put(gateways::assign_sites))
        .route("/v1/gateways/{name}/revoke", post(gateways::revoke))
        .route("/v1/gateways/{name}/health", get(health::get))
        .route("/v1/gateway-health", get(health::list))
        .route("/v1/events", get(events::list))
        .route("/v1/passages", get(clearing::list_passages))
        .route("/v1/charges", get(clearing::list_charges))
        .route("/v1/summary", get(clearing::summary))
        .route("/v1/keys", get(keys::list))
        .route("/v1/transport-keys/{name}", put(keys::import_transport_key))
        .route("/v1/issuers/{id}/key-versions/{version}", put(keys::rotate))
        .merge(billing::router())
        .nest("/v1/eri", eri::router())
        .layer(DefaultBodyLimit::max(MAX_JSON_BYTES))
}

#[derive(Clone)]
pub(crate) struct Services {
    pub(crate) key_management: Channel,
    pub(crate) certification_authority: Channel,
    pub(crate) registration_authority: Channel,
    pub(crate) toll_clearing: Channel,
}

impl Services {
    fn keys(&self) -> KeyManagementServiceClient<Channel> {
        KeyManagementServiceClient::new(self.key_management.clone())
    }

    fn certificates(&self) -> CertificationAuthorityServiceClient<Channel> {
        CertificationAuthorityServiceClient::new(self.certification_authority.clone())
    }

    fn register(&self) -> RegistrationAuthorityServiceClient<Channel> {
        RegistrationAuthorityServiceClient::new(self.registration_authority.clone())
    }

    fn clearing(&self) -> TollClearingServiceClient<Channel> {
        TollClearingServiceClient::new(self.toll_clearing.clone())
    }
}
