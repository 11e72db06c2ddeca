//! The RPCs, and who may call each.

use wayside_proto::certification_authority::v1::{
    eri_certificate_service_server::EriCertificateService, *,
};
use wayside_runtime::{
    Permission::*,
    error::row_id,
    server::{CallerList, Role},
    unary_rpcs,
};

use super::{
    Certifier, issue,
    rpc::{self, described},
    top_level,
};

pub(crate) const CALLERS: CallerList = &[
    ("AddTopLevelKey", &[Role::TwoStaff(ManageKeys)]),
    ("RevokeTopLevelKey", &[Role::TwoStaff(ManageKeys)]),
    ("ListTopLevelKeys", &[Role::Staff(ViewKeys)]),
    ("IssueEriCertificate", &[Role::TwoStaff(ManageKeys)]),
    ("SignEriCertificate", &[Role::TwoStaff(ManageKeys)]),
    ("RenewEriCertificate", &[Role::TwoStaff(ManageKeys)]),
    ("ImportEriCertificate", &[Role::TwoStaff(ManageKeys)]),
    ("RevokeEriCertificate", &[Role::TwoStaff(ManageKeys)]),
    ("GetEriCertificate", &[Role::Staff(ViewKeys)]),
    ("ListEriCertificates", &[Role::Staff(ViewKeys)]),
    ("GetEriTrust", &[Role::REGISTRATION_AUTHORITY]),
];

unary_rpcs!(impl EriCertificateService for Certifier, |self, it| {
    add_top_level_key(AddTopLevelKeyRequest) -> AddTopLevelKeyResponse = top_level::add(self, it);
    revoke_top_level_key(RevokeTopLevelKeyRequest) -> RevokeTopLevelKeyResponse { key } = top_level::revoke(self, it);
    list_top_level_keys(ListTopLevelKeysRequest) -> ListTopLevelKeysResponse = top_level::list(self, it);
    issue_eri_certificate(IssueEriCertificateRequest) -> IssueEriCertificateResponse { certificate } =
        described(self, issue::issue(self, it));
    sign_eri_certificate(SignEriCertificateRequest) -> SignEriCertificateResponse { certificate } =
        described(self, issue::sign(self, it));
    renew_eri_certificate(RenewEriCertificateRequest) -> RenewEriCertificateResponse { certificate } =
        described(self, issue::renew(self, it));
    import_eri_certificate(ImportEriCertificateRequest) -> ImportEriCertificateResponse { certificate } =
        described(self, issue::import(self, it));
    revoke_eri_certificate(RevokeEriCertificateRequest) -> RevokeEriCertificateResponse { certificate } =
        described(self, rpc::revoke(self, it));
    get_eri_certificate(GetEriCertificateRequest) -> GetEriCertificateResponse { certificate } =
        described(self, async { row_id(it.id, "id") });
    list_eri_certificates(ListEriCertificatesRequest) -> ListEriCertificatesResponse = rpc::list(self, it);
    get_eri_trust(GetEriTrustRequest) -> GetEriTrustResponse = rpc::trust(self, it);
});
