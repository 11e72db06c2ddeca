//! The access control list (6.2.14 to 6.2.16). The authority's entries and the holder's
//! are apart, so that neither can replace or delete the other's.

use wayside_eri::{
    AccessControlEntry, AccessControlListEntry, AccessControlListUpdate, CiphertextEntryArgument,
    CleartextEntryArgument, Count, ErrorCode::*, Secured,
    UpdateAccessControlListArgument as Argument, UpdateMode, crypto::PublicKey,
};

use super::{Outcome, Tag, read::Reader, require};

impl Tag {
    pub(super) fn update_list(&mut self, argument: Argument) -> Outcome<()> {
        let commissioning =
            self.memory.commissioning.as_ref().filter(|it| it.encipherment.is_some());
        let authority_key = &commissioning.ok_or(NoEnciphermentCapability)?.authority_key;
        let (mut authorities, mut providers) =
            (self.memory.authorities.clone(), self.memory.service_providers.clone());
        match argument {
            Argument::AuthorityUpdate(signed) => {
                if let Some(key) = authority_key {
                    signed.verify(key, &self.model.hashes).map_err(|_| IllegalSignature)?;
                }
                self.apply(signed.to_be_signed, &mut authorities)?;
            }
            Argument::HolderUpdate(update) => {
                self.admit_holder(&update.credentials)?;
                self.apply(update.entry, &mut providers)?;
            }
        }
        let (model, fits) = (&self.model, |count: usize, limit: u32| count <= limit as usize);
        let has_room = fits(authorities.len(), model.authorities)
            && fits(providers.len(), model.service_providers)
            && fits(authorities.len() + providers.len(), model.list_entries);
        require(has_room, ResourceLimitExceeded)?;
        self.store(|memory| {
            (memory.authorities, memory.service_providers) = (authorities, providers)
        })
    }

    pub(super) fn ciphertext_list_entry(
        &mut self,
        it: CiphertextEntryArgument,
    ) -> Outcome<Secured<AccessControlListEntry>> {
        self.secure(
            entry(it.number, &self.memory.authorities, &[]),
            Some(it.challenge),
            Reader::OnBehalfOf(None),
        )
    }

    pub(super) fn cleartext_list_entry(
        &mut self,
        it: CleartextEntryArgument,
    ) -> Outcome<Secured<AccessControlListEntry>> {
        self.admit_holder(&it.credentials)?;
        let found = entry(it.number, &self.memory.authorities, &self.memory.service_providers);
        self.secure(found, Some(it.challenge), Reader::Holder)
    }

    fn apply(
        &self,
        update: AccessControlListUpdate,
        list: &mut Vec<AccessControlEntry>,
    ) -> Outcome<()> {
        if update.mode == UpdateMode::DeleteAllAndAdd {
            list.clear();
        }
        let Some(entry) = update.entry else {
            return require(update.mode == UpdateMode::DeleteAllAndAdd, IllegalArgument);
        };
        let old = list.iter().position(|it| it.id == entry.id).map(|index| list.remove(index));
        match (
            update.mode,
            entry.encipherment_key_id,
            entry.public_encipherment_key_reader.as_deref(),
        ) {
            (UpdateMode::Delete, None, None) => require(old.is_some(), NoEntry),
            (UpdateMode::Add | UpdateMode::DeleteAllAndAdd, Some(_), Some(key))
                if PublicKey::try_from(key).is_ok() =>
            {
                let name_octets = entry.name.as_ref().map_or(0, |name| name.as_str().len());
                require(
                    name_octets <= self.model.max_string_octets.get() as usize,
                    ResourceLimitExceeded,
                )?;
                list.push(entry);
                Ok(())
            }
            _ => Err(IllegalArgument),
        }
    }
}

/// A number that is too high gets the last entry.
fn entry(
    asked: Count,
    authorities: &[AccessControlEntry],
    providers: &[AccessControlEntry],
) -> AccessControlListEntry {
    let out_of = u32::try_from(authorities.len() + providers.len()).unwrap_or(u32::MAX);
    let number = asked.get().min(out_of);
    let index = (number as usize).saturating_sub(1);
    AccessControlListEntry {
        number,
        out_of,
        authority_entry: authorities.get(index).cloned(),
        holder_entry: index
            .checked_sub(authorities.len())
            .and_then(|index| providers.get(index))
            .cloned(),
    }
}
