//! The RPCs, and who may call each.

use tonic::{Request, Streaming};
use wayside_proto::registration_authority::v1::{
    cooperation_service_server::CooperationService, partner_service_server::PartnerService,
    tag_link_service_server::TagLinkService, tag_read_service_server::TagReadService,
    tag_service_server::TagService, *,
};
use wayside_runtime::{
    Permission::*,
    server::{CallerList, Reply, Role, caller, calling_gateway, reply},
    unary_rpcs,
};

use super::{Eri, alert, authority, cooperation, desk, job, read, site, tag, wanted};

pub(super) const TAG_CALLERS: CallerList = &[
    ("EstablishAuthority", &[Role::TwoStaff(ManageKeys)]),
    ("GetAuthority", &[Role::Staff(ViewNetwork)]),
    ("AddAuthorityKey", &[Role::TwoStaff(ManageKeys)]),
    ("OrderTag", &[Role::Staff(EditRegister)]),
    ("GetTag", &[Role::Staff(ViewRegister)]),
    ("ListTags", &[Role::Staff(ViewRegister)]),
    ("RetireTag", &[Role::Staff(EditRegister)]),
    ("RevealTagPin", &[Role::Staff(EditRegister)]),
    ("OrderTagJob", &[Role::Staff(EditRegister)]),
    ("GetTagJob", &[Role::Staff(ViewRegister)]),
];

pub(super) const LINK_CALLERS: CallerList =
    &[("WriteTag", &[Role::Gateway, Role::Relay]), ("UploadTagReads", &[Role::Gateway])];

pub(super) const READ_CALLERS: CallerList = &[
    ("ListTagReads", &[Role::Staff(ViewReads)]),
    ("GetTagRead", &[Role::Staff(ViewReads)]),
    ("GetEvidence", &[Role::Staff(ViewReads)]),
    ("ListTagAlerts", &[Role::Staff(ViewReads)]),
    ("PutReaderSite", &[Role::Staff(Enforce)]),
    ("ListReaderSites", &[Role::Staff(ViewNetwork)]),
    ("PutSpeedSection", &[Role::Staff(Enforce)]),
    ("DeleteSpeedSection", &[Role::Staff(Enforce)]),
    ("ListSpeedSections", &[Role::Staff(ViewNetwork)]),
    ("AddWantedVehicle", &[Role::Staff(Enforce)]),
    ("RemoveWantedVehicle", &[Role::Staff(Enforce)]),
    ("ListWantedVehicles", &[Role::Staff(ViewReads)]),
];

pub(super) const COOPERATION_CALLERS: CallerList = &[
    ("RecordAgreement", &[Role::Staff(Supervise)]),
    ("EndAgreement", &[Role::Staff(Supervise)]),
    ("ListAgreements", &[Role::Staff(ViewNetwork)]),
    ("AskToDecipher", &[Role::Staff(Enforce)]),
    ("AskForHolder", &[Role::Staff(Enforce)]),
    ("ListCooperationLog", &[Role::Staff(ViewReads)]),
];

unary_rpcs!(impl TagService for Eri, |self, it| {
    establish_authority(EstablishAuthorityRequest) -> EstablishAuthorityResponse { authority } =
        authority::rpc::establish(self, it);
    get_authority(GetAuthorityRequest) -> GetAuthorityResponse { authority } = authority::rpc::get(self, it);
    add_authority_key(AddAuthorityKeyRequest) -> AddAuthorityKeyResponse { authority } =
        authority::rpc::add_key(self, it);
    order_tag(OrderTagRequest) -> OrderTagResponse { tag } = tag::rpc::order(self, it);
    get_tag(GetTagRequest) -> GetTagResponse { tag } = tag::rpc::get(self, it);
    list_tags(ListTagsRequest) -> ListTagsResponse = tag::rpc::list(self, it);
    retire_tag(RetireTagRequest) -> RetireTagResponse { tag } = tag::rpc::retire(self, it);
    reveal_tag_pin(RevealTagPinRequest) -> RevealTagPinResponse = tag::rpc::reveal_pin(self, it);
    order_tag_job(OrderTagJobRequest) -> OrderTagJobResponse { job } = job::rpc::order(self, it);
    get_tag_job(GetTagJobRequest) -> GetTagJobResponse { job } = job::rpc::get(self, it);
});

#[tonic::async_trait]
impl TagLinkService for Eri {
    type WriteTagStream = desk::WriteStream;

    async fn write_tag(
        &self,
        request: Request<Streaming<WriteTagRequest>>,
    ) -> Reply<Self::WriteTagStream> {
        let caller = caller(&request)?.identity.clone().try_into()?;
        reply(Ok(desk::serve(self.clone(), caller, request.into_inner())))
    }

    async fn upload_tag_reads(
        &self,
        request: Request<UploadTagReadsRequest>,
    ) -> Reply<UploadTagReadsResponse> {
        let gateway = calling_gateway(&request)?;
        reply(read::upload(self, &gateway, request.into_inner()).await)
    }
}

unary_rpcs!(impl TagReadService for Eri, |self, it| {
    list_tag_reads(ListTagReadsRequest) -> ListTagReadsResponse = read::rpc::list(self, it);
    get_tag_read(GetTagReadRequest) -> GetTagReadResponse { read } = read::rpc::get(self, it);
    get_evidence(GetEvidenceRequest) -> GetEvidenceResponse = read::rpc::evidence(self, it);
    list_tag_alerts(ListTagAlertsRequest) -> ListTagAlertsResponse = alert::list(&self.database, it);
    put_reader_site(PutReaderSiteRequest) -> PutReaderSiteResponse { site } = site::rpc::put(&self.database, it);
    list_reader_sites(ListReaderSitesRequest) -> ListReaderSitesResponse = site::rpc::list(&self.database, it);
    put_speed_section(PutSpeedSectionRequest) -> PutSpeedSectionResponse { section } =
        site::rpc::put_section(&self.database, it);
    delete_speed_section(DeleteSpeedSectionRequest) -> DeleteSpeedSectionResponse =
        site::rpc::delete_section(&self.database, it);
    list_speed_sections(ListSpeedSectionsRequest) -> ListSpeedSectionsResponse =
        site::rpc::list_sections(&self.database, it);
    add_wanted_vehicle(AddWantedVehicleRequest) -> AddWantedVehicleResponse { wanted } =
        wanted::add(&self.database, it);
    remove_wanted_vehicle(RemoveWantedVehicleRequest) -> RemoveWantedVehicleResponse =
        wanted::remove(&self.database, it);
    list_wanted_vehicles(ListWantedVehiclesRequest) -> ListWantedVehiclesResponse =
        wanted::list(&self.database, it);
});

unary_rpcs!(impl CooperationService for Eri, |self, it| {
    record_agreement(RecordAgreementRequest) -> RecordAgreementResponse { agreement } =
        cooperation::agreement::record(self, it);
    end_agreement(EndAgreementRequest) -> EndAgreementResponse { agreement } =
        cooperation::agreement::end(&self.database, it);
    list_agreements(ListAgreementsRequest) -> ListAgreementsResponse =
        cooperation::agreement::list(&self.database, it);
    ask_to_decipher(AskToDecipherRequest) -> AskToDecipherResponse = cooperation::ask_to_decipher(self, it);
    ask_for_holder(AskForHolderRequest) -> AskForHolderResponse = cooperation::ask_for_holder(self, it);
    list_cooperation_log(ListCooperationLogRequest) -> ListCooperationLogResponse =
        cooperation::log::list(&self.database, it);
});

unary_rpcs!(impl PartnerService for Eri, |self, it| {
    ask(AskRequest) -> AskResponse = cooperation::answer(self, it);
});
