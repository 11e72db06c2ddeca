//! The OBE-SAM at the far end of a desk's stream.

use std::time::Duration;

use tokio::{sync::mpsc, time::timeout};
use tonic::{Status, Streaming};
use wayside_etc::{
    ObuId,
    command::{Command, StatusWord},
};
use wayside_proto::registration_authority::v1::{
    IssueObuRequest, IssueObuResponse, issue_obu_request::Step as FromDesk,
    issue_obu_response::Step as ToDesk,
};
use wayside_runtime::{Error, Field, Result};

const IDLE_LIMIT: Duration = Duration::from_secs(10);

pub(super) struct Desk {
    pub(super) incoming: Streaming<IssueObuRequest>,
    pub(super) outgoing: mpsc::Sender<Result<IssueObuResponse, Status>>,
}

impl Desk {
    pub(super) async fn order(&mut self) -> Result<ObuId> {
        match self.receive().await? {
            FromDesk::Order(id) => ObuId::try_from(&id).field("order"),
            FromDesk::Reply(_) => Err(Error::invalid("order", "must come first")),
        }
    }

    /// Relays a command. The outer error is the desk's, the inner one the chip's.
    pub(super) async fn transmit(&mut self, apdu: Vec<u8>) -> Result<Result<Vec<u8>, StatusWord>> {
        self.send(Ok(ToDesk::Command(apdu))).await;
        match self.receive().await? {
            FromDesk::Reply(reply) => Ok(StatusWord::check(&reply).map(<[u8]>::to_vec)),
            FromDesk::Order(_) => Err(Error::invalid("order", "may be sent only once")),
        }
    }

    /// Relays a command that must succeed.
    pub(super) async fn execute(&mut self, name: &str, apdu: Vec<u8>) -> Result<Vec<u8>> {
        self.transmit(apdu).await?.map_err(|status| refused(name, status))
    }

    pub(super) async fn challenge(&mut self) -> Result<Vec<u8>> {
        Ok(self.four_bytes("GET CHALLENGE", Command::get_challenge(4)).await?.to_vec())
    }

    pub(super) async fn chip_serial(&mut self) -> Result<[u8; 4]> {
        self.four_bytes("GET SN", Command::get_sn()).await
    }

    /// A desk that has gone or stopped reading is noticed by the next `receive`.
    pub(super) async fn send(&self, step: Result<ToDesk>) {
        let message = step.map(|step| IssueObuResponse { step: Some(step) }).map_err(Status::from);
        self.outgoing.send_timeout(message, IDLE_LIMIT).await.ok();
    }

    async fn four_bytes(&mut self, name: &str, command: Command) -> Result<[u8; 4]> {
        let reply = self.execute(name, command.encode()).await?;
        reply
            .try_into()
            .map_err(|_| Error::Precondition(format!("the OBU's answer to {name} is not 4 bytes")))
    }

    async fn receive(&mut self) -> Result<FromDesk> {
        match timeout(IDLE_LIMIT, self.incoming.message()).await {
            Ok(Ok(Some(message))) => message.step.field("step"),
            Ok(_) => Err(Error::Unavailable("the desk hung up before the OBU was written".into())),
            Err(_) => Err(Error::Unavailable(format!("the desk was silent for {IDLE_LIMIT:?}"))),
        }
    }
}

pub(super) fn refused(command: &str, status: StatusWord) -> Error {
    Error::Precondition(format!("the OBU refused {command} with {status}"))
}
