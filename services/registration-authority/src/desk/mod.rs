//! Doing a job at a desk, so that it can be cut off at any command and run again.
//!
//! A job that takes several writes first voids the contract in the chip, so no lane
//! accepts a half-written OBU. The register takes the change next, and the chip gets
//! its contract last. So an OBU that works is always one that the register describes.

mod chip;
mod script;

use jiff::Timestamp;
use sqlx::{PgConnection, PgPool};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};
use tracing::Instrument;
use wayside_etc::{ObuId, files::SystemFile};
use wayside_proto::registration_authority::v1::{self as wire, JobKind, write_obu_response::Step};
use wayside_runtime::{Error, Name, Result};

use self::{
    chip::{Chip, Found},
    script::{Prepared, Script},
};
use crate::{
    feed,
    grpc::RegistrationAuthority,
    job::{self, Job, State},
    obu::{self, Obu},
    vehicle::{self, Vehicle},
};

pub(crate) type WriteStream = ReceiverStream<Result<wire::WriteObuResponse, Status>>;

pub(crate) fn serve(
    authority: RegistrationAuthority,
    desk: Name,
    incoming: Streaming<wire::WriteObuRequest>,
) -> WriteStream {
    let (outgoing, stream) = mpsc::channel(1);
    let conversation = async move {
        let mut chip = Chip { incoming, outgoing };
        let outcome = converse(&authority, &desk, &mut chip).await;
        chip.send(outcome.map(Step::Written)).await;
    };
    tokio::spawn(conversation.in_current_span());
    ReceiverStream::new(stream)
}

async fn converse(
    authority: &RegistrationAuthority,
    desk: &Name,
    chip: &mut Chip,
) -> Result<wire::Obu> {
    let database = &authority.database;
    let no_job = || Error::NotFound(format!("desk {desk} has no job for this OBU"));
    let (obu, found) = match chip.begin().await? {
        Some(id) => (obu::store::find(database, id).await?, None),
        None => {
            let found = chip.identify().await?;
            (recognise(database, desk, &found).await?, Some(found))
        }
    };
    let obu = obu.ok_or_else(no_job)?;
    let job = job::store::latest(database, obu.id).await?;
    match job.state {
        _ if job.desk != desk.as_str() => return Err(no_job()),
        // The desk only missed the last answer, and no command is built.
        State::Done if found.is_none() => {}
        State::Done | State::Withdrawn => return Err(no_job()),
        _ => {
            let outcome = work(authority, chip, obu.contract.obu, job.id, found).await;
            if let Err(error) = &outcome {
                let shown = if let Error::Internal(_) = error {
                    "a service failed"
                } else {
                    &error.to_string()
                };
                job::store::note_failure(database, job.id, shown).await?;
            }
            outcome?;
        }
    }
    obu::rpc::describe_one(database, obu.contract.obu).await?.ok_or_else(no_job)
}

/// A maker may have written anything into a blank, so any chip that the register
/// does not know is taken for one.
async fn recognise(database: &PgPool, desk: &Name, found: &Found) -> Result<Option<Obu>> {
    if let Some(id) = SystemFile::obu_of(&found.system_file)
        && let Some(obu) = obu::store::find(database, id).await?
    {
        return Ok(Some(obu));
    }
    obu::store::order_for_blank(database, desk.as_str(), found.serial).await
}

async fn work(
    authority: &RegistrationAuthority,
    chip: &mut Chip,
    id: ObuId,
    job_id: i64,
    found: Option<Found>,
) -> Result<()> {
    let database = &authority.database;
    let found = match found {
        Some(found) => found,
        None => chip.identify().await?,
    };
    let (obu, job) = begin(database, id, job_id, &found).await?;
    let contract = job.changes.contract(obu.contract);
    let fallback = (job.kind == JobKind::Void).then_some(obu.contract.key_version);
    let mut script = Script { keys: authority.keys.clone(), chip, contract, fallback };
    if job.state != State::Applied {
        let vehicle = job.changes.vehicle(vehicle::store::get(database, obu.vehicle_id).await?);
        if let Prepared::NotABlank(why) = script.prepare(&job, &obu, &vehicle, &found).await? {
            release_chip(database, id, job_id).await?;
            return Err(why);
        }
        apply(database, id, job_id, &vehicle).await?;
    }
    script.finish(job.kind).await?;
    job::store::set_state(database, job_id, State::Done).await
}

/// Locks the OBU, and fails unless the job is still its open one.
async fn lock(transaction: &mut PgConnection, id: ObuId, job_id: i64) -> Result<(Obu, Job)> {
    let obu = obu::store::lock(transaction, id).await?;
    let job = job::store::latest(transaction, obu.id).await?;
    if job.id != job_id || !job.state.is_open() {
        return Err(Error::Precondition("the job has been withdrawn or finished meanwhile".into()));
    }
    Ok((obu, job))
}

/// Ties the job to this chip. Returns the job in the state that it had before.
async fn begin(database: &PgPool, id: ObuId, job_id: i64, found: &Found) -> Result<(Obu, Job)> {
    let mut transaction = database.begin().await?;
    let (mut obu, job) = lock(&mut transaction, id, job_id).await?;
    let names_itself = SystemFile::obu_of(&found.system_file) == Some(id);
    if *obu.chip_serial.get_or_insert(found.serial) != found.serial
        || !(names_itself || matches!(job.kind, JobKind::Issue | JobKind::Void))
    {
        return Err(Error::Precondition(
            "the job is for another OBU than the one on the desk".into(),
        ));
    }
    if job.state == State::Waiting {
        obu::store::update(&mut transaction, &obu).await?;
        job::store::set_state(&mut *transaction, job_id, State::Begun).await?;
    }
    transaction.commit().await?;
    Ok((obu, job))
}

/// Frees an order from a chip that took no key.
async fn release_chip(database: &PgPool, id: ObuId, job_id: i64) -> Result<()> {
    let mut transaction = database.begin().await?;
    let (obu, job) = lock(&mut transaction, id, job_id).await?;
    if job.state == State::Begun {
        obu::store::note_refusal(&mut transaction, &obu).await?;
        obu::store::update(&mut transaction, &Obu { chip_serial: None, ..obu }).await?;
        job::store::set_state(&mut *transaction, job_id, State::Waiting).await?;
    }
    Ok(transaction.commit().await?)
}

/// Makes the job's change in the register, once, and tells clearing.
async fn apply(database: &PgPool, id: ObuId, job_id: i64, written: &Vehicle) -> Result<()> {
    let mut transaction = database.begin().await?;
    let (before, job) = lock(&mut transaction, id, job_id).await?;
    if job.state == State::Applied {
        return Ok(());
    }
    job::store::set_state(&mut *transaction, job_id, State::Applied).await?;
    let obu = Obu { contract: job.changes.contract(before.contract), issued: true, ..before };
    // Passages are dated in whole seconds, and the next one must not fall before the change.
    let now = feed::now(&mut transaction).await?.as_second();
    let now = Timestamp::from_second(now).map_err(Error::internal)?;
    let effective_at = match job.kind {
        JobKind::Issue => {
            let vehicle = vehicle::store::get(&mut *transaction, obu.vehicle_id).await?;
            if obu::vehicle_file(&vehicle)? != obu::vehicle_file(written)? {
                return Err(Error::Unavailable("the vehicle was changed meanwhile".into()));
            }
            let others = obu::store::live_of(&mut transaction, obu.vehicle_id).await?;
            for replaced in others.into_iter().filter(|other| other.id != obu.id) {
                obu::rpc::end(&mut transaction, replaced).await?;
            }
            Some(Timestamp::MIN)
        }
        JobKind::ChangeVehicle => {
            let vehicle = vehicle::store::get(&mut *transaction, obu.vehicle_id).await?;
            let (effective_at, by) =
                (feed::now(&mut transaction).await?, format!("desk {}", job.desk));
            let change = vehicle::store::Change { effective_at, by, note: String::new() };
            vehicle::store::add_facts(&mut transaction, &[job.changes.vehicle(vehicle)], &change)
                .await?;
            Some(now)
        }
        JobKind::Renew | JobKind::RollKeys => Some(now),
        JobKind::Rearm | JobKind::Void | JobKind::Unspecified => None,
    };
    if let Some(time) = effective_at {
        obu::store::update(&mut transaction, &obu).await?;
        feed::append(&mut transaction, &obu, time).await?;
    }
    Ok(transaction.commit().await?)
}
