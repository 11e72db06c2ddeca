use jiff::{Timestamp, civil::Date};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};
use tracing::Instrument;
use wayside_etc::{ObuId, files::SystemFile};
use wayside_proto::{
    key_management::v1::GetIssuingKeyVersionRequest,
    registration_authority::v1::{self as wire, issue_obu_response::Step},
};
use wayside_runtime::{
    Answer, Error, Field, Name, Result, Service,
    error::{optional, uuid},
};

use super::{
    CONTRACT_TYPE, Order, desk::Desk, new_serial, personalise::Personalisation, span, store, term,
    tollable,
};
use crate::{feed, grpc::RegistrationAuthority, vehicle};

pub(crate) type IssueStream = ReceiverStream<Result<wire::IssueObuResponse, Status>>;

pub(crate) async fn order(
    authority: &RegistrationAuthority,
    request: wire::OrderObuRequest,
) -> Result<wire::OrderObuResponse> {
    let vehicle_id = uuid(&request.vehicle_id, "vehicle_id")?;
    let desk: Name = request.desk.parse().field("desk")?;
    let transport_key: Name = request.transport_key.parse().field("transport_key")?;
    let (signed_on, expires_on) = term(
        optional::<Date>(&request.signed_on, "signed_on")?,
        optional::<Date>(&request.expires_on, "expires_on")?,
        authority.time_zone.to_datetime(Timestamp::now()).date(),
    )?;
    tollable(&vehicle::store::get(&authority.database, vehicle_id).await?)?;

    let ask = GetIssuingKeyVersionRequest {
        issuer_id: authority.issuer.0.to_vec(),
        transport_key: transport_key.to_string(),
    };
    let answer = authority.keys.clone().get_issuing_key_version(ask).await;
    let key_version = answer.answer_of(Service::KeyManagement)?.key_version;
    let contract = SystemFile {
        obu: ObuId { issuer: authority.issuer, serial: new_serial() },
        contract_type: CONTRACT_TYPE,
        key_version: key_version.try_into().map_err(Error::internal)?,
        signed_on,
        expires_on,
    };
    let order = Order { contract, vehicle_id, desk, transport_key, issued: false };
    store::insert(&authority.database, &order).await?;
    Ok(wire::OrderObuResponse { obu: Some(to_wire(&order)) })
}

pub(crate) fn issue(
    authority: RegistrationAuthority,
    caller: Name,
    incoming: Streaming<wire::IssueObuRequest>,
) -> IssueStream {
    let (outgoing, stream) = mpsc::channel(1);
    let conversation = async move {
        let mut desk = Desk { incoming, outgoing };
        let outcome = converse(&authority, &caller, &mut desk).await;
        desk.send(outcome.map(Step::Issued)).await;
    };
    tokio::spawn(conversation.in_current_span());
    ReceiverStream::new(stream)
}

async fn converse(
    authority: &RegistrationAuthority,
    caller: &Name,
    desk: &mut Desk,
) -> Result<wire::Obu> {
    let database = &authority.database;
    let order =
        store::get(database, desk.order().await?).await?.filter(|order| order.desk == *caller);
    let mut order =
        order.ok_or_else(|| Error::NotFound(format!("desk {caller} has no such order")))?;
    // A finished order builds no more commands: the desk only missed the last answer.
    if !order.issued {
        let (file, holder_id) = tollable(&vehicle::store::get(database, order.vehicle_id).await?)?;
        Personalisation { authority, desk, order: &order }.run(&file).await?;

        let (effective_at, contract_ends_at) = span(&order.contract, &authority.time_zone)?;
        let change = feed::Change {
            order: &order,
            effective_at,
            contract_ends_at,
            holder_id,
            class: file.info.class,
        };
        let mut transaction = database.begin().await?;
        if store::mark_issued(&mut transaction, order.contract.obu).await? {
            feed::append(&mut transaction, &change).await?;
        }
        transaction.commit().await?;
        order.issued = true;
    }
    Ok(to_wire(&order))
}

pub(crate) fn to_wire(order: &Order) -> wire::Obu {
    let contract = &order.contract;
    wire::Obu {
        id: Some(contract.obu.into()),
        state: if order.issued { wire::ObuState::Active } else { wire::ObuState::Ordered }.into(),
        key_version: contract.key_version.0.into(),
        signed_on: contract.signed_on.to_string(),
        expires_on: contract.expires_on.to_string(),
        desk: order.desk.to_string(),
    }
}
