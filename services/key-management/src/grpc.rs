//! The RPCs, and who may call each.

use tonic::Request;
use wayside_proto::key_management::v1::{key_management_service_server::KeyManagementService, *};
use wayside_runtime::{
    Permission::*,
    server::{CallerList, Reply, Role, calling_gateway, reply},
};

use crate::{KeyStore, Policy, SigningPurpose, issuing, key, lease, tac};

pub(crate) const CALLERS: CallerList = &[
    ("VerifyTacs", &[Role::TOLL_CLEARING]),
    ("GetIssuingKeyVersion", &[Role::REGISTRATION_AUTHORITY]),
    ("BuildUpdateKey", &[Role::REGISTRATION_AUTHORITY]),
    ("BuildUpdateBinary", &[Role::REGISTRATION_AUTHORITY]),
    ("LeaseRoadsideKeys", &[Role::Gateway]),
    ("SignCertificate", &[Role::CERTIFICATION_AUTHORITY]),
    ("SignSettlement", &[Role::TOLL_CLEARING]),
    ("ImportTransportKey", &[Role::TwoStaff(ManageKeys)]),
    ("RotateIssuerKeys", &[Role::TwoStaff(ManageKeys)]),
    ("ListKeys", &[Role::Staff(ViewKeys)]),
];

pub(crate) struct KeyManagement {
    pub(crate) keys: KeyStore,
    pub(crate) policy: Policy,
}

#[tonic::async_trait]
impl KeyManagementService for KeyManagement {
    async fn verify_tacs(&self, request: Request<VerifyTacsRequest>) -> Reply<VerifyTacsResponse> {
        reply(tac::verify(&self.keys, request.into_inner()).await)
    }

    async fn get_issuing_key_version(
        &self,
        request: Request<GetIssuingKeyVersionRequest>,
    ) -> Reply<GetIssuingKeyVersionResponse> {
        reply(issuing::key_version(&self.keys, request.into_inner()).await)
    }

    async fn build_update_key(
        &self,
        request: Request<BuildUpdateKeyRequest>,
    ) -> Reply<BuildUpdateKeyResponse> {
        reply(issuing::update_key(&self.keys, request.into_inner()).await)
    }

    async fn build_update_binary(
        &self,
        request: Request<BuildUpdateBinaryRequest>,
    ) -> Reply<BuildUpdateBinaryResponse> {
        reply(issuing::update_binary(&self.keys, request.into_inner()).await)
    }

    async fn lease_roadside_keys(
        &self,
        request: Request<LeaseRoadsideKeysRequest>,
    ) -> Reply<LeaseRoadsideKeysResponse> {
        let (gateway, lifetime) = (calling_gateway(&request)?, self.policy.lease_lifetime);
        reply(lease::grant(&self.keys, &gateway, lifetime, request.into_inner()).await)
    }

    async fn sign_certificate(
        &self,
        request: Request<SignCertificateRequest>,
    ) -> Reply<SignCertificateResponse> {
        let key = self.keys.signing_key(SigningPurpose::IdentityRoot).await?;
        reply(Ok(SignCertificateResponse { signature: key.sign(&request.get_ref().to_be_signed)? }))
    }

    async fn sign_settlement(
        &self,
        request: Request<SignSettlementRequest>,
    ) -> Reply<SignSettlementResponse> {
        let key = self.keys.ensure_signing_key(SigningPurpose::Settlement).await?;
        reply(Ok(SignSettlementResponse {
            signature: key.sign(&request.get_ref().message)?,
            public_key: key.public_key()?,
        }))
    }

    async fn import_transport_key(
        &self,
        request: Request<ImportTransportKeyRequest>,
    ) -> Reply<ImportTransportKeyResponse> {
        reply(key::rpc::import_transport_key(&self.keys, request.into_inner()).await)
    }

    async fn rotate_issuer_keys(
        &self,
        request: Request<RotateIssuerKeysRequest>,
    ) -> Reply<RotateIssuerKeysResponse> {
        reply(key::rpc::rotate_issuer_keys(&self.keys, request.into_inner()).await)
    }

    async fn list_keys(&self, request: Request<ListKeysRequest>) -> Reply<ListKeysResponse> {
        reply(key::rpc::list(&self.keys, request.into_inner()).await)
    }
}
