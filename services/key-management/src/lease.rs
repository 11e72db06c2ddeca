//! The keys that a gateway borrows, so that it can toll through an outage.

use std::time::Duration;

use jiff::Timestamp;
use prost::Message;
use wayside_etc::KeySlot;
use wayside_proto::{LEASE_INFO, key_management::v1 as wire, time};
use wayside_runtime::{
    Field, Name, Result,
    sealed::{self, Binding, Sealed},
};
use zeroize::{Zeroize, Zeroizing};

use crate::key::KeyStore;

const USUAL_SLOTS: [KeySlot; 3] = [KeySlot::OPNK11_DF01, KeySlot::OPNK12_DF01, KeySlot::LTK_DF01];

/// Enough to open an OBU and to know that it is genuine, and not to forge a TAC.
fn leasable(name: &str) -> Result<KeySlot> {
    let slot = name.parse().ok().filter(|&it: &KeySlot| it.is_access() || it == KeySlot::LTK_DF01);
    slot.ok_or("may name only the OPNK keys and LTK_DF01").field("slots")
}

pub(crate) async fn grant(
    keys: &KeyStore,
    gateway: &Name,
    lifetime: Duration,
    request: wire::LeaseRoadsideKeysRequest,
) -> Result<wire::LeaseRoadsideKeysResponse> {
    let slots = match &request.slots {
        Some(choice) => choice.names.iter().map(|name| leasable(name)).collect::<Result<_>>()?,
        None => USUAL_SLOTS.to_vec(),
    };
    // Before the keys, so that the version never promises one that the lease lacks.
    let version = keys.newest_generation().await?;
    let leased = keys.masters(&slots).await?.into_iter().map(|key| {
        let mut leased = wire::LeasedKey {
            issuer_id: key.issuer.0.to_vec(),
            key_version: key.version.0.into(),
            slot: key.slot.name.into(),
            master_key: Vec::new(),
            check_value: key.value.check_value().to_vec(),
        };
        if !request.held.contains(&leased) {
            leased.master_key = key.value.expose().to_vec();
        }
        leased
    });
    let expires_at = Some(time::to_wire(Timestamp::now() + lifetime));
    let mut lease = wire::RoadsideLease { expires_at, keys: leased.collect(), version };
    let plain = Zeroizing::new(lease.encode_to_vec());
    lease.keys.iter_mut().for_each(|key| key.master_key.zeroize());

    let binding = Binding { info: LEASE_INFO, associated_data: gateway.as_str().as_bytes() };
    let Sealed { encapsulated_key, ciphertext } =
        sealed::seal(&request.recipient_key, binding, &plain).field("recipient_key")?;
    tracing::debug!("leased the roadside keys");
    Ok(wire::LeaseRoadsideKeysResponse { encapsulated_key, ciphertext })
}
