use std::collections::HashMap;

use uuid::Uuid;
use wayside_eri::per::Per;
use wayside_proto::{
    key_management::v1::RevealPinRequest,
    registration_authority::v1::{self as wire, TagJobKind, TagJobState, TagState},
    time,
};
use wayside_runtime::{
    Answer, Error, Field, Name, Result, Service, database::column, error::uuid, page::Page,
};

use super::{Tag, additional_data, store};
use crate::{
    eri::{
        Eri,
        job::{self, Order},
        lock_vehicle,
    },
    vehicle,
};

pub(in crate::eri) async fn order(eri: &Eri, request: wire::OrderTagRequest) -> Result<wire::Tag> {
    let (vehicle_id, desk): (_, Name) =
        (uuid(&request.vehicle_id, "vehicle_id")?, request.desk.parse().field("desk")?);
    if request.cleartext && eri.policy.tags_must_encipher {
        return Err(Error::invalid("cleartext", "is against the setting `tags_must_encipher`"));
    }
    eri.authority().await?;
    let kind = if request.take_over { TagJobKind::TakeOver } else { TagJobKind::Issue };

    let mut transaction = eri.database.begin().await?;
    let vin = [lock_vehicle(&mut transaction, vehicle_id).await?];
    vehicle::store::get(&mut *transaction, vehicle_id).await?.status.require_active()?;
    let live = store::of_vehicles(&mut transaction, &vin)
        .await?
        .into_iter()
        .filter(|it| it.ended_at.is_none());
    let (mut begun, mut active) = (None, None);
    for other in live {
        let job = job::store::latest(&mut *transaction, other.id).await?;
        match (job.state, other.state) {
            (TagJobState::Begun, _) if job.order.kind == kind => begun = Some((other.id, job.id)),
            (_, TagState::Active) => active = Some(other.id),
            (TagJobState::Begun, _) => {
                return Err(Error::AlreadyExists(format!(
                    "a desk is writing tag {}: finish or retire it",
                    other.id
                )));
            }
            _ => store::end(&mut transaction, other.id, TagState::Cancelled).await?,
        }
    }
    let id = match (begun, active) {
        (Some((id, job)), _) => {
            job::store::move_to(&mut transaction, job, &desk).await.map(|()| id)?
        }
        (None, Some(id)) if !request.replace => {
            return Err(Error::AlreadyExists(format!(
                "the vehicle has a tag: replace or retire {id}"
            )));
        }
        _ => {
            let id =
                store::insert(&mut transaction, vehicle_id, &vin[0], request.cleartext).await?;
            job::store::insert(&mut transaction, id, &desk, &Order::of(kind)).await.map(|_| id)?
        }
    };
    transaction.commit().await?;
    describe_one(eri, id).await
}

pub(in crate::eri) async fn retire(
    eri: &Eri,
    request: wire::RetireTagRequest,
) -> Result<wire::Tag> {
    let (id, state) = (uuid(&request.id, "id")?, request.state());
    if !matches!(state, TagState::Exported | TagState::Lost | TagState::Cancelled) {
        return Err(Error::invalid("state", "must be exported, lost or cancelled"));
    }
    let mut transaction = eri.database.begin().await?;
    let tag = store::lock(&mut transaction, id).await?;
    if tag.ended_at.is_some() && tag.state != state {
        return Err(tag.has_ended());
    }
    if state == TagState::Cancelled && tag.state == TagState::Active {
        return Err(Error::Precondition(
            "only an order is cancelled, and this tag is active: it can be exported or lost".into(),
        ));
    }
    store::end(&mut transaction, id, state).await?;
    transaction.commit().await?;
    describe_one(eri, id).await
}

pub(in crate::eri) async fn reveal_pin(
    eri: &Eri,
    request: wire::RevealTagPinRequest,
) -> Result<wire::RevealTagPinResponse> {
    let id = uuid(&request.id, "id")?;
    let tag = store::get(&mut *eri.database.acquire().await?, id).await?;
    let answer = eri.keys.clone().reveal_pin(RevealPinRequest { pin_id: pin_id(&tag)? }).await;
    Ok(wire::RevealTagPinResponse { pin: answer.answer_of(Service::KeyManagement)?.pin })
}

pub(in crate::eri) fn pin_id(tag: &Tag) -> Result<Vec<u8>> {
    let id = tag.confirmed().filter(|_| tag.state == TagState::Active).and_then(|it| it.pin_id);
    id.map(Into::into)
        .ok_or_else(|| Error::Precondition("only an active tag that enciphers has a PIN".into()))
}

pub(in crate::eri) async fn get(eri: &Eri, request: wire::GetTagRequest) -> Result<wire::Tag> {
    describe_one(eri, uuid(&request.id, "id")?).await
}

pub(in crate::eri) async fn list(
    eri: &Eri,
    request: wire::ListTagsRequest,
) -> Result<wire::ListTagsResponse> {
    let vehicle = (!request.vehicle_id.is_empty())
        .then(|| uuid(&request.vehicle_id, "vehicle_id"))
        .transpose()?;
    let page = Page::from_wire(request.page)?;
    let mut tags = store::list(&mut *eri.database.acquire().await?, vehicle, &page).await?;
    let next_page_token = page.finish(&mut tags, |tag| tag.id);
    Ok(wire::ListTagsResponse { items: describe(eri, &tags).await?, next_page_token })
}

async fn describe_one(eri: &Eri, id: Uuid) -> Result<wire::Tag> {
    let tag = store::get(&mut *eri.database.acquire().await?, id).await?;
    Ok(describe(eri, &[tag]).await?.remove(0))
}

async fn describe(eri: &Eri, tags: &[Tag]) -> Result<Vec<wire::Tag>> {
    let ids = column(tags, |tag| tag.id);
    let (mut jobs, readers) = (
        job::store::latest_of(&eri.database, &ids).await?,
        store::readers(&eri.database, &ids).await?,
    );
    let vehicles =
        vehicle::store::get_many(&eri.database, &column(tags, |tag| tag.vehicle_id)).await?;
    let data = vehicles
        .iter()
        .map(|it| Ok((it.id, additional_data(it)?.to_per())))
        .collect::<Result<HashMap<_, _>>>()?;
    let described = tags.iter().map(|tag| {
        let commissioning = tag.confirmed();
        wire::Tag {
            id: tag.id.to_string(),
            vehicle_id: tag.vehicle_id.to_string(),
            state: tag.state.into(),
            ert_number: tag.ert_number.clone().unwrap_or_default(),
            form: commissioning.map(|it| it.form().to_string()).unwrap_or_default(),
            signing_key_id: commissioning.map(|it| it.signing_key_id.into()),
            encipherment_key_id: commissioning
                .and_then(|it| it.encipherment_key_id)
                .map(Into::into),
            data_current: tag
                .data
                .as_ref()
                .is_some_and(|it| it.is_empty() || Some(it) == data.get(&tag.vehicle_id)),
            readers: readers
                .iter()
                .filter(|(id, ..)| *id == tag.id)
                .map(|(_, reader, _)| reader.clone())
                .collect(),
            job: jobs.remove(&tag.id).map(Into::into),
            ordered_at: Some(time::to_wire(tag.ordered_at)),
            ended_at: tag.ended_at.map(time::to_wire),
        }
    });
    Ok(described.collect())
}
