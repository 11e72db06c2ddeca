use sqlx::PgConnection;
use uuid::Uuid;
use wayside_eri::{Count, EntityRole};
use wayside_proto::{
    key_management::v1::CheckPinRequest,
    registration_authority::v1::{
        self as wire,
        TagJobKind::{self, *},
        TagJobState, TagState,
    },
};
use wayside_runtime::{
    Answer, Error, Field, Name, Result, Service,
    error::{optional, row_id, uuid},
};

use super::{Job, Order, store};
use crate::{
    eri::{
        Eri,
        desk::reader_entry,
        tag::{self, Tag},
    },
    job::Changes,
    vehicle::{self, PlateText},
};

pub(in crate::eri) async fn order(
    eri: &Eri,
    request: wire::OrderTagJobRequest,
) -> Result<wire::TagJob> {
    let (id, desk): (_, Name) =
        (uuid(&request.tag_id, "tag_id")?, request.desk.parse().field("desk")?);
    let (mut order, changes) = asked(&request)?;
    let tag = tag::store::get(&mut *eri.database.acquire().await?, id).await?;
    suits(&order, &tag)?;
    if let (GrantReader | HolderGrant, Some(reader)) = (order.kind, order.reader) {
        let role = if order.kind == GrantReader {
            EntityRole::Authority
        } else {
            EntityRole::ServiceProvider
        };
        reader_entry(&eri.trust([reader]).await?, reader, role, order.reader_key_id, eri.today())?;
    }
    if order.is_the_holders() {
        request.pin.parse::<wayside_eri::Pin>().field("pin")?;
        let check = CheckPinRequest { pin_id: tag::rpc::pin_id(&tag)?, pin: request.pin };
        order.pin_ticket =
            Some(eri.keys.clone().check_pin(check).await.answer_of(Service::KeyManagement)?.ticket);
    }

    let mut transaction = eri.database.begin().await?;
    if changes != Changes::default() {
        change_vehicle(&mut transaction, tag.vehicle_id, &changes).await?;
    }
    suits(&order, &tag::store::lock(&mut transaction, id).await?)?;
    let last = store::latest(&mut *transaction, id).await?;
    may_replace(&order, &last)?;
    if let (RevokeReader, Some(reader)) = (order.kind, order.reader) {
        require_reader(&mut transaction, &last, reader.to_string()).await?;
    }
    store::cancel(&mut transaction, id).await?;
    let job = store::insert(&mut transaction, id, &desk, &order).await?;
    transaction.commit().await?;
    Ok(store::get(&eri.database, job).await?.into())
}

pub(in crate::eri) async fn get(
    eri: &Eri,
    request: wire::GetTagJobRequest,
) -> Result<wire::TagJob> {
    Ok(store::get(&eri.database, row_id(request.id, "id")?).await?.into())
}

fn asked(it: &wire::OrderTagJobRequest) -> Result<(Order, Changes)> {
    const GRANTS: &[TagJobKind] = &[GrantReader, HolderGrant];
    let kind = it.kind();
    if matches!(kind, Unspecified | Issue | TakeOver) {
        let kinds = "update_data, grant_reader, revoke_reader, check, rotate_keys, reset_pin, withdraw, \
                     holder_read, holder_history, holder_grant or holder_revoke";
        return Err(Error::invalid("kind", format!("must be {kinds}")));
    }
    for (field, is_given, kinds) in [
        ("plate", !it.plate.is_empty(), &[UpdateData][..]),
        ("plate_colour", !it.plate_colour.is_empty(), &[UpdateData]),
        ("vehicle_class", !it.vehicle_class.is_empty(), &[UpdateData]),
        ("reader", !it.reader.is_empty(), &[GrantReader, RevokeReader, HolderGrant, HolderRevoke]),
        ("reader_key_id", it.reader_key_id != 0, GRANTS),
        ("reset_flags", it.reset_flags, &[RotateKeys, ResetPin]),
        ("pin", !it.pin.is_empty(), &[HolderRead, HolderHistory, HolderGrant, HolderRevoke]),
        ("challenge", it.challenge != 0, &[HolderRead]),
    ] {
        if is_given && !kinds.contains(&kind) {
            return Err(Error::invalid(field, "is not for this kind of job"));
        }
    }
    let reader = optional(&it.reader, "reader")?;
    if GRANTS.contains(&kind) || kind == RevokeReader {
        reader.field("reader")?;
    }
    let key_id =
        u16::try_from(it.reader_key_id).ok().filter(|&id| id > 0 || !GRANTS.contains(&kind));
    let reader_key_id = key_id.ok_or("must be from 1 to 65535").field("reader_key_id")?;
    let changes = Changes {
        plate: optional::<PlateText>(&it.plate, "plate")?.map(|plate| plate.0),
        plate_colour: optional(&it.plate_colour, "plate_colour")?,
        class: optional(&it.vehicle_class, "vehicle_class")?,
        ..Changes::default()
    };
    Ok((
        Order {
            reader,
            reader_key_id,
            reset_flags: it.reset_flags,
            challenge: Count::new(it.challenge),
            ..Order::of(kind)
        },
        changes,
    ))
}

fn suits(order: &Order, tag: &Tag) -> Result<()> {
    let refuse = |why: &str| Err(Error::Precondition(why.into()));
    let Some(commissioning) =
        tag.confirmed().or(tag.commissionings.last().filter(|_| tag.ended_at.is_some()))
    else {
        return refuse("the tag has not been commissioned");
    };
    match order.kind {
        // So that a tag which is no longer the vehicle's stops answering in its name.
        Withdraw if tag.state != TagState::Withdrawn => Ok(()),
        _ if tag.state != TagState::Active => Err(tag.has_ended()),
        GrantReader | RevokeReader | ResetPin if !commissioning.form().enciphered => {
            refuse("the tag does not encipher, so it has neither readers nor a PIN")
        }
        _ => Ok(()),
    }
}

/// Any other job can be dropped half done: what it may have written is in the register.
fn may_replace(order: &Order, last: &Job) -> Result<()> {
    let must_end = last.order.is_first() || (last.order.kind == Withdraw && order.kind != Withdraw);
    if must_end && last.state == TagJobState::Begun {
        return Err(Error::Precondition(format!(
            "job {} has been begun: bring the tag to any desk, or retire it",
            last.id
        )));
    }
    Ok(())
}

/// So that a slip in the name is not taken for success. A check may have found one that the register lacks.
async fn require_reader(transaction: &mut PgConnection, last: &Job, reader: String) -> Result<()> {
    let granted = tag::store::readers(transaction, &[last.tag_id]).await?;
    let found = last
        .report
        .iter()
        .flat_map(|it| &it.records)
        .filter(|it| it.kind == "reader")
        .map(|it| &it.entity);
    let is_listed = granted.iter().map(|(_, it, _)| it).chain(found).any(|it| *it == reader);
    is_listed.then_some(()).ok_or("is not among the tag's readers").field("reader")
}

/// The register takes the change now, and the tag at its next contact.
async fn change_vehicle(transaction: &mut PgConnection, id: Uuid, changes: &Changes) -> Result<()> {
    let before = vehicle::change::locked(transaction, id).await?;
    vehicle::change::without_obu(transaction, &before, changes.vehicle(before.clone()), "").await
}
