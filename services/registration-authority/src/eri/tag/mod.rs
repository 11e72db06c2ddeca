//! Tags, from their order to their end, and each commissioning that was sent to them.

pub(super) mod commissioning;
pub(super) mod rpc;
pub(super) mod store;

use jiff::Timestamp;
use uuid::Uuid;
use wayside_eri::{
    AdditionalEriData, Count, ErtCapabilities, VehicleId, opened::Form, transaction::CommissionErt,
};
use wayside_proto::registration_authority::v1::TagState;
use wayside_runtime::{Error, Result, database::byte};

use super::Policy;
use crate::vehicle::Vehicle;

#[derive(Clone)]
pub(super) struct Tag {
    pub(super) id: Uuid,
    pub(super) vehicle_id: Uuid,
    pub(super) vehicle: VehicleId,
    pub(super) state: TagState,
    pub(super) cleartext: bool,
    pub(super) ert_number: Option<String>,
    pub(super) encipherment_key: Option<Vec<u8>>,
    pub(super) data: Option<Vec<u8>>,
    /// A sequence number, and a time by which the tag had used it.
    pub(super) mark: Option<(Count, Timestamp)>,
    pub(super) ordered_at: Timestamp,
    pub(super) ended_at: Option<Timestamp>,
    /// Oldest first.
    pub(super) commissionings: Vec<Commissioning>,
}

/// A read-only tag cannot be commissioned, and has one of these for its customization.
#[derive(Clone)]
pub(super) struct Commissioning {
    pub(super) id: i64,
    pub(super) job_id: i64,
    pub(super) digest: Vec<u8>,
    pub(super) verification_key: Option<Vec<u8>>,
    pub(super) signing_key_id: u16,
    pub(super) encipherment_key_id: Option<u16>,
    pub(super) pin_id: Option<Uuid>,
    pub(super) confirmed_at: Option<Timestamp>,
    pub(super) ended_at: Option<Timestamp>,
}

impl Commissioning {
    pub(super) fn form(&self) -> Form {
        Form {
            signed: self.verification_key.is_some(),
            enciphered: self.encipherment_key_id.is_some(),
        }
    }

    /// Whether the tag may have been in this state at `time`. One that is not confirmed may.
    pub(super) fn had_not_ended(&self, time: Timestamp) -> bool {
        self.ended_at.is_none_or(|end| time < end)
    }
}

impl Tag {
    /// The last that the tag is known to have taken.
    pub(super) fn confirmed(&self) -> Option<&Commissioning> {
        self.commissionings.iter().rfind(|it| it.confirmed_at.is_some())
    }

    /// Those that were sent, and that it may or may not have taken.
    pub(super) fn in_doubt(&self) -> impl Iterator<Item = &Commissioning> {
        self.commissionings.iter().filter(|it| it.confirmed_at.is_none() && it.ended_at.is_none())
    }

    pub(super) fn has_ended(&self) -> Error {
        Error::Precondition(format!(
            "the tag has ended: it is {}",
            wayside_proto::variant_name(self.state.as_str_name())
        ))
    }

    pub(super) fn with_key(&self, verification_key: &[u8]) -> Option<&Commissioning> {
        self.commissionings
            .iter()
            .find(|it| it.verification_key.as_deref() == Some(verification_key))
    }

    pub(super) fn was_active(&self, time: Timestamp) -> bool {
        self.commissionings
            .iter()
            .any(|it| it.confirmed_at.is_some_and(|start| start <= time) && it.had_not_ended(time))
    }

    /// Whether `form` lacks what the tag would have given at `time`, whichever state it was in.
    pub(super) fn is_belied_by(&self, form: Form, time: Timestamp) -> bool {
        let mut possible = self.commissionings.iter().filter(|it| it.had_not_ended(time));
        self.was_active(time) && possible.all(|it| form.is_weaker_than(it.form()))
    }
}

/// What the register would write into the vehicle's tag now.
pub(super) fn additional_data(vehicle: &Vehicle) -> Result<AdditionalEriData> {
    let plate = vehicle.plate.as_deref().map(str::parse).transpose().map_err(Error::internal)?;
    Ok(AdditionalEriData::new(
        plate,
        Some(byte(vehicle.plate_colour)?),
        vehicle.class.map(byte).transpose()?,
    ))
}

/// The form that a tag with these capabilities is to be given, or why it is refused (5.2.7).
pub(super) fn form_for(
    capabilities: &ErtCapabilities,
    cleartext: bool,
    policy: &Policy,
) -> Result<Form> {
    let takes_secrets = capabilities.supports::<CommissionErt>() && capabilities.deciphers();
    // Without checking signatures it would take any writer's key.
    let signed = takes_secrets && capabilities.signs() && capabilities.verifies();
    let enciphered = takes_secrets && capabilities.enciphers() && !cleartext;
    let refuse =
        |why| Err(Error::Precondition(format!("the tag is refused by policy: it does not {why}")));
    match (policy.tags_must_sign && !signed, policy.tags_must_encipher && !enciphered) {
        (true, _) => refuse("sign and check signatures with P-256"),
        (_, true) => refuse("encipher with P-256 and AES"),
        _ => Ok(Form { signed, enciphered }),
    }
}
