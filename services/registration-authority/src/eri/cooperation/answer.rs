//! Answering another authority. Anyone can reach this port, so nothing is done
//! or logged for a question until it is proven whose it is.

use std::time::Duration;

use jiff::Timestamp;
use prost::Message;
use wayside_eri::{Chain, EntityId, EntityRole, HashingAlgorithm, crypto::PublicKey, per::Per};
use wayside_proto::{
    registration_authority::v1::{AskRequest, AskResponse, Question},
    time,
};
use wayside_runtime::{Error, Field, Name, Result};

use super::{
    agreement, labelled,
    log::{self, Entry},
};
use crate::{
    eri::{
        Eri,
        authority::Needs,
        read::{Exchange, Outcome, standing},
        tag,
        trust::Trust,
    },
    vehicle,
};

const CLOCK_ALLOWANCE: Duration = Duration::from_mins(5);

pub(in crate::eri) async fn answer(eri: &Eri, request: AskRequest) -> Result<AskResponse> {
    let question = Question::decode(request.question.as_slice())
        .map_err(|_| "is malformed")
        .field("question")?;
    let chain = Chain::from_per(&request.certificates).field("certificates")?;
    let purpose: Name = question.purpose.parse().field("purpose")?;
    <[u8; 16]>::try_from(question.id.as_slice()).map_err(|_| "must be 16 bytes").field("id")?;
    let us = eri.authority().await?.id;
    let trust = eri.trust([us]).await?;
    let partner = authenticate(&trust, &chain, &request, &question, us).map_err(Error::Denied)?;

    let agreement = agreement::covering(&eri.database, partner, &purpose, eri.today()).await?;
    if agreement.as_ref().is_ok_and(|it| !it.is_theirs(&chain, &trust)) {
        return Err(Error::Denied(format!(
            "{partner} is not certified under the top-level key of its agreement"
        )));
    }
    let outcome = match &agreement {
        Err(why) => Err(why.clone()),
        Ok(it) if question.wants_holder && !it.gives_holder => {
            Err("the agreement does not give holders".into())
        }
        Ok(it) if !question.wants_holder && !it.deciphers => {
            Err("the agreement does not include deciphering".into())
        }
        Ok(_) => disclose(eri, us, &trust, &question).await?,
    };
    let (vehicle, refusal) = (
        outcome.as_ref().ok().map(|(vehicle, _)| vehicle.clone()),
        outcome.as_ref().err().map(String::as_str),
    );
    let agreement_id = agreement.ok().map(|it| it.id);
    // Before the answer, so that nothing is disclosed and not logged.
    log::append(
        &eri.database,
        Entry { partner, question: &question, agreement_id, read_id: None, vehicle, refusal },
    )
    .await?;
    outcome.map(|(_, answer)| answer).map_err(Error::Denied)
}

fn authenticate(
    trust: &Trust,
    chain: &Chain,
    request: &AskRequest,
    question: &Question,
    us: EntityId,
) -> Result<EntityId, String> {
    let (subject, now) = (chain.subject(), Timestamp::now());
    trust.accept(chain).map_err(|doubt| doubt.to_string())?;
    let require =
        |holds: bool, otherwise: &str| holds.then_some(()).ok_or_else(|| otherwise.to_owned());
    let is_authority = subject.entity_role == EntityRole::RegistrationAuthority
        && chain.is_valid_on(Needs::at(now).day);
    require(is_authority, "the certificate is not that of a registration authority today")?;
    let signs = |key: PublicKey| {
        key.verify(HashingAlgorithm::SHA256, &labelled(&request.question), &request.signature)
            .is_ok()
    };
    require(PublicKey::try_from(&*subject.public_key).is_ok_and(signs), "the signature is wrong")?;
    require(
        question.to.parse() == Ok(us),
        &format!("this is {us}, and the question is for another authority"),
    )?;
    let is_fresh = time::from_wire(question.asked_at)
        .is_ok_and(|it| it.duration_since(now).unsigned_abs() <= CLOCK_ALLOWANCE);
    require(is_fresh, "the question is dated more than five minutes from our clock")?;
    Ok(subject.entity_id)
}

/// The vehicle and what is said of it, or why nothing is.
async fn disclose(
    eri: &Eri,
    us: EntityId,
    trust: &Trust,
    question: &Question,
) -> Result<Result<(String, AskResponse), String>> {
    let exchange = match Exchange::parse(&question.request, &question.response) {
        Ok(it) if it.named_authority() == Some(us) => it,
        Ok(_) => return Ok(Err("the tag is not ours".into())),
        Err(why) => return Ok(Err(why)),
    };
    let opened = eri.decipher(us, exchange.sealed_for(us).as_slice()).await?.pop().flatten();
    // A read that was sealed for the asker comes opened. Then only its signature can vouch for it.
    let is_ours_to_open = opened.is_some() || exchange.sealed_for(us).is_none();
    let plain = opened.or(Some(question.plain.clone()).filter(|it| !it.is_empty()));
    let (Outcome::Identified(it), Ok(read_at)) =
        (exchange.examine(us, plain.as_deref(), trust, None), time::from_wire(question.read_at))
    else {
        return Ok(Err("it is not a dated read that opens with our keys".into()));
    };
    let vehicle = [it.vehicle().to_string()];
    let tags = tag::store::of_vehicles(&mut *eri.database.acquire().await?, &vehicle).await?;
    let (tag, is_current) = standing(&tags, &it, read_at);
    let is_proven = matches!(it.proof, Ok(Some(_)));
    let signer = it.reading.certificate().and_then(|_| {
        trust.prove(&it.reading, it.vehicle(), it.reading.tagged().challenge, None).ok()
    });
    let mut answer = AskResponse {
        plain: plain.unwrap_or_default(),
        certificates: signer.map(Per::to_per).unwrap_or_default(),
        tag_is_current: is_current && it.proof.is_ok() && (is_proven || is_ours_to_open),
        ..Default::default()
    };
    match tag.filter(|_| is_proven && is_current) {
        Some(tag) => {
            let then = vehicle::store::as_of(&eri.database, tag.vehicle_id, read_at).await?;
            answer.vehicle_class = then.class.map(|class| class.unsigned_abs().into());
            if question.wants_holder {
                // And nothing else, since the agreement may not include deciphering.
                let (holder_name, plate) =
                    (then.holder_name.unwrap_or_default(), then.plate.unwrap_or_default());
                answer = AskResponse { holder_name, plate, ..Default::default() };
            }
        }
        None if question.wants_holder => {
            return Ok(Err(
                "a holder is named only for an authenticated read of a current tag".into()
            ));
        }
        None => {}
    }
    let [vehicle] = vehicle;
    Ok(Ok((vehicle, answer)))
}
