//! Uploading the spool, a batch at a time, until clearing has committed each record.

use std::{sync::Arc, time::Duration};

use anyhow::{bail, ensure};
use tokio::{
    sync::Mutex,
    time::{Instant, timeout},
};
use wayside_proto::{
    MAX_UPLOAD_PASSAGES, time,
    toll_clearing::v1::{AlarmKind, UploadEventsRequest, UploadOutcome, UploadPassagesRequest},
};
use wayside_runtime::{Answer, Next, Service, Tasks};

use crate::{Settings, back_office::BackOffice, clock::Timekeeper, health::Health, spool::Spool};

/// Refused passages are offered again after this many of the gateway's sync intervals.
const SYNCS_PER_REWIND: u32 = 10;
/// For the first health report, which is retried at least every 6 s, to compare the clocks.
const COMPARISON_LIMIT: Duration = Duration::from_secs(7);

struct Uplink {
    spool: Spool,
    back_office: BackOffice,
    time: Timekeeper,
    health: Health,
    /// What is left in the spool up to here has been offered. It is kept in memory,
    /// because a full spool would have no room for a mark.
    offered: u64,
    /// The first refusal since the last rewind.
    refusal: Option<String>,
    rewind_interval: Duration,
    rewind_at: Instant,
}

pub(crate) fn start(
    settings: &Settings,
    spool: &Spool,
    back_office: &BackOffice,
    time: &Timekeeper,
    health: &Health,
    tasks: &mut Tasks,
) {
    let rewind_interval = settings.tuning.sync_interval * SYNCS_PER_REWIND;
    let uplink = Arc::new(Mutex::new(Uplink {
        spool: spool.clone(),
        back_office: back_office.clone(),
        time: time.clone(),
        health: health.clone(),
        offered: 0,
        refusal: None,
        rewind_interval,
        rewind_at: Instant::now() + rewind_interval,
    }));
    tasks.repeat("uploading passages", Some(spool.new_passages.clone()), move || {
        let uplink = uplink.clone();
        async move { uplink.lock().await.upload().await }
    });
    let (spool, back_office) = (spool.clone(), back_office.clone());
    tasks.repeat("uploading events", Some(spool.new_events.clone()), move || {
        upload_events(spool.clone(), back_office.clone(), rewind_interval)
    });
}

impl Uplink {
    async fn upload(&mut self) -> anyhow::Result<Next> {
        let mut passages = self.spool.passages(self.offered, MAX_UPLOAD_PASSAGES).await?;
        let sequences: Vec<_> = passages.iter().map(|passage| passage.sequence).collect();
        let Some(&last) = sequences.last() else { return Ok(self.caught_up()) };
        let mut clearing = self.back_office.clearing().await?;
        let date_clocks = async {
            for passage in passages.iter_mut().filter(|it| it.clock_offset_ms.is_none()) {
                if let Ok(passed_at) = time::from_wire(passage.passed_at) {
                    passage.clock_offset_ms = self.time.past_offset_ms(passed_at).await;
                }
            }
        };
        timeout(COMPARISON_LIMIT, date_clocks).await.ok();
        let (spool_id, sent_at) =
            (self.spool.id.clone(), Some(time::to_wire(self.time.clock.now())));
        let answer =
            clearing.upload_passages(UploadPassagesRequest { passages, spool_id, sent_at }).await;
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
            self.refusal.get_or_insert_with(|| first.clone());
        }
        // First, so that a disk too full even to delete from does not stop the uploads.
        self.offered = last;
        self.spool.delete_passages(&committed).await?;
        Ok(Next::Now)
    }

    /// Rewinding only from the end lets new passages through, however many are refused.
    fn caught_up(&mut self) -> Next {
        self.health.judge(AlarmKind::PassagesRefused, &self.refusal.as_ref().map_or(Ok(()), Err));
        let now = Instant::now();
        if now < self.rewind_at {
            return Next::After(self.rewind_at - now);
        }
        (self.offered, self.refusal, self.rewind_at) = (0, None, now + self.rewind_interval);
        Next::Now
    }
}

async fn upload_events(
    spool: Spool,
    back_office: BackOffice,
    pause: Duration,
) -> anyhow::Result<Next> {
    let (numbers, events): (Vec<_>, _) =
        spool.events(MAX_UPLOAD_PASSAGES).await?.into_iter().unzip();
    let Some(&last) = numbers.last() else { return Ok(Next::After(pause)) };
    let answer = back_office.clearing().await?.upload_events(UploadEventsRequest { events }).await;
    match answer.answer_of(Service::TollClearing)?.refused {
        0 => {}
        refused => tracing::error!("clearing refused {refused} events, and they are dropped"),
    }
    spool.delete_events(last).await?;
    Ok(Next::Now)
}
