//! Uploading the spool, a batch at a time, until clearing has committed each passage.

use std::time::Duration;

use anyhow::{bail, ensure};
use wayside_proto::{
    MAX_UPLOAD_PASSAGES,
    toll_clearing::v1::{
        UploadOutcome, UploadPassagesRequest, roadside_service_client::RoadsideServiceClient,
    },
};
use wayside_runtime::{Answer, Next, Service, Tasks};

use crate::{back_office::BackOffice, spool::Spool};

/// A new passage wakes the uplink sooner.
const IDLE_CHECK: Duration = Duration::from_mins(1);

pub(crate) fn start(spool: Spool, back_office: BackOffice, tasks: &mut Tasks) {
    let wake = Some(spool.filled.clone());
    tasks.repeat("uploading passages", wake, move || upload(spool.clone(), back_office.clone()));
}

async fn upload(spool: Spool, back_office: BackOffice) -> anyhow::Result<Next> {
    let (sequences, passages): (Vec<_>, Vec<_>) =
        spool.waiting(MAX_UPLOAD_PASSAGES).await?.into_iter().unzip();
    if passages.is_empty() {
        return Ok(Next::After(IDLE_CHECK));
    }
    let mut clearing = RoadsideServiceClient::new(back_office.channels().await?.toll_clearing);
    let answer = clearing.upload_passages(UploadPassagesRequest { passages }).await;
    let receipts = answer.answer_of(Service::TollClearing)?.receipts;
    ensure!(receipts.len() == sequences.len(), "clearing did not answer for every passage");

    let mut outcomes = Vec::new();
    for (&sequence, receipt) in sequences.iter().zip(&receipts) {
        let refusal = match receipt.outcome() {
            UploadOutcome::Stored | UploadOutcome::Replay | UploadOutcome::Conflict => None,
            UploadOutcome::Refused => {
                tracing::error!("passage {sequence} stays in the spool: {}", receipt.refusal);
                Some(receipt.refusal.as_str())
            }
            UploadOutcome::Unspecified => {
                bail!("clearing gave the unknown outcome {}", receipt.outcome)
            }
        };
        outcomes.push((sequence, refusal));
    }
    spool.settle(&outcomes).await?;
    Ok(Next::Now)
}
