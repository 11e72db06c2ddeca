use sqlx::PgPool;
use wayside_proto::{
    MAX_UPLOAD_PASSAGES,
    passage::Passage,
    time,
    toll_clearing::v1::{self as wire, HoldReason, PassageState, UploadOutcome},
};
use wayside_runtime::{Error, Field, Name, Result, page::Page};

use super::{digest, key, store};
use crate::{
    Policy, fleet,
    network::{self, store::Mandate},
};

pub(crate) async fn upload(
    database: &PgPool,
    policy: &Policy,
    gateway: &Name,
    request: wire::UploadPassagesRequest,
) -> Result<wire::UploadPassagesResponse> {
    if request.passages.len() > MAX_UPLOAD_PASSAGES {
        return Err(Error::invalid("passages", format!("must be at most {MAX_UPLOAD_PASSAGES}")));
    }
    let spool =
        (!request.spool_id.is_empty()).then(|| fleet::spool_id(&request.spool_id)).transpose()?;
    // A clock is no reason to refuse passages, even one too wrong to be read.
    let offset_now = time::from_wire(request.sent_at).ok().map(fleet::clock_offset_ms);
    let mark = |passage: Passage| {
        let offset = passage.clock_offset_ms.or(offset_now);
        Passage { clock_offset_ms: offset.filter(|&it| policy.is_clock_wrong(it)), ..passage }
    };
    let mut transaction = database.begin().await?;
    let mandate = network::store::lock_mandate(&mut transaction, gateway).await?;
    let admitted: Vec<_> =
        request.passages.iter().map(|wire| admit(wire, gateway, &mandate).map(mark)).collect();
    if let Some(spool) = spool {
        let taken = request.passages.iter().zip(&admitted).filter(|(_, admitted)| admitted.is_ok());
        let sequences: Vec<_> =
            taken.filter_map(|(wire, _)| fleet::sequence(wire.sequence)).collect();
        fleet::store::mark_received(&mut transaction, mandate.gateway_id, spool, &sequences)
            .await?;
    }
    let keys: Vec<_> = admitted.iter().flatten().map(key).collect();
    let mut known = store::digests(&mut transaction, &keys).await?;

    let mut new = Vec::new();
    let receipts = admitted.into_iter().map(|admitted| {
        let (outcome, refusal) = match admitted {
            Ok(passage) => {
                let (digest, digests) = (digest(&passage), known.entry(key(&passage)).or_default());
                if digests.insert(digest) {
                    new.push((passage, digest));
                    let alone = digests.len() == 1;
                    (
                        if alone { UploadOutcome::Stored } else { UploadOutcome::Conflict },
                        String::new(),
                    )
                } else {
                    (UploadOutcome::Replay, String::new())
                }
            }
            Err(refusal) => (UploadOutcome::Refused, refusal),
        };
        wire::Receipt { outcome: outcome.into(), refusal }
    });
    let receipts: Vec<_> = receipts.collect();
    store::insert(&mut transaction, mandate.gateway_id, &new).await?;
    transaction.commit().await?;

    if let Some(first) = receipts.iter().find(|receipt| receipt.outcome() == UploadOutcome::Refused)
    {
        tracing::warn!("refused passages; the first because {}", first.refusal);
    }
    Ok(wire::UploadPassagesResponse { receipts })
}

/// A bad passage is refused by itself, so that it blocks no other.
fn admit(wire: &wire::Passage, gateway: &Name, mandate: &Mandate) -> Result<Passage, String> {
    let passage = Passage::try_from(wire).map_err(|error| error.to_string())?;
    let station = passage.proof.transaction.station.into();
    if !mandate.covers(station, passage.passed_at) {
        return Err(format!("station {station} is not a site of gateway {gateway}"));
    }
    Ok(passage)
}

pub(crate) async fn list(
    database: &PgPool,
    request: wire::ListPassagesRequest,
) -> Result<wire::ListPassagesResponse> {
    let state = PassageState::try_from(request.state).field("state")?;
    let page = Page::from_wire(request.page)?;
    let mut rows = store::list(database, state, &page).await?;
    let next_page_token = page.finish(&mut rows, |listed| listed.row.id);
    let network = network::store::network(database).await?;
    let passages = rows.into_iter().map(|listed| {
        let passage = listed.row.passage()?;
        let state = match listed.hold_reason {
            Some(_) => PassageState::Held,
            None if listed.charged => PassageState::Charged,
            None => PassageState::Pending,
        };
        let reason = listed.hold_reason.as_deref().and_then(HoldReason::from_str_name);
        Ok(wire::StoredPassage {
            id: listed.row.id.unsigned_abs(),
            passage: Some(passage.into()),
            site: listed.site,
            entry_site: listed.entry_site.unwrap_or_default(),
            gateway: listed.gateway,
            received_at: Some(time::to_wire(listed.row.received_at.to_jiff())),
            amount: network
                .as_ref()
                .map(|it| it.money(passage.proof.transaction.amount_minor.into())),
            state: state.into(),
            hold_reason: reason.unwrap_or_default().into(),
        })
    });
    Ok(wire::ListPassagesResponse { passages: passages.collect::<Result<_>>()?, next_page_token })
}
