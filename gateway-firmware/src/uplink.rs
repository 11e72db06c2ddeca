//! Uploading the spool, a batch at a time, until clearing has committed each passage.

use std::{sync::Arc, time::Duration};

use anyhow::{bail, ensure};
use tokio::{sync::Mutex, time::Instant};
use wayside_proto::{
    MAX_UPLOAD_PASSAGES,
    toll_clearing::v1::{
        UploadOutcome, UploadPassagesRequest, roadside_service_client::RoadsideServiceClient,
    },
};
use wayside_runtime::{Answer, Next, Service, Tasks};

use crate::{back_office::BackOffice, spool::Spool};

/// Refused passages are offered again after this many of the gateway's sync intervals.
const SYNCS_PER_REWIND: u32 = 10;

struct Uplink {
    spool: Spool,
    back_office: BackOffice,
    /// What is left in the spool up to here has been refused. It is kept in memory,
    /// because a full spool would have no room for a mark.
    offered: i64,
    rewind_interval: Duration,
    rewind_at: Instant,
}

pub(crate) fn start(
    spool: Spool,
    back_office: BackOffice,
    sync_interval: Duration,
    tasks: &mut Tasks,
) {
    let (wake, rewind_interval) = (Some(spool.filled.clone()), sync_interval * SYNCS_PER_REWIND);
    let uplink = Uplink {
        spool,
        back_office,
        offered: 0,
        rewind_interval,
        rewind_at: Instant::now() + rewind_interval,
    };
    let uplink = Arc::new(Mutex::new(uplink));
    tasks.repeat("uploading passages", wake, move || {
        let uplink = uplink.clone();
        async move { uplink.lock().await.upload().await }
    });
}

impl Uplink {
    async fn upload(&mut self) -> anyhow::Result<Next> {
        let waiting = self.spool.waiting(self.offered, MAX_UPLOAD_PASSAGES).await?;
        let (sequences, passages): (Vec<_>, Vec<_>) = waiting.into_iter().unzip();
        let Some(&last) = sequences.last() else { return Ok(self.caught_up()) };
        let mut clearing =
            RoadsideServiceClient::new(self.back_office.channels().await?.toll_clearing);
        let answer = clearing.upload_passages(UploadPassagesRequest { passages }).await;
        let receipts = answer.answer_of(Service::TollClearing)?.receipts;
        ensure!(receipts.len() == sequences.len(), "clearing did not answer for every passage");

        let (mut committed, mut refusals) = (Vec::new(), Vec::new());
        for (sequence, receipt) in sequences.into_iter().zip(receipts) {
            match receipt.outcome() {
                UploadOutcome::Stored | UploadOutcome::Replay | UploadOutcome::Conflict => {
                    committed.push(sequence)
                }
                UploadOutcome::Refused => refusals.push(receipt.refusal),
                UploadOutcome::Unspecified => {
                    bail!("clearing gave the unknown outcome {}", receipt.outcome)
                }
            }
        }
        if let Some(first) = refusals.first() {
            tracing::error!(
                "{} refused passages stay in the spool; the first: {first}",
                refusals.len()
            );
        }
        self.spool.delete(&committed).await?;
        self.offered = last;
        Ok(Next::Now)
    }

    /// Rewinding only from the end lets new passages through, however many are refused.
    fn caught_up(&mut self) -> Next {
        let now = Instant::now();
        if now < self.rewind_at {
            return Next::After(self.rewind_at - now);
        }
        (self.offered, self.rewind_at) = (0, now + self.rewind_interval);
        Next::Now
    }
}
