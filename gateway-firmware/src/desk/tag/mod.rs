//! Relaying PDUs to an ERI tag, over any of the three links of ISO 24534-4 6.3.

mod dsrc;
mod proximity;

use std::time::Duration;

use tokio::time::{Instant, sleep};
use tonic::{Code, Status};
use wayside_eri::Ert;
use wayside_proto::registration_authority::v1::{
    TagJobKind, WriteTagRequest, WriteTagResponse, tag_link_service_client::TagLinkServiceClient,
    write_tag_response::Step,
};
use wayside_runtime::{client::Channel, error::describe};

pub(super) use self::{dsrc::Dsrc, proximity::Proximity};
use super::{Line, call::Call};
use crate::back_office::BackOffice;

/// For a tag to make itself known.
const LISTEN: Duration = Duration::from_millis(300);
/// A commissioning takes a tag three signature checks, a key agreement and a write.
const ANSWER_LIMIT: Duration = Duration::from_secs(5);
/// Before a tag that still lies there is looked at again.
const PAUSE: Duration = Duration::from_millis(500);
/// The same, for a tag that was refused and has not been lifted.
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_secs(30);

/// Does the job that the authority has for a tag that is at hand. With a relay's identity, this is
/// remote access (6.3.4). `NOT_FOUND` means that there is no job. If it fails part way, call it again.
pub async fn write_tag(authority: Channel, tag: &mut impl Ert) -> Result<TagJobKind, Status> {
    let mut call = open(authority).await?;
    loop {
        match call.next(|it| it.step).await? {
            Step::Request(pdu) => {
                let response = tag
                    .transact(&pdu)
                    .ok_or_else(|| Status::aborted("the tag stopped answering"))?;
                call.reply(WriteTagRequest { response }).await;
            }
            Step::Done(kind) => return Ok(kind.try_into().unwrap_or_default()),
        }
    }
}

async fn open(authority: Channel) -> Result<Call<WriteTagRequest, WriteTagResponse>, Status> {
    let mut client = TagLinkServiceClient::new(authority);
    Call::open(None, |replies| client.write_tag(replies)).await
}

/// Equipment that talks to one tag at a time.
pub(super) trait Reader: Send {
    /// The link to one tag.
    type Link: Send;

    fn line(&mut self) -> &mut Line;

    /// Twice `None` in a row means that there is no tag.
    fn find(&mut self) -> impl Future<Output = anyhow::Result<Option<Self::Link>>> + Send;

    fn transact(
        &mut self,
        link: &mut Self::Link,
        request: Vec<u8>,
    ) -> impl Future<Output = anyhow::Result<Vec<u8>>> + Send;

    fn release(&mut self, link: Self::Link);
}

pub(super) async fn serve(mut reader: impl Reader, back_office: BackOffice) -> anyhow::Result<()> {
    loop {
        let Some(mut link) = reader.find().await? else { continue };
        let outcome = do_job(&mut reader, &mut link, &back_office).await;
        reader.release(link);
        match outcome.map_err(anyhow::Error::downcast::<Status>) {
            Ok(kind) => tracing::info!("finished a job: {kind:?}"),
            Err(Ok(status)) if status.code() == Code::NotFound => {}
            Err(Ok(status)) => {
                tracing::warn!("a job failed: {}", describe(&status));
                if status.code() == Code::FailedPrecondition {
                    await_lifting(&mut reader).await?;
                }
            }
            Err(Err(error)) => tracing::warn!("a job was cut off: {error:#}"),
        }
        reader.line().meanwhile(sleep(PAUSE)).await?;
    }
}

/// An error that is a [`Status`] is the registration authority's, and any other the tag's.
async fn do_job<R: Reader>(
    reader: &mut R,
    link: &mut R::Link,
    back_office: &BackOffice,
) -> anyhow::Result<TagJobKind> {
    let authority = reader.line().meanwhile(back_office.registration_authority()).await??;
    let mut call = reader.line().meanwhile(open(authority)).await??;
    loop {
        match reader.line().meanwhile(call.next(|it| it.step)).await?? {
            Step::Request(pdu) => {
                call.reply(WriteTagRequest { response: reader.transact(link, pdu).await? }).await
            }
            Step::Done(kind) => return Ok(kind.try_into().unwrap_or_default()),
        }
    }
}

/// A tag shows no lasting id to a desk, so only an empty field tells that it has gone.
async fn await_lifting(reader: &mut impl Reader) -> anyhow::Result<()> {
    let (gives_up_at, mut silences) = (Instant::now() + PAUSE_AFTER_REFUSAL, 0);
    while silences < 2 && Instant::now() < gives_up_at {
        silences += 1;
        if let Some(link) = reader.find().await? {
            silences = 0;
            reader.release(link);
            reader.line().meanwhile(sleep(LISTEN)).await?;
        }
    }
    Ok(())
}
