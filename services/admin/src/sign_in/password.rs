//! Passwords of local accounts: Argon2id with the library's defaults (19 MiB, two passes).

use argon2::{Argon2, PasswordHasher, PasswordVerifier, password_hash::phc::PasswordHash};
use unicode_normalization::UnicodeNormalization;

use super::Door;
use crate::problem::{Problem, Result};

pub(super) const LENGTHS: std::ops::RangeInclusive<usize> = 12..=200;
/// Without those that are mistaken for each other.
const ALPHABET: &[u8] = b"abcdefghjkmnpqrstuvwxyz23456789";

/// Four groups of four, which is 79 bits.
pub(super) fn generate() -> String {
    let group = || {
        String::from_iter(
            (0..4).map(|_| char::from(ALPHABET[rand::random_range(0..ALPHABET.len())])),
        )
    };
    [group(), group(), group(), group()].join("-")
}

impl Door {
    pub(super) async fn hash(&self, password: &str) -> Result<String> {
        let hash = self.with(password, |bytes| {
            Argon2::default().hash_password(bytes).map(|it| it.to_string())
        });
        hash.await?.map_err(Problem::internal)
    }

    /// It takes as long without a hash, so that the time does not tell which accounts exist.
    pub(super) async fn verify(&self, password: &str, hash: Option<String>) -> Result<bool> {
        let Some(hash) = hash else { return self.hash(password).await.map(|_| false) };
        self.with(password, move |bytes| {
            PasswordHash::new(&hash)
                .is_ok_and(|it| Argon2::default().verify_password(bytes, &it).is_ok())
        })
        .await
    }

    async fn with<T: Send + 'static>(
        &self,
        password: &str,
        work: impl FnOnce(&[u8]) -> T + Send + 'static,
    ) -> Result<T> {
        // Keyboards differ in how they compose a character.
        let password = String::from_iter(password.nfkc());
        let turn = self.hashing.clone().acquire_owned().await.map_err(Problem::internal)?;
        let (outcome, _turn) =
            tokio::task::spawn_blocking(move || (work(password.as_bytes()), turn))
                .await
                .map_err(Problem::internal)?;
        Ok(outcome)
    }
}
