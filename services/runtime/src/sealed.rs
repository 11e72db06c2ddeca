//! Sealing to a public key by HPKE (RFC 9180): base mode, DHKEM(P-256),
//! HKDF-SHA256 and AES-256-GCM.

use anyhow::{Context, anyhow};
use rustls::crypto::{
    aws_lc_rs::hpke::DH_KEM_P256_HKDF_SHA256_AES_256 as SUITE,
    hpke::{EncapsulatedSecret, Hpke, HpkePrivateKey, HpkePublicKey},
};
use zeroize::Zeroizing;

const PUBLIC_KEY_LENGTH: usize = 65;

pub struct Sealed {
    pub encapsulated_key: Vec<u8>,
    pub ciphertext: Vec<u8>,
}

/// What a message is for and whom. It opens only under the same binding.
#[derive(Clone, Copy)]
pub struct Binding<'a> {
    pub info: &'a [u8],
    pub associated_data: &'a [u8],
}

#[derive(Debug, thiserror::Error)]
#[error("must be an uncompressed P-256 point")]
pub struct InvalidRecipient;

pub fn seal(
    recipient: &[u8],
    binding: Binding<'_>,
    plain: &[u8],
) -> Result<Sealed, InvalidRecipient> {
    let recipient = HpkePublicKey(recipient.to_vec());
    let sealed = SUITE.seal(binding.info, binding.associated_data, plain, &recipient);
    let (EncapsulatedSecret(encapsulated_key), ciphertext) =
        sealed.map_err(|_| InvalidRecipient)?;
    Ok(Sealed { encapsulated_key, ciphertext })
}

/// A key pair to which messages can be sealed.
pub struct Recipient {
    public: Vec<u8>,
    private: HpkePrivateKey,
}

impl Recipient {
    pub fn generate() -> anyhow::Result<Self> {
        let (HpkePublicKey(public), private) = SUITE.generate_key_pair()?;
        Ok(Self { public, private })
    }

    pub fn public_key(&self) -> &[u8] {
        &self.public
    }

    /// The public point, then the private scalar.
    pub fn to_bytes(&self) -> Zeroizing<Vec<u8>> {
        Zeroizing::new([&self.public, self.private.secret_bytes()].concat())
    }

    pub fn from_bytes(bytes: &[u8]) -> anyhow::Result<Self> {
        let parts =
            bytes.split_at_checked(PUBLIC_KEY_LENGTH).filter(|(_, scalar)| scalar.len() == 32);
        let (public, private) = parts.context("not a P-256 key pair")?;
        Ok(Self { public: public.to_vec(), private: private.to_vec().into() })
    }

    pub fn open(
        &self,
        sealed: &Sealed,
        binding: Binding<'_>,
    ) -> anyhow::Result<Zeroizing<Vec<u8>>> {
        let key = EncapsulatedSecret(sealed.encapsulated_key.clone());
        SUITE
            .open(&key, binding.info, binding.associated_data, &sealed.ciphertext, &self.private)
            .map(Zeroizing::new)
            .map_err(|_| anyhow!("it is damaged, or was sealed for another key or name"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn message_opens_only_for_its_key_and_binding() {
        let binding = |associated_data| Binding { info: b"test", associated_data };
        let recipient = Recipient::generate().unwrap();
        let sealed = seal(recipient.public_key(), binding(b"north"), b"secret").unwrap();
        let reloaded = Recipient::from_bytes(&recipient.to_bytes()).unwrap();
        assert_eq!(*reloaded.open(&sealed, binding(b"north")).unwrap(), b"secret");
        assert!(reloaded.open(&sealed, binding(b"south")).is_err());
        assert!(Recipient::generate().unwrap().open(&sealed, binding(b"north")).is_err());
        assert!(seal(&[4; 65], binding(b"north"), b"secret").is_err());
    }
}
