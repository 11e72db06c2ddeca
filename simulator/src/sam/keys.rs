//! The commands that use and replace keys.

use wayside_etc::{
    KeySlot, TacPara, TransactionType,
    command::{Command, StatusWord},
    crypto::{Key, codes_match},
};

use super::{ObeSam, Reply};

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
        self.authenticated = None;
        let slot = KeySlot::find(self.directory, KeySlot::USAGE_AUTHENTICATION, command.p2);
        let slot = slot.filter(|_| command.p1 == 0).ok_or(StatusWord::WRONG_PARAMETERS)?;
        if command.data().len() != 8 {
            return Err(StatusWord::WRONG_LENGTH);
        }
        let challenge = challenge.try_into().map_err(|_| StatusWord::NO_CHALLENGE)?;
        let check =
            |key: &Key| codes_match(&key.credentials(challenge), command.data()).then_some(());
        let key = self.key(slot)?;
        // Access keys have no error counter, or any roadside could lock an OBU (table 5-19).
        if slot.is_access() {
            check(&key.value).ok_or(StatusWord::WRONG_PROOF)?;
        } else if key.attempt(check)?.is_none() {
            return Err(StatusWord(0x63C0 | u16::from(key.tries_left)));
        }
        self.authenticated = Some(slot);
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
        let master = self.directory.master_key();
        let ciphertext = self.verify_mac(master, command, challenge)?;
        let plain = self.key(master)?.value.decipher(ciphertext).ok_or(StatusWord::WRONG_PROOF)?;
        let (&[usage, id], value) = plain.split_first_chunk().ok_or(StatusWord::WRONG_DATA)?;
        let slot = KeySlot::find(self.directory, usage, id).ok_or(StatusWord::KEY_NOT_FOUND)?;
        if slot.is_master() != (command.p2 == 0x00) {
            return Err(StatusWord::WRONG_PARAMETERS);
        }
        *self.key(slot)? = StoredKey::new(value.try_into().map_err(|_| StatusWord::WRONG_DATA)?);
        Ok(Vec::new())
    }

    /// C.12, for free flow.
    pub(super) fn lane_transaction(&mut self, command: &Command) -> Reply {
        let slot = KeySlot::find(self.directory, KeySlot::USAGE_AUTHENTICATOR, command.p2)
            .filter(|_| TransactionType(command.p1) == TransactionType::FREE_FLOW)
            .ok_or(StatusWord::WRONG_PARAMETERS)?;
        if !self.authenticated.is_some_and(KeySlot::opens_toll_roads) {
            return Err(StatusWord::NOT_PERMITTED);
        }
        let parts = command.data().split_first_chunk::<8>();
        let (random, rest) = parts
            .filter(|(_, rest)| rest.len() == TacPara::LENGTH)
            .ok_or(StatusWord::WRONG_LENGTH)?;
        // With the type back in its place this is TacPara, and then the class.
        let covered = [&rest[..4], &[command.p1], &rest[4..]].concat();
        let authenticator = self.key(slot)?.value.authenticator(*random, &covered);
        let tac = self.key(KeySlot::TACK_DF01)?.value.tac(&covered[..TacPara::LENGTH]);
        Ok([&authenticator[..], &tac.0].concat())
    }

    /// The command's data without its MAC (A.1.4).
    pub(super) fn verify_mac<'a>(
        &mut self,
        slot: KeySlot,
        command: &'a Command,
        challenge: &[u8],
    ) -> Result<&'a [u8], StatusWord> {
        let challenge = challenge.try_into().map_err(|_| StatusWord::NO_CHALLENGE)?;
        let data = self.key(slot)?.attempt(|key| command.verified_data(key, challenge))?;
        data.ok_or(StatusWord::WRONG_PROOF)
    }

    fn key(&mut self, slot: KeySlot) -> Result<&mut StoredKey, StatusWord> {
        self.keys.get_mut(&slot).ok_or(StatusWord::KEY_NOT_FOUND)
    }
}
