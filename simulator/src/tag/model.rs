//! What a tag can do, as it leaves the factory (5.2.6, 6.2.17).

use wayside_eri::{
    Count, ErtCapabilities, Flags, HashingAlgorithm, PublicKeyAlgorithm, SecretKeyAlgorithm,
    crypto::hashes, transaction::Code,
};

/// The main variants of figure 4.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    IdOnly,
    ReadOnly,
    ReadWrite,
    Authentication,
    Confidentiality,
    Both,
}

impl Level {
    pub const ALL: [Self; 6] = [
        Self::IdOnly,
        Self::ReadOnly,
        Self::ReadWrite,
        Self::Authentication,
        Self::Confidentiality,
        Self::Both,
    ];

    pub(super) fn is_writable(self) -> bool {
        !matches!(self, Self::IdOnly | Self::ReadOnly)
    }

    pub(super) fn authenticates(self) -> bool {
        matches!(self, Self::Authentication | Self::Both)
    }

    pub(super) fn enciphers(self) -> bool {
        matches!(self, Self::Confidentiality | Self::Both)
    }

    /// A tag that only signs must still be sent its signature key in secret.
    pub(super) fn deciphers(self) -> bool {
        self.authenticates() || self.enciphers()
    }
}

/// A level, and the limits that make its subvariants.
#[derive(Clone, Debug)]
pub struct Model {
    pub level: Level,
    /// Best first.
    pub hashes: Vec<HashingAlgorithm>,
    /// How many records each history keeps. One is no history.
    pub records: Count,
    pub max_argument_octets: u32,
    pub max_string_octets: Count,
    pub list_entries: u32,
    pub authorities: u32,
    pub service_providers: u32,
    /// Wrong PINs in a row after which the holder is locked out until the next
    /// commissioning. The standard has no such limit.
    pub pin_tries: u8,
}

impl Model {
    pub fn new(level: Level) -> Self {
        let count = |value| Count::new(value).unwrap_or(Count::FIRST);
        Self {
            level,
            hashes: hashes(true).to_vec(),
            records: count(if level.is_writable() { 8 } else { 1 }),
            max_argument_octets: 2048,
            max_string_octets: count(256),
            list_entries: 12,
            authorities: 8,
            service_providers: 8,
            pin_tries: 5,
        }
    }

    pub(super) fn supports(&self, code: Code) -> bool {
        let level = self.level;
        match code.0 {
            1 | 3 => true,
            15 => level != Level::IdOnly,
            4 | 6..=10 => level.is_writable(),
            2 | 5 | 11..=14 => level.enciphers(),
            _ => false,
        }
    }

    pub(super) fn capabilities(&self) -> ErtCapabilities {
        let level = self.level;
        let curve = |has: bool| has.then(|| vec![PublicKeyAlgorithm::ELLIPTIC_CURVE]);
        let entries = |limit: u32| if level.enciphers() { limit.min(self.list_entries) } else { 0 };
        let mut it = ErtCapabilities::least();
        it.supported_transactions =
            Code::ALL.into_iter().filter(|&code| self.supports(code)).collect();
        it.hashing_algorithms = level.authenticates().then(|| self.hashes.clone());
        it.signing_algorithms = curve(level.authenticates());
        it.signature_verification_algorithms = curve(level.authenticates());
        it.secret_key_encryption_algorithms =
            level.deciphers().then(|| vec![SecretKeyAlgorithm::AES]);
        it.public_key_encryption_algorithms = curve(level.enciphers());
        it.public_key_decryption_algorithms = curve(level.deciphers());
        it.max_bits_public_keys = if level.deciphers() { 264 } else { 0 };
        it.max_octets_pin = if level.enciphers() { 4 } else { 0 };
        it.max_octets_set_argument = self.max_argument_octets;
        (it.max_number_set_arguments, it.max_number_com_arguments) = (self.records, self.records);
        it.max_size_access_control_list = entries(self.list_entries);
        it.max_number_authorities = entries(self.authorities);
        it.max_number_add_serv_providers = entries(self.service_providers);
        it.ert_security_indication_support = self.sensed_flags();
        (it.max_integer, it.max_string_size) = (Count::LAST, self.max_string_octets);
        it
    }

    pub(super) fn sensed_flags(&self) -> Flags {
        if self.level.is_writable() { Flags::NAMED } else { Flags::NONE }
    }
}
