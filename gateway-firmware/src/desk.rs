//! The issuing desk: it relays APDUs between the registration authority and an
//! OBE-SAM, and sees no key.

use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;
use wayside_etc::{ObuId, command::Sam};
use wayside_proto::registration_authority::v1::{
    IssueObuRequest, Obu, issue_obu_request::Step as ToAuthority,
    issue_obu_response::Step as FromAuthority,
    registration_authority_service_client::RegistrationAuthorityServiceClient,
};
use wayside_runtime::client::{Channel, DEADLINE};

/// Writes `order` into `sam`. If it fails part way, call it again with the same chip.
pub async fn issue(authority: Channel, order: ObuId, sam: &mut impl Sam) -> Result<Obu, Status> {
    let (outgoing, requests) = mpsc::channel(1);
    // If the call has ended, the answer stream says why.
    let send = async |step| outgoing.send(IssueObuRequest { step: Some(step) }).await.unwrap_or(());
    send(ToAuthority::Order(order.into())).await;
    let mut client = RegistrationAuthorityServiceClient::new(authority);
    let mut answers = client.issue_obu(ReceiverStream::new(requests)).await?.into_inner();
    loop {
        let answer = tokio::time::timeout(DEADLINE, answers.message()).await;
        let answer = answer
            .map_err(|_| Status::deadline_exceeded("the registration authority fell silent"))??;
        match answer.and_then(|answer| answer.step) {
            Some(FromAuthority::Command(apdu)) => {
                send(ToAuthority::Reply(sam.transmit(&apdu))).await
            }
            Some(FromAuthority::Issued(obu)) => return Ok(obu),
            None => return Err(Status::aborted("the registration authority ended the call early")),
        }
    }
}
