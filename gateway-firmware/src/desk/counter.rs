//! The desk as a clerk meets it: an OBU is laid on the reader, and beeps when its job is done.

use std::{collections::HashMap, time::Duration};

use anyhow::Context;
use tokio::time::{Instant, sleep};
use tonic::{Code, Status};
use tracing::Instrument;
use wayside_dsrc::{Address, link};
use wayside_etc::{Mmi, roadside};
use wayside_proto::registration_authority::v1::{Obu, write_obu_response::Step};
use wayside_runtime::{Tasks, error::describe};

use super::{Relay, reader::Reader};
use crate::{
    Link,
    back_office::BackOffice,
    connection::{Connection, LINK_SILENCE},
    health::Health,
};

/// Before an OBU that still lies there is looked at again.
const PAUSE: Duration = Duration::from_secs(1);
/// An OBU that has not answered the beacon for this long has been lifted.
const LIFTED: Duration = Duration::from_secs(2);

struct Counter {
    reader: Reader,
    back_office: BackOffice,
    /// OBUs that were refused, and when each will count as lifted. They get no second
    /// try until then: each wrong key brings a chip closer to locking.
    refused: HashMap<Address, Instant>,
    /// When each OBU that lies there without a job is due again.
    resting: HashMap<Address, Instant>,
}

pub(crate) fn start(link: Link, back_office: BackOffice, health: Health, tasks: &mut Tasks) {
    let connection = Connection::start(link.clone(), link::ENVELOPE, LINK_SILENCE, tasks);
    let reader = Reader::new(link, connection, health);
    let counter = Counter { reader, back_office, refused: HashMap::new(), resting: HashMap::new() };
    let stopping = tasks.stopping();
    // A job can be cut off at any command, so a stop need not wait for one.
    let serve =
        async move { stopping.run_until_cancelled(counter.serve()).await.unwrap_or(Ok(())) };
    tasks.spawn("the desk", serve.instrument(tracing::warn_span!("desk")));
}

impl Counter {
    async fn serve(mut self) -> anyhow::Result<()> {
        loop {
            let obu = self.next_obu().await?;
            self.reader.silence_beacon();
            let mut is_refused = false;
            let signal = match self.do_job(obu).await.map_err(anyhow::Error::downcast::<Status>) {
                Ok(written) => {
                    tracing::info!(
                        "finished a job: {}",
                        written.job.unwrap_or_default().kind().as_str_name()
                    );
                    Some(Mmi::OK)
                }
                Err(Ok(status)) if status.code() == Code::NotFound => None,
                Err(Ok(status)) => {
                    tracing::warn!("a job failed: {}", describe(&status));
                    is_refused = status.code() == Code::FailedPrecondition;
                    Some(Mmi::ERROR)
                }
                Err(Err(error)) => {
                    tracing::warn!("a job was cut off: {error:#}");
                    None
                }
            };
            if let Some(signal) = signal {
                self.reader.ask(obu, roadside::set_mmi(signal)).await.ok();
            }
            self.reader.release(obu);
            if is_refused {
                self.refused.insert(obu, Instant::now() + LIFTED);
            } else if signal != Some(Mmi::OK) {
                self.resting.insert(obu, Instant::now() + PAUSE);
            }
            // Until the last answers to the old beacon have come.
            self.reader.meanwhile(sleep(Duration::from_millis(100))).await?;
        }
    }

    async fn next_obu(&mut self) -> anyhow::Result<Address> {
        self.reader.start_beacon();
        // Without a beacon, nothing showed whether they were lifted.
        self.refused.values_mut().for_each(|until| *until = Instant::now() + LIFTED);
        loop {
            let (obu, now) = (self.reader.announcement().await?, Instant::now());
            self.resting.retain(|_, until| now < *until);
            self.refused.retain(|_, until| now < *until);
            match self.refused.get_mut(&obu) {
                Some(until) => *until = now + LIFTED,
                None if self.resting.contains_key(&obu) => {}
                None => return Ok(obu),
            }
        }
    }

    /// An error that is a [`Status`] is the registration authority's, and any other the OBU's.
    async fn do_job(&mut self, obu: Address) -> anyhow::Result<Obu> {
        let channels = self.reader.meanwhile(self.back_office.channels()).await??;
        let authority =
            channels.registration_authority.context("the desk has no registration authority")?;
        let mut relay = self.reader.meanwhile(Relay::open(authority, None)).await??;
        loop {
            match self.reader.meanwhile(relay.next()).await?? {
                Step::Command(apdu) => {
                    let response =
                        self.reader.ask(obu, roadside::transfer(apdu.try_into()?)).await?;
                    relay.reply(roadside::transferred(response)?).await;
                }
                Step::Written(obu) => return Ok(obu),
            }
        }
    }
}
