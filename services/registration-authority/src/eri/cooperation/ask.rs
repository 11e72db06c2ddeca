//! Asking the authority of a foreign read.

use std::{
    collections::{HashMap, hash_map::Entry::Vacant},
    sync::Arc,
    time::Duration,
};

use anyhow::Context;
use jiff::Timestamp;
use prost::Message;
use tokio::sync::Mutex;
use wayside_eri::{Chain, EntityId, per::Per};
use wayside_proto::{
    registration_authority::v1::{
        self as wire, AskResponse, Question, ReadState,
        partner_service_client::PartnerServiceClient,
    },
    time,
};
use wayside_runtime::{
    Error, Field, Name, Next, Result, Service,
    client::{self, Channel},
    error::{describe, is_passing, row_id},
};

use super::{
    agreement::{self, Agreement},
    labelled,
    log::{self, Entry},
};
use crate::eri::{
    Eri,
    authority::Needs,
    read::{
        Read,
        store::{self, Row},
    },
};

const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// Before a partner that could not be reached is tried again.
const RETRY_PAUSE: Duration = Duration::from_secs(10);
const MAX_ANSWER_BYTES: usize = 32 << 10;
const MAX_REFUSAL_CHARACTERS: usize = 200;

/// A connection to each partner, by the id of the agreement that names it.
#[derive(Clone, Default)]
pub(crate) struct Partners(Arc<Mutex<HashMap<i64, Channel>>>);

impl Partners {
    async fn client(&self, agreement: &Agreement) -> anyhow::Result<PartnerServiceClient<Channel>> {
        let mut channels = self.0.lock().await;
        if let Vacant(unknown) = channels.entry(agreement.id) {
            unknown.insert(client::partner(
                Service::RegistrationAuthority,
                &agreement.address,
                &agreement.trust_pem,
            )?);
        }
        Ok(PartnerServiceClient::new(channels[&agreement.id].clone())
            .max_decoding_message_size(MAX_ANSWER_BYTES))
    }
}

/// Sends the next read that waits for its authority. Its answer makes the read pending again.
pub(in crate::eri) async fn ask_next(eri: Eri) -> Result<Next> {
    // Put off while it is asked, so that no other replica asks too.
    let claim = sqlx::query_as(
        "UPDATE tag_reads SET ask_at = now() + interval '1 minute' WHERE id = (
             SELECT id FROM tag_reads WHERE state = 'READ_STATE_ASKING' AND ask_at <= now()
             ORDER BY ask_at LIMIT 1 FOR UPDATE SKIP LOCKED
         ) RETURNING *",
    );
    let Some(row): Option<Row> = claim.fetch_optional(&eri.database).await? else {
        return Ok(Next::After(POLL_INTERVAL));
    };
    let purpose = row.purpose.as_deref().unwrap_or_default().parse().map_err(Error::internal)?;
    let (partner, read) = foreign(row)?;
    let (state, cause, answer) = match ask(&eri, partner, &read, &purpose, false).await {
        Ok(answer) => (ReadState::Pending, String::new(), Some(answer)),
        Err(Error::Precondition(why)) => (ReadState::Foreign, why, None),
        Err(Error::Unavailable(why)) => {
            // All of that partner's, or one that is down would hold up the others.
            let put_off = sqlx::query(
                "UPDATE tag_reads SET (ask_at, cause) = (now() + make_interval(secs => $2), $3)
                 WHERE state = 'READ_STATE_ASKING' AND authority = $1",
            );
            put_off
                .bind(partner.to_string())
                .bind(RETRY_PAUSE.as_secs_f64())
                .bind(why)
                .execute(&eri.database)
                .await?;
            return Ok(Next::Now);
        }
        Err(error) => return Err(error),
    };
    let plain = answer.as_ref().map(|it| it.plain.clone()).filter(|it| !it.is_empty());
    let rest = answer.map(|it| {
        AskResponse { plain: Vec::new(), holder_name: String::new(), plate: String::new(), ..it }
            .encode_to_vec()
    });
    let update = sqlx::query(
        "UPDATE tag_reads SET (state, cause, partner_answer) = ($2, $3, $4), plain = coalesce(plain, $5)
         WHERE id = $1 AND state = 'READ_STATE_ASKING'",
    );
    update
        .bind(read.id)
        .bind(state.as_str_name())
        .bind(cause)
        .bind(rest)
        .bind(plain)
        .execute(&eri.database)
        .await?;
    eri.reads_waiting.notify_one();
    Ok(Next::Now)
}

pub(in crate::eri) async fn ask_to_decipher(
    eri: &Eri,
    request: wire::AskToDecipherRequest,
) -> Result<wire::AskToDecipherResponse> {
    let (id, purpose): (_, Name) =
        (row_id(request.read_id, "read_id")?, request.purpose.parse().field("purpose")?);
    let row = store::get(&eri.database, id).await?;
    let not_closed =
        || Error::Precondition(format!("read {id} is not one that waits for a foreign authority"));
    let (partner, _) = foreign(row).map_err(|_| not_closed())?;
    agreement::covering(&eri.database, partner, &purpose, eri.today())
        .await?
        .map_err(Error::Precondition)?;
    let update = sqlx::query(
        "UPDATE tag_reads SET (state, cause, purpose, ask_at) = ('READ_STATE_ASKING', '', $2, now())
         WHERE id = $1 AND state IN ('READ_STATE_FOREIGN', 'READ_STATE_ASKING')",
    );
    if update.bind(id).bind(purpose.as_str()).execute(&eri.database).await?.rows_affected() == 0 {
        return Err(not_closed());
    }
    eri.questions_waiting.notify_one();
    Ok(wire::AskToDecipherResponse {})
}

pub(in crate::eri) async fn ask_for_holder(
    eri: &Eri,
    request: wire::AskForHolderRequest,
) -> Result<wire::AskForHolderResponse> {
    let (id, purpose) =
        (row_id(request.read_id, "read_id")?, request.purpose.parse().field("purpose")?);
    let (row, us) = (store::get(&eri.database, id).await?, eri.authority().await?.id);
    let found = foreign(row)
        .ok()
        .filter(|(partner, read)| *partner != us && read.state == ReadState::Authenticated);
    let (partner, read) = found.ok_or_else(|| {
        Error::Precondition(format!("read {id} is not an authenticated read of a foreign tag"))
    })?;
    let AskResponse { holder_name, plate, .. } =
        match ask(eri, partner, &read, &purpose, true).await {
            // Or staff would take it for an outage of ours.
            Err(Error::Unavailable(why)) => return Err(Error::Precondition(why)),
            answer => answer?,
        };
    Ok(wire::AskForHolderResponse { holder_name, plate })
}

fn foreign(row: Row) -> Result<(EntityId, Read)> {
    let authority = row.authority.as_deref().context("the read names no authority")?;
    Ok((authority.parse().map_err(Error::internal)?, row.into_read()?))
}

/// A refusal, ours or the partner's, is an [`Error::Precondition`].
async fn ask(
    eri: &Eri,
    partner: EntityId,
    read: &Read,
    purpose: &Name,
    wants_holder: bool,
) -> Result<AskResponse> {
    let agreement = agreement::covering(&eri.database, partner, purpose, eri.today())
        .await?
        .map_err(Error::Precondition)?;
    if agreement.address.is_empty() {
        return Err(Error::Precondition(format!("the agreement with {partner} has no address")));
    }
    let (authority, now) = (eri.authority().await?, Timestamp::now());
    let trust = eri.trust([authority.id]).await?;
    let signer = eri.signer(&authority, &trust, Needs::at(now))?;
    let question = Question {
        id: rand::random::<[u8; 16]>().into(),
        to: partner.to_string(),
        asked_at: Some(time::to_wire(now)),
        purpose: purpose.to_string(),
        wants_holder,
        request: read.request.clone(),
        response: read.response.clone(),
        plain: read.plain.clone().unwrap_or_default(),
        read_at: Some(time::to_wire(read.time.corrected())),
    };
    let encoded = question.encode_to_vec();
    let request = wire::AskRequest {
        signature: signer.sign_octets(labelled(&encoded)).await?,
        certificates: signer.chain.to_per(),
        question: encoded,
    };
    let outcome = match eri.partners.client(&agreement).await?.ask(request).await {
        Ok(answer)
            if Chain::from_per(&answer.get_ref().certificates)
                .is_ok_and(|it| !agreement.is_theirs(&it, &trust)) =>
        {
            Err(format!(
                "{partner} certified the tag under another top-level key than that of its agreement"
            ))
        }
        Ok(answer) => Ok(answer.into_inner()),
        Err(status) => {
            let why = String::from_iter(
                describe(&status).chars().filter(|c| !c.is_control()).take(MAX_REFUSAL_CHARACTERS),
            );
            if is_passing(&status) {
                return Err(Error::Unavailable(format!(
                    "{partner} is unavailable, or its agreement has the wrong address or trust file: {why}"
                )));
            }
            Err(format!("{partner} refuses: {why}"))
        }
    };
    let (agreement_id, read_id, refusal) =
        (Some(agreement.id), Some(read.id), outcome.as_ref().err().map(String::as_str));
    log::append(
        &eri.database,
        Entry { partner, question: &question, agreement_id, read_id, vehicle: None, refusal },
    )
    .await?;
    outcome.map_err(Error::Precondition)
}
