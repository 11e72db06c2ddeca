//! The routes under `/v1/eri`.

use axum::{
    Json, Router,
    http::{StatusCode, header},
    response::IntoResponse,
    routing::{delete, get, post, put},
};
use wayside_proto::{
    certification_authority::v1::{eri_certificate_service_client::EriCertificateServiceClient, *},
    registration_authority::v1::{
        cooperation_service_client::CooperationServiceClient,
        tag_read_service_client::TagReadServiceClient, tag_service_client::TagServiceClient, *,
    },
};
use wayside_runtime::client::Channel;

use super::{
    Body, Path, Query, Services, State,
    pass::{filter_and_page, pass, take_from_path},
};
use crate::{
    problem::{Problem, Result},
    view::present,
};

#[rustfmt::skip]
pub(super) fn router() -> Router<Services> {
    Router::new()
        .route("/top-level-keys", get(pass!(issuer.list_top_level_keys(query: ListTopLevelKeysRequest))))
        .route("/top-level-keys", post(pass!(issuer.add_top_level_key(body: AddTopLevelKeyRequest) => CREATED key)))
        .route("/top-level-keys/{id}/revoke", post(pass!(issuer.revoke_top_level_key(body: RevokeTopLevelKeyRequest { key_id }) => OK key)))
        .route("/certificates", get(pass!(issuer.list_eri_certificates(query: ListEriCertificatesRequest))))
        .route("/certificates", post(pass!(issuer.issue_eri_certificate(body: IssueEriCertificateRequest) => CREATED certificate)))
        .route("/certificates/import", post(pass!(issuer.import_eri_certificate(body: ImportEriCertificateRequest) => OK certificate)))
        .route("/certificates/{id}", get(pass!(issuer.get_eri_certificate(GetEriCertificateRequest { id }) => OK certificate)))
        .route("/certificates/{id}/sign", post(pass!(issuer.sign_eri_certificate(body: SignEriCertificateRequest { id }) => OK certificate)))
        .route("/certificates/{id}/renew", post(pass!(issuer.renew_eri_certificate(body: RenewEriCertificateRequest { id }) => CREATED certificate)))
        .route("/certificates/{id}/revoke", post(pass!(issuer.revoke_eri_certificate(body: RevokeEriCertificateRequest { id }) => OK certificate)))

        .route("/authority", get(pass!(tags.get_authority(GetAuthorityRequest {}) => OK authority)))
        .route("/authority", put(pass!(tags.establish_authority(body: EstablishAuthorityRequest) => OK authority)))
        .route("/authority/keys", post(pass!(tags.add_authority_key(body: AddAuthorityKeyRequest) => OK authority)))
        .route("/tags", get(pass!(tags.list_tags(query: ListTagsRequest))))
        .route("/tags", post(pass!(tags.order_tag(body: OrderTagRequest) => CREATED tag)))
        .route("/tags/{id}", get(pass!(tags.get_tag(GetTagRequest { id }) => OK tag)))
        .route("/tags/{id}/retire", post(pass!(tags.retire_tag(body: RetireTagRequest { id }) => OK tag)))
        .route("/tags/{id}/pin", post(pass!(tags.reveal_tag_pin(RevealTagPinRequest { id }) => OK)))
        .route("/tags/{id}/jobs", post(pass!(tags.order_tag_job(body: OrderTagJobRequest { tag_id }) => CREATED job)))
        .route("/jobs/{id}", get(pass!(tags.get_tag_job(GetTagJobRequest { id }) => OK job)))

        .route("/reads", get(pass!(reads.list_tag_reads(query: ListTagReadsRequest))))
        .route("/reads/{id}", get(pass!(reads.get_tag_read(GetTagReadRequest { id }) => OK read)))
        .route("/reads/{id}/evidence", get(evidence))
        .route("/alerts", get(pass!(reads.list_tag_alerts(query: ListTagAlertsRequest))))
        .route("/sites", get(pass!(reads.list_reader_sites(query: ListReaderSitesRequest))))
        .route("/sites/{site}", put(put_site))
        .route("/sections", get(pass!(reads.list_speed_sections(query: ListSpeedSectionsRequest))))
        .route("/sections/{name}", put(put_section))
        .route("/sections/{name}", delete(pass!(reads.delete_speed_section(DeleteSpeedSectionRequest { name }) => NO_CONTENT)))
        .route("/wanted", get(pass!(reads.list_wanted_vehicles(query: ListWantedVehiclesRequest))))
        .route("/wanted", post(pass!(reads.add_wanted_vehicle(body: AddWantedVehicleRequest) => CREATED wanted)))
        .route("/wanted/{id}", delete(pass!(reads.remove_wanted_vehicle(RemoveWantedVehicleRequest { id }) => NO_CONTENT)))

        .route("/agreements", get(pass!(cooperation.list_agreements(query: ListAgreementsRequest))))
        .route("/agreements", post(record_agreement))
        .route("/agreements/{id}/end", post(pass!(cooperation.end_agreement(EndAgreementRequest { id }) => OK agreement)))
        .route("/reads/{id}/decipher", post(pass!(cooperation.ask_to_decipher(body: AskToDecipherRequest { read_id }) => NO_CONTENT)))
        .route("/reads/{id}/holder", post(pass!(cooperation.ask_for_holder(body: AskForHolderRequest { read_id }) => OK)))
        .route("/cooperation-log", get(pass!(cooperation.list_cooperation_log(query: ListCooperationLogRequest))))
}

async fn evidence(services: State, id: Path<u64>) -> Result<impl IntoResponse> {
    let answer = services.reads().get_evidence(GetEvidenceRequest { read_id: id?.0 }).await?;
    Ok(([(header::CONTENT_TYPE, "application/json")], answer.into_inner().file))
}

async fn put_site(
    services: State,
    name: Path<String>,
    body: Body<ReaderSite>,
) -> Result<impl IntoResponse> {
    let Json(mut site) = body?;
    take_from_path(&mut site.site, name?.0, "site")?;
    pass!(@answer OK, services.reads().put_reader_site(PutReaderSiteRequest { site: Some(site) }), site)
}

async fn put_section(
    services: State,
    name: Path<String>,
    body: Body<SpeedSection>,
) -> Result<impl IntoResponse> {
    let Json(mut section) = body?;
    take_from_path(&mut section.name, name?.0, "name")?;
    let request = PutSpeedSectionRequest { section: Some(section) };
    pass!(@answer OK, services.reads().put_speed_section(request), section)
}

async fn record_agreement(services: State, body: Body<Agreement>) -> Result<impl IntoResponse> {
    let request = RecordAgreementRequest { agreement: Some(body?.0) };
    pass!(@answer CREATED, services.cooperation().record_agreement(request), agreement)
}

impl Services {
    fn issuer(&self) -> EriCertificateServiceClient<Channel> {
        EriCertificateServiceClient::new(self.certification_authority.clone())
    }

    fn tags(&self) -> TagServiceClient<Channel> {
        TagServiceClient::new(self.registration_authority.clone())
    }

    fn reads(&self) -> TagReadServiceClient<Channel> {
        TagReadServiceClient::new(self.registration_authority.clone())
    }

    fn cooperation(&self) -> CooperationServiceClient<Channel> {
        CooperationServiceClient::new(self.registration_authority.clone())
    }
}
