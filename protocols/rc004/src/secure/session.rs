//! Sealed messages: a counter of four octets, and then AES-256-GCM over the command, bound to its port.

use aws_lc_rs::{
    aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey},
    hkdf::{HKDF_SHA256, Salt},
};

use super::Failure;
use crate::{Port, Wire};

/// A key and a counter for each direction, so that no nonce is used twice.
pub struct Session {
    sending: LessSafeKey,
    receiving: LessSafeKey,
    sent: u32,
    received: u32,
}

impl Session {
    pub(super) fn new(secret: &[u8], transcript: &[u8], is_unit: bool) -> Result<Self, Failure> {
        let material = Salt::new(HKDF_SHA256, transcript).extract(secret);
        let key = |of_unit| {
            let label: &[u8] = if of_unit {
                b"wayside rc004 1 from the unit"
            } else {
                b"wayside rc004 1 from the roadside"
            };
            Ok::<_, Failure>(LessSafeKey::new(UnboundKey::from(
                material.expand(&[label], &AES_256_GCM)?,
            )))
        };
        Ok(Self { sending: key(is_unit)?, receiving: key(!is_unit)?, sent: 0, received: 0 })
    }

    pub fn seal(&mut self, port: Port, plain: &[u8]) -> Result<Vec<u8>, Failure> {
        self.sent = self.sent.checked_add(1).ok_or(Failure::Replayed)?;
        let mut sealed = plain.to_vec();
        self.sending.seal_in_place_append_tag(
            nonce(self.sent),
            Aad::from(port.0.to_be_bytes()),
            &mut sealed,
        )?;
        Ok([&self.sent.to_be_bytes(), sealed.as_slice()].concat())
    }

    /// A message may have been lost, but none is taken twice or out of order.
    pub fn open(&mut self, port: Port, mut sealed: &[u8]) -> Result<Vec<u8>, Failure> {
        let counter = Some(u32::read(&mut sealed)?)
            .filter(|&it| it > self.received)
            .ok_or(Failure::Replayed)?;
        let mut plain = sealed.to_vec();
        let opened = self.receiving.open_in_place(
            nonce(counter),
            Aad::from(port.0.to_be_bytes()),
            &mut plain,
        );
        let length = opened.map_err(|_| Failure::Forged)?.len();
        plain.truncate(length);
        self.received = counter;
        Ok(plain)
    }
}

fn nonce(counter: u32) -> Nonce {
    let mut nonce = [0; 12];
    nonce[8..].copy_from_slice(&counter.to_be_bytes());
    Nonce::assume_unique_for_key(nonce)
}
