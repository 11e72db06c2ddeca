//! The key under which all others are sealed.

use std::path::Path;

use anyhow::{Context, anyhow};
use aws_lc_rs::{
    aead::{AES_256_GCM, Aad, NONCE_LEN, Nonce, RandomizedNonceKey},
    digest,
};
use wayside_runtime::files;
use zeroize::Zeroizing;

const LENGTH: usize = 32;

pub(crate) struct RootKey {
    cipher: RandomizedNonceKey,
    pub(crate) fingerprint: Vec<u8>,
}

impl RootKey {
    /// Writes a fresh key as 64 hex digits.
    pub(crate) fn create(path: &Path) -> anyhow::Result<()> {
        let text = Zeroizing::new(hex::encode(random::<LENGTH>()?));
        files::write_private(path, text.as_bytes())
    }

    pub(crate) fn load(path: &Path) -> anyhow::Result<Self> {
        let mut bytes = Zeroizing::new([0; LENGTH]);
        let text = files::read(path).context("the root key is missing")?;
        hex::decode_to_slice(text.trim_ascii(), &mut *bytes)
            .map_err(|_| anyhow!("the root key in {} must be 64 hex digits", path.display()))?;
        Self::new(&bytes)
    }

    pub(crate) fn new(bytes: &[u8; LENGTH]) -> anyhow::Result<Self> {
        let mut hash = digest::Context::new(&digest::SHA256);
        hash.update(b"wayside root key fingerprint");
        hash.update(bytes);
        Ok(Self {
            cipher: RandomizedNonceKey::new(&AES_256_GCM, bytes)?,
            fingerprint: hash.finish().as_ref().to_vec(),
        })
    }

    pub(crate) fn seal(&self, label: &str, value: &[u8]) -> anyhow::Result<Vec<u8>> {
        // With room for the tag, so that growing leaves no copy of the value behind.
        let mut buffer = Zeroizing::new(Vec::with_capacity(value.len() + AES_256_GCM.tag_len()));
        buffer.extend(value);
        let nonce = self.cipher.seal_in_place_append_tag(Aad::from(label), &mut *buffer)?;
        Ok([&nonce.as_ref()[..], &buffer].concat())
    }

    pub(crate) fn unseal(&self, label: &str, sealed: &[u8]) -> anyhow::Result<Zeroizing<Vec<u8>>> {
        let damaged = || anyhow!("the key {label} does not open: its row is damaged");
        let (nonce, ciphertext) = sealed.split_first_chunk::<NONCE_LEN>().ok_or_else(damaged)?;
        let mut buffer = Zeroizing::new(ciphertext.to_vec());
        let opened = self.cipher.open_in_place(Nonce::from(nonce), Aad::from(label), &mut buffer);
        let length = opened.map_err(|_| damaged())?.len();
        buffer.truncate(length);
        Ok(buffer)
    }
}

pub(crate) fn random<const N: usize>() -> anyhow::Result<Zeroizing<[u8; N]>> {
    let mut bytes = Zeroizing::new([0; N]);
    aws_lc_rs::rand::fill(&mut *bytes)?;
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn key_opens_only_under_its_root_and_label() {
        let root = RootKey::new(&[1; LENGTH]).unwrap();
        let sealed = root.seal("issuer/A TACK_DF01 1", b"value").unwrap();
        assert_eq!(*root.unseal("issuer/A TACK_DF01 1", &sealed).unwrap(), b"value");
        assert!(root.unseal("issuer/A LTK_DF01 1", &sealed).is_err());
        assert!(root.unseal("issuer/A TACK_DF01 1", &sealed[..5]).is_err());
        assert!(
            RootKey::new(&[2; LENGTH]).unwrap().unseal("issuer/A TACK_DF01 1", &sealed).is_err()
        );
    }
}
