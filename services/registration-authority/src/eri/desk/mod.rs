//! A contact with a tag, through a desk or the vehicle's relay. Neither is told whose tag it
//! is: the authority reads it, settles what an earlier contact left in doubt, and does its job.

mod commission;
mod contact;
mod history;
mod link;
mod work;

use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};
use tracing::Instrument;
use wayside_eri::{ErrorCode, transaction::GetPublicEnciphermentKeyErt};
use wayside_proto::registration_authority::v1::{
    self as wire, TagJobKind, TagJobState, write_tag_response::Step,
};
use wayside_runtime::{Error, Identity, Name, Result};

pub(super) use self::work::reader_entry;
use self::{
    contact::{Contact, Found},
    link::Link,
};
use super::{
    Eri,
    job::{self, Job},
    tag::{self, Tag},
};

pub(super) type WriteStream = ReceiverStream<Result<wire::WriteTagResponse, Status>>;

pub(super) struct Caller {
    name: Name,
    /// Nothing proves that a new tag is a tag, so only a desk may present one.
    is_desk: bool,
}

impl TryFrom<Identity> for Caller {
    type Error = Error;

    fn try_from(identity: Identity) -> Result<Self> {
        match identity {
            Identity::Gateway(name) => Ok(Self { name, is_desk: true }),
            Identity::Relay(name) => Ok(Self { name, is_desk: false }),
            other @ Identity::Service(_) => Err(Error::Denied(format!("{other} has no tags"))),
        }
    }
}

impl Caller {
    fn may_do(&self, job: &Job) -> bool {
        let is_named = job.desk == self.name.as_str() && (self.is_desk || !job.order.is_first());
        job.is_open()
            && (is_named
                || (self.is_desk && job.state == TagJobState::Begun && !job.order.is_the_holders()))
    }

    fn no_job(&self) -> Error {
        Error::NotFound(format!("{} has no job for this tag", self.name))
    }
}

pub(super) fn serve(
    eri: Eri,
    caller: Caller,
    incoming: Streaming<wire::WriteTagRequest>,
) -> WriteStream {
    let (outgoing, stream) = mpsc::channel(1);
    let conversation = async move {
        let mut link = Link { incoming, outgoing, was_refused: false };
        let outcome = converse(&eri, &caller, &mut link).await;
        link.send(outcome.map(|kind| Step::Done(kind.into()))).await;
    };
    tokio::spawn(conversation.in_current_span());
    ReceiverStream::new(stream)
}

async fn converse(eri: &Eri, caller: &Caller, link: &mut Link) -> Result<TagJobKind> {
    if !job::store::any_for(&eri.database, &caller.name).await? {
        return Err(caller.no_job());
    }
    let mut contact = Contact::open(eri, link).await?;
    let (mut tag, job) = find_job(&mut contact, caller).await?.ok_or_else(|| caller.no_job())?;
    // Reconciling may have been all that it lacked.
    if !job::store::get(&eri.database, job.id).await?.is_open() {
        return Ok(job.order.kind);
    }
    let outcome = contact.work(&mut tag, &job).await;
    match &outcome {
        Ok(report) => {
            job::store::end(&eri.database, job.id, TagJobState::Done, "", report.as_ref()).await?
        }
        Err(Error::Internal(_)) => {
            job::store::note_failure(&eri.database, job.id, "a service failed").await?
        }
        // An order outlasts a bad tag, since another can be laid on the desk.
        Err(error) if link.was_refused && !job.order.is_first() => {
            job::store::end(&eri.database, job.id, TagJobState::Failed, &error.to_string(), None)
                .await?;
        }
        Err(error) => job::store::note_failure(&eri.database, job.id, &error.to_string()).await?,
    }
    outcome.map(|_| job.order.kind)
}

async fn find_job(contact: &mut Contact<'_>, caller: &Caller) -> Result<Option<(Tag, Job)>> {
    let database = &contact.eri.database;
    let kind = match &contact.found {
        Found::Blank => TagJobKind::Issue,
        Found::Foreign(_) => TagJobKind::TakeOver,
        Found::Read(seen) => {
            let number = Some(seen.reading.tagged().ert_number.to_string());
            let vehicle = [seen.reading.content().vehicle_id().to_string()];
            let tags = tag::store::of_vehicles(&mut *database.acquire().await?, &vehicle).await?;
            let mut jobs =
                job::store::latest_of(database, &Vec::from_iter(tags.iter().map(|it| it.id)))
                    .await?;
            let is_in_hand =
                |it: &Tag| it.ended_at.is_none() || jobs.get(&it.id).is_some_and(Job::is_open);
            let known = tags.iter().rfind(|it| it.ert_number == number && is_in_hand(it));
            let ordered = tags.iter().find(|it| it.ert_number.is_none() && is_in_hand(it));
            let Some(mut tag) = known.or(ordered).cloned() else { return Ok(None) };
            contact.reconcile(&mut tag).await?;
            return Ok(jobs.remove(&tag.id).filter(|job| caller.may_do(job)).map(|job| (tag, job)));
        }
    };
    for job in job::store::candidates(database, &caller.name, kind)
        .await?
        .into_iter()
        .filter(|it| caller.may_do(it))
    {
        let tag = tag::store::get(&mut *database.acquire().await?, job.tag_id).await?;
        if kind == TagJobKind::Issue || !is_of_another_vehicle(contact, &tag).await? {
            return Ok(Some((tag, job)));
        }
    }
    Ok(None)
}

/// A tag that is sealed for another authority can only be asked whether it is this vehicle's.
async fn is_of_another_vehicle(contact: &mut Contact<'_>, tag: &Tag) -> Result<bool> {
    // Without a certificate, the job is to say so.
    let Ok(signer) = contact.signer(None) else { return Ok(false) };
    let question = signer.authenticate(tag.vehicle.clone()).await?;
    Ok(contact.link.try_to::<GetPublicEnciphermentKeyErt>(&question).await?
        == Err(ErrorCode::IllegalVehicleId))
}
