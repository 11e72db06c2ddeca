//! The issuing desk: it relays APDUs between the registration authority and an
//! OBE-SAM, and sees no key.

mod counter;
mod reader;

use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};
use wayside_etc::{ObuId, command::Sam};
use wayside_proto::registration_authority::v1::{
    Begin, Obu, WriteObuRequest, WriteObuResponse,
    registration_authority_service_client::RegistrationAuthorityServiceClient,
    write_obu_request::Step as ToAuthority, write_obu_response::Step as FromAuthority,
};
use wayside_runtime::client::{Channel, DEADLINE};

pub(crate) use self::counter::start;

/// Does the open job of `obu` on a chip that is at hand, as in a factory's contact
/// reader. If it fails part way, call it again with the same chip.
pub async fn write(authority: Channel, obu: ObuId, sam: &mut impl Sam) -> Result<Obu, Status> {
    let mut relay = Relay::open(authority, Some(obu)).await?;
    loop {
        match relay.next().await? {
            FromAuthority::Command(apdu) => relay.reply(sam.exchange(&apdu)).await,
            FromAuthority::Written(obu) => return Ok(obu),
        }
    }
}

/// One call of `WriteObu`.
struct Relay {
    replies: mpsc::Sender<WriteObuRequest>,
    commands: Streaming<WriteObuResponse>,
}

impl Relay {
    async fn open(authority: Channel, obu: Option<ObuId>) -> Result<Self, Status> {
        let (replies, requests) = mpsc::channel(1);
        let begin = ToAuthority::Begin(Begin { obu: obu.map(Into::into) });
        replies.send(WriteObuRequest { step: Some(begin) }).await.ok();
        let mut client = RegistrationAuthorityServiceClient::new(authority);
        Ok(Self {
            replies,
            commands: client.write_obu(ReceiverStream::new(requests)).await?.into_inner(),
        })
    }

    async fn next(&mut self) -> Result<FromAuthority, Status> {
        let answer = tokio::time::timeout(DEADLINE, self.commands.message()).await;
        let answer = answer
            .map_err(|_| Status::deadline_exceeded("the registration authority fell silent"))??;
        let step = answer.and_then(|answer| answer.step);
        step.ok_or_else(|| Status::unavailable("the registration authority ended the call early"))
    }

    /// If the call has ended, the next command says why.
    async fn reply(&mut self, reply: Vec<u8>) {
        self.replies.send(WriteObuRequest { step: Some(ToAuthority::Reply(reply)) }).await.ok();
    }
}
