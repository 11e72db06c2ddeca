//! What a tag can do (6.2.17).

use rasn::prelude::*;
use serde::Serialize;

use crate::{
    Count, Flags, HashingAlgorithm, PublicKeyAlgorithm, SecretKeyAlgorithm,
    transaction::{Code, GetEriData, SetEriData, Transaction},
};

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
#[non_exhaustive]
pub struct ErtCapabilities {
    pub supported_transactions: SequenceOf<Code>,
    pub hashing_algorithms: Option<SequenceOf<HashingAlgorithm>>,
    pub signing_algorithms: Option<SequenceOf<PublicKeyAlgorithm>>,
    pub signature_verification_algorithms: Option<SequenceOf<PublicKeyAlgorithm>>,
    pub secret_key_encryption_algorithms: Option<SequenceOf<SecretKeyAlgorithm>>,
    pub public_key_encryption_algorithms: Option<SequenceOf<PublicKeyAlgorithm>>,
    pub public_key_decryption_algorithms: Option<SequenceOf<PublicKeyAlgorithm>>,
    pub max_bits_public_keys: u32,
    pub max_octets_pin: u32,
    pub max_octets_set_argument: u32,
    pub max_number_set_arguments: Count,
    pub max_number_com_arguments: Count,
    pub max_size_access_control_list: u32,
    pub max_number_authorities: u32,
    pub max_number_add_serv_providers: u32,
    pub ert_security_indication_support: Flags,
    pub max_integer: Count,
    pub max_string_size: Count,
}

impl ErtCapabilities {
    /// All that may be assumed of a tag that does not say (table 3).
    pub fn least() -> Self {
        Self {
            supported_transactions: vec![GetEriData::CODE, SetEriData::CODE],
            hashing_algorithms: None,
            signing_algorithms: None,
            signature_verification_algorithms: None,
            secret_key_encryption_algorithms: None,
            public_key_encryption_algorithms: None,
            public_key_decryption_algorithms: None,
            max_bits_public_keys: 0,
            max_octets_pin: 0,
            max_octets_set_argument: 0,
            max_number_set_arguments: Count::FIRST,
            max_number_com_arguments: Count::FIRST,
            max_size_access_control_list: 0,
            max_number_authorities: 0,
            max_number_add_serv_providers: 0,
            ert_security_indication_support: Flags::NONE,
            max_integer: Count::LAST,
            max_string_size: Count::FIRST,
        }
    }

    pub fn supports<T: Transaction>(&self) -> bool {
        self.supported_transactions.contains(&T::CODE)
    }

    pub fn hashes(&self) -> &[HashingAlgorithm] {
        self.hashing_algorithms.as_deref().unwrap_or_default()
    }

    pub fn signs(&self) -> bool {
        self.has_curve(self.signing_algorithms.as_deref())
    }

    pub fn verifies(&self) -> bool {
        self.has_curve(self.signature_verification_algorithms.as_deref())
    }

    pub fn enciphers(&self) -> bool {
        self.has_curve(self.public_key_encryption_algorithms.as_deref())
            && self
                .secret_key_encryption_algorithms
                .iter()
                .flatten()
                .any(|&it| it == SecretKeyAlgorithm::AES)
    }

    pub fn deciphers(&self) -> bool {
        self.has_curve(self.public_key_decryption_algorithms.as_deref())
    }

    /// With room for P-256.
    fn has_curve(&self, algorithms: Option<&[PublicKeyAlgorithm]>) -> bool {
        algorithms.unwrap_or_default().contains(&PublicKeyAlgorithm::ELLIPTIC_CURVE)
            && self.max_bits_public_keys >= 256
    }
}
