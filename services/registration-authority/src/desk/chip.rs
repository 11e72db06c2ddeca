//! The OBE-SAM at the far end of a desk's stream.

use std::time::Duration;

use tokio::{sync::mpsc, time::timeout};
use tonic::{Status, Streaming};
use wayside_etc::{
    Directory, ObuId,
    command::{Command, StatusWord},
    files::SystemFile,
};
use wayside_proto::registration_authority::v1::{
    WriteObuRequest, WriteObuResponse, write_obu_request::Step as FromDesk,
    write_obu_response::Step as ToDesk,
};
use wayside_runtime::{Error, Field, Result};

const IDLE_LIMIT: Duration = Duration::from_secs(10);

pub(super) struct Chip {
    pub(super) incoming: Streaming<WriteObuRequest>,
    pub(super) outgoing: mpsc::Sender<Result<WriteObuResponse, Status>>,
}

/// What a chip says of itself.
pub(super) struct Found {
    pub(super) serial: [u8; 4],
    pub(super) system_file: Vec<u8>,
}

impl Chip {
    /// The OBU that the desk names, if it names one.
    pub(super) async fn begin(&mut self) -> Result<Option<ObuId>> {
        match self.receive().await? {
            FromDesk::Begin(begin) => {
                begin.obu.as_ref().map(ObuId::try_from).transpose().field("obu")
            }
            FromDesk::Reply(_) => Err(Error::invalid("begin", "must come first")),
        }
    }

    /// Relays a command. The outer error is the desk's, the inner one the chip's.
    pub(super) async fn transmit(&mut self, apdu: Vec<u8>) -> Result<Result<Vec<u8>, StatusWord>> {
        self.send(Ok(ToDesk::Command(apdu))).await;
        match self.receive().await? {
            FromDesk::Reply(reply) => Ok(StatusWord::check(&reply).map(<[u8]>::to_vec)),
            FromDesk::Begin(_) => Err(Error::invalid("begin", "may be sent only once")),
        }
    }

    /// Relays a command that must succeed.
    pub(super) async fn execute(&mut self, name: &str, apdu: Vec<u8>) -> Result<Vec<u8>> {
        self.transmit(apdu).await?.map_err(|status| refused(name, status))
    }

    pub(super) async fn challenge(&mut self) -> Result<Vec<u8>> {
        Ok(self.four_bytes("GET CHALLENGE", Command::get_challenge(4)).await?.to_vec())
    }

    pub(super) async fn select(&mut self, directory: Directory) -> Result<()> {
        self.execute("SELECT FILE", Command::select(directory).encode()).await.map(drop)
    }

    /// Leaves MF selected.
    pub(super) async fn identify(&mut self) -> Result<Found> {
        let serial = self.four_bytes("GET SN", Command::get_sn()).await?;
        self.select(Directory::Master).await?;
        Ok(Found { serial, system_file: self.read_system_file().await? })
    }

    /// The contract and the tamper state. MF must be selected.
    pub(super) async fn read_system_file(&mut self) -> Result<Vec<u8>> {
        let read = Command::read_binary(SystemFile::SHORT_ID, 0, SystemFile::CONTRACT_LENGTH + 1);
        self.execute("READ BINARY", read.encode()).await
    }

    /// A desk that has gone or stopped reading is noticed by the next `receive`.
    pub(super) async fn send(&self, step: Result<ToDesk>) {
        let message = step.map(|step| WriteObuResponse { step: Some(step) }).map_err(Status::from);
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
