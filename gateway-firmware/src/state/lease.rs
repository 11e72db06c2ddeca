//! The master keys that the gateway has borrowed.

use std::collections::HashMap;

use anyhow::{Context, ensure};
use jiff::Timestamp;
use prost::Message;
use wayside_etc::{
    IssuerId, KeySlot, KeyVersion, crypto::Key, files::SystemFile, roadside::LaneKeys,
};
use wayside_proto::{
    LEASE_INFO,
    key_management::v1::{
        LeaseRoadsideKeysRequest, LeaseRoadsideKeysResponse, LeasedKey, RoadsideLease, SlotChoice,
        key_management_service_client::KeyManagementServiceClient,
    },
    time,
};
use wayside_runtime::{
    Answer, Name, Service,
    client::Channel,
    sealed::{self, Binding, Recipient, Sealed},
};
use zeroize::{Zeroize, Zeroizing};

use super::Refused;

#[derive(Clone, Debug, Default)]
pub struct Lease {
    pub version: u64,
    pub expires_at: Timestamp,
    pub masters: HashMap<(IssuerId, KeyVersion, KeySlot), Key>,
}

/// A gateway, as one to whom leases are sealed.
pub(super) struct Lessee<'a> {
    pub(super) name: &'a Name,
    pub(super) key: &'a Recipient,
}

impl Lease {
    /// Leases `slots` once, for the gateway `name` whose channel to key management this is.
    pub async fn fetch(channel: Channel, name: &Name, slots: &[KeySlot]) -> anyhow::Result<Self> {
        Lessee { name, key: &Recipient::generate()? }.renew(channel, slots, &Self::default()).await
    }

    pub(crate) fn keys_for(&self, contract: &SystemFile, access_slot: KeySlot) -> Option<LaneKeys> {
        let master =
            |slot| self.masters.get(&(contract.obu.issuer, contract.key_version, slot)).cloned();
        Some(LaneKeys {
            access_slot,
            access: master(access_slot)?,
            authenticator: master(KeySlot::LTK_DF01)?,
        })
    }

    /// The lease that `update` describes, with the values that it leaves out taken from `self`.
    fn merge(&self, update: RoadsideLease) -> Result<Self, Refused> {
        // A lease that has ended is no longer good, and any other is better.
        if self.expires_at > Timestamp::now() {
            Refused::if_stale(update.version, self.version)?;
        }
        let masters = update.keys.into_iter().map(|key| {
            let value = Zeroizing::new(key.master_key);
            let id = (
                key.issuer_id.as_slice().try_into()?,
                key.key_version.try_into()?,
                key.slot.parse()?,
            );
            let master: Key = match value.as_slice() {
                [] => self
                    .masters
                    .get(&id)
                    .cloned()
                    .context("it leaves out a key that is not held")?,
                value => value.try_into()?,
            };
            ensure!(master.check_value()[..] == key.check_value, "a key's check value is wrong");
            Ok((id, master))
        });
        Ok(Self {
            version: update.version,
            expires_at: time::from_wire(update.expires_at).map_err(Refused::damaged)?,
            masters: masters.collect::<anyhow::Result<_>>().map_err(Refused::damaged)?,
        })
    }

    fn list(&self, with_values: bool) -> Vec<LeasedKey> {
        let keys = self.masters.iter().map(|((issuer, version, slot), key)| LeasedKey {
            issuer_id: issuer.0.to_vec(),
            key_version: version.0.into(),
            slot: slot.name.into(),
            master_key: if with_values { key.expose().to_vec() } else { Vec::new() },
            check_value: key.check_value().to_vec(),
        });
        keys.collect()
    }
}

impl Lessee<'_> {
    /// The keys of `held` do not travel again.
    pub(super) async fn renew(
        &self,
        channel: Channel,
        slots: &[KeySlot],
        held: &Lease,
    ) -> anyhow::Result<Lease> {
        let request = LeaseRoadsideKeysRequest {
            recipient_key: self.key.public_key().to_vec(),
            slots: Some(SlotChoice { names: slots.iter().map(|slot| slot.name.into()).collect() }),
            held: held.list(false),
        };
        let answer = KeyManagementServiceClient::new(channel).lease_roadside_keys(request).await;
        self.open(answer.answer_of(Service::KeyManagement)?, held)
    }

    pub(super) fn open(
        &self,
        sealed: LeaseRoadsideKeysResponse,
        held: &Lease,
    ) -> anyhow::Result<Lease> {
        let LeaseRoadsideKeysResponse { encapsulated_key, ciphertext } = sealed;
        let plain = self.key.open(&Sealed { encapsulated_key, ciphertext }, self.binding());
        Ok(held.merge(RoadsideLease::decode(plain.map_err(Refused::damaged)?.as_slice())?)?)
    }

    /// The whole lease, sealed as key management would, for the disk.
    pub(super) fn seal(&self, lease: &Lease) -> anyhow::Result<LeaseRoadsideKeysResponse> {
        let expires_at = Some(time::to_wire(lease.expires_at));
        let mut whole =
            RoadsideLease { expires_at, keys: lease.list(true), version: lease.version };
        let plain = Zeroizing::new(whole.encode_to_vec());
        whole.keys.iter_mut().for_each(|key| key.master_key.zeroize());
        let Sealed { encapsulated_key, ciphertext } =
            sealed::seal(self.key.public_key(), self.binding(), &plain)?;
        Ok(LeaseRoadsideKeysResponse { encapsulated_key, ciphertext })
    }

    fn binding(&self) -> Binding<'_> {
        Binding { info: LEASE_INFO, associated_data: self.name.as_str().as_bytes() }
    }
}

#[cfg(test)]
mod tests {
    use jiff::ToSpan;

    use super::*;

    fn lease(version: u64, byte: u8) -> Lease {
        let masters =
            [((IssuerId([1; 8]), KeyVersion(1), KeySlot::LTK_DF01), Key::new([byte; 16]))];
        Lease { version, expires_at: Timestamp::now() + 1.hour(), masters: masters.into() }
    }

    fn renewal(of: &Lease) -> RoadsideLease {
        RoadsideLease {
            expires_at: Some(time::to_wire(of.expires_at)),
            keys: of.list(false),
            version: of.version,
        }
    }

    #[test]
    fn renewal_without_values_keeps_only_keys_that_are_held_and_the_same() {
        let held = lease(5, 7);
        assert_eq!(held.merge(renewal(&held)).unwrap().list(true), held.list(true));
        let refusal = |held: &Lease, update| held.merge(renewal(&update)).unwrap_err().to_string();
        assert_eq!(refusal(&held, lease(4, 7)), "version 4 is stale, since 5 is held");
        assert!(refusal(&held, lease(6, 8)).ends_with("check value is wrong"));
        assert!(refusal(&Lease::default(), lease(6, 7)).ends_with("a key that is not held"));
    }

    #[test]
    fn stored_lease_opens_whole_or_not_at_all() {
        let (name, key) = ("north".parse().unwrap(), Recipient::generate().unwrap());
        let lessee = Lessee { name: &name, key: &key };
        let mut sealed = lessee.seal(&lease(5, 7)).unwrap();
        assert_eq!(
            lessee.open(sealed.clone(), &Lease::default()).unwrap().list(true),
            lease(5, 7).list(true)
        );
        sealed.ciphertext.pop();
        assert!(lessee.open(sealed, &Lease::default()).is_err());
    }
}
