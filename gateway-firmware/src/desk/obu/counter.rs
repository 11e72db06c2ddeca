//! The desk as a clerk meets it: an OBU is laid on the reader, and beeps when its job is done.

use std::{collections::HashMap, time::Duration};

use tokio::time::{Instant, sleep};
use tonic::{Code, Status};
use wayside_dsrc::Address;
use wayside_etc::{Mmi, roadside};
use wayside_proto::registration_authority::v1::{Obu, write_obu_response::Step};
use wayside_runtime::error::describe;

use super::{open, reader::Reader, reply};
use crate::{back_office::BackOffice, desk::Line};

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

pub(in crate::desk) async fn serve(line: Line, back_office: BackOffice) -> anyhow::Result<()> {
    let (refused, resting) = Default::default();
    Counter { reader: Reader::new(line), back_office, refused, resting }.serve().await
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
        let authority = self.reader.meanwhile(self.back_office.registration_authority()).await??;
        let mut call = self.reader.meanwhile(open(authority, None)).await??;
        loop {
            match self.reader.meanwhile(call.next(|it| it.step)).await?? {
                Step::Command(apdu) => {
                    let response =
                        self.reader.ask(obu, roadside::transfer(apdu.try_into()?)).await?;
                    call.reply(reply(roadside::transferred(response)?)).await;
                }
                Step::Written(obu) => return Ok(obu),
            }
        }
    }
}
