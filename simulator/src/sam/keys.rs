//! The commands that use and replace keys.

use wayside_etc::{
    KeySlot, TacPara, TransactionType,
    command::{Command, MAC_LENGTH, StatusWord},
    crypto::{Key, codes_match},
};

use super::{
    ObeSam, Reply,
    layout::{self, Rule},
};

/// The error counter of table 5-18.
const TRIES: u8 = 15;

pub(super) struct StoredKey {
    value: Key,
    tries_left: u8,
}

impl StoredKey {
    pub(super) fn new(value: Key) -> Self {
        Self { value, tries_left: TRIES }
    }

    /// Runs a check against the error counter.
    fn attempt<T>(
        &mut self,
        check: impl FnOnce(&Key) -> Option<T>,
    ) -> Result<Option<T>, StatusWord> {
        if self.tries_left == 0 {
            return Err(StatusWord::KEY_LOCKED);
        }
        let passed = check(&self.value);
        self.tries_left = if passed.is_some() { TRIES } else { self.tries_left - 1 };
        Ok(passed)
    }
}

impl ObeSam {
    /// C.2.
    pub(super) fn external_authenticate(&mut self, command: &Command, challenge: &[u8]) -> Reply {
        let slot = KeySlot::find(self.session.directory, KeySlot::USAGE_AUTHENTICATION, command.p2);
        let slot = slot.filter(|_| command.p1 == 0).ok_or(StatusWord::WRONG_PARAMETERS)?;
        if command.data().len() != 8 {
            return Err(StatusWord::WRONG_LENGTH);
        }
        self.session.authenticated.retain(|&proven| proven != slot);
        if challenge.is_empty() {
            return Err(StatusWord::NO_CHALLENGE);
        }
        let check =
            |key: &Key| codes_match(&key.credentials(challenge), command.data()).then_some(());
        let key = self.key(slot)?;
        // Access keys have no error counter, or any roadside could lock an OBU (table 5-19).
        if slot.is_access() {
            check(&key.value).ok_or(StatusWord::WRONG_PROOF)?;
        } else if key.attempt(check)?.is_none() {
            return Err(StatusWord(0x63C0 | u16::from(key.tries_left)));
        }
        self.session.authenticated.push(slot);
        Ok(Vec::new())
    }

    /// C.11.
    pub(super) fn update_key(&mut self, command: &Command, challenge: &[u8]) -> Reply {
        if command.p1 != 1 || !matches!(command.p2, 0x00 | 0xFF) {
            return Err(StatusWord::WRONG_PARAMETERS);
        }
        if command.data().len() != 0x24 {
            return Err(StatusWord::WRONG_LENGTH);
        }
        let master = self.session.directory.master_key();
        let ciphertext = self.verify_mac(master, command, challenge)?;
        let plain = self.key(master)?.value.decipher(ciphertext).ok_or(StatusWord::WRONG_PROOF)?;
        let (&[usage, id], value) = plain.split_first_chunk().ok_or(StatusWord::WRONG_DATA)?;
        let slot =
            KeySlot::find(self.session.directory, usage, id).ok_or(StatusWord::KEY_NOT_FOUND)?;
        if slot.is_master() != (command.p2 == 0x00) {
            return Err(StatusWord::WRONG_PARAMETERS);
        }
        self.require_memory()?;
        *self.key(slot)? = StoredKey::new(value.try_into().map_err(|_| StatusWord::WRONG_DATA)?);
        Ok(Vec::new())
    }

    /// C.12.
    pub(super) fn lane_transaction(&mut self, command: &Command) -> Reply {
        let kind = TransactionType(command.p1);
        let application = kind.application().ok_or(StatusWord::WRONG_PARAMETERS)?;
        let slot = self.authenticator_slot(command, Rule::Access(application))?;
        let (&random, rest) = command.data().split_first_chunk().ok_or(StatusWord::WRONG_LENGTH)?;
        // The class takes the place that the type has left, so this is as long as TacPara.
        let (fixed, rest) =
            rest.split_at_checked(TacPara::LENGTH).ok_or(StatusWord::WRONG_LENGTH)?;
        let (offset, written) = match rest {
            [] => (0, rest),
            [high, low, length, content @ ..]
                if kind != TransactionType::FREE_FLOW && content.len() == usize::from(*length) =>
            {
                (u16::from_be_bytes([*high, *low]), content)
            }
            _ => return Err(StatusWord::WRONG_LENGTH),
        };
        let file = layout::find(self.session.directory, application.entry_file());
        if let Some(file) = file.filter(|_| !written.is_empty()) {
            // Table C-29 has no word for a wrong offset.
            self.write(file, offset.into(), written).map_err(|status| match status {
                StatusWord::WRONG_OFFSET => StatusWord::WRONG_LENGTH,
                other => other,
            })?;
        }
        let covered = [&fixed[..4], &[kind.0], &fixed[4..], written].concat();
        let authenticator = self.key(slot)?.value.authenticator(random, &covered);
        let tac = self.key(KeySlot::TACK_DF01)?.value.tac(&covered[..TacPara::LENGTH]);
        Ok([&authenticator[..], &tac.0].concat())
    }

    /// C.13.
    pub(super) fn generate_authenticator(&mut self, command: &Command) -> Reply {
        if command.p1 != 0 {
            return Err(StatusWord::WRONG_PARAMETERS);
        }
        let slot = self.authenticator_slot(command, Rule::AnyAccess)?;
        let (&random, data) = command.data().split_first_chunk().ok_or(StatusWord::WRONG_LENGTH)?;
        Ok(self.key(slot)?.value.authenticator(random, data).to_vec())
    }

    /// The key that P2 names, for a terminal that satisfies `rule`.
    fn authenticator_slot(&self, command: &Command, rule: Rule) -> Result<KeySlot, StatusWord> {
        let slot = KeySlot::find(self.session.directory, KeySlot::USAGE_AUTHENTICATOR, command.p2);
        let slot = slot.ok_or(StatusWord::WRONG_PARAMETERS)?;
        self.satisfies(rule).then_some(slot).ok_or(StatusWord::NOT_PERMITTED)
    }

    /// The command's data without its MAC (A.1.4).
    pub(super) fn verify_mac<'a>(
        &mut self,
        slot: KeySlot,
        command: &'a Command,
        challenge: &[u8],
    ) -> Result<&'a [u8], StatusWord> {
        if command.data().len() < MAC_LENGTH {
            return Err(StatusWord::WRONG_LENGTH);
        }
        let challenge = challenge.try_into().map_err(|_| StatusWord::NO_CHALLENGE)?;
        let data = self.key(slot)?.attempt(|key| command.verified_data(key, challenge))?;
        data.ok_or(StatusWord::WRONG_PROOF)
    }

    fn key(&mut self, slot: KeySlot) -> Result<&mut StoredKey, StatusWord> {
        self.keys.get_mut(&slot).ok_or(StatusWord::KEY_NOT_FOUND)
    }
}
