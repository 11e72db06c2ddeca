//! What every process needs that speaks to ITS on-board units.

#[cfg(feature = "server")]
mod relay;

use std::collections::HashMap;

use jiff::Timestamp;
use tokio::sync::Mutex;
use wayside_proto::key_management::v1::{
    CertifyRoadsideRequest, its_key_service_client::ItsKeyServiceClient,
};
use wayside_rc004::{
    Wire,
    id::Acquirer,
    roadside,
    secure::{Identity, PrivateKey},
};

#[cfg(feature = "server")]
pub use self::relay::{Arrival, Downlinks, Relayed, accept};
use crate::{Answer, Error, Result, Service, client::Channel};

/// Half of a credential's life.
const RENEWAL_S: i64 = 12 * 3600;

/// This process's credentials, by acquirer. Their keys are never stored.
#[derive(Default)]
pub struct Keyring(Mutex<HashMap<Acquirer, Identity>>);

impl Keyring {
    /// One that is due for renewal serves on while key management is away.
    pub async fn identity(&self, key_management: Channel, acquirer: Acquirer) -> Result<Identity> {
        let held = self.0.lock().await.get(&acquirer).cloned();
        let lasting = |seconds| {
            held.clone().filter(|it| {
                it.credential.terms.expires_at_s > Timestamp::now().as_second() + seconds
            })
        };
        if let Some(fresh) = lasting(RENEWAL_S) {
            return Ok(fresh);
        }
        let identity =
            certify(key_management, acquirer).await.or_else(|error| lasting(0).ok_or(error))?;
        self.0.lock().await.insert(acquirer, identity.clone());
        Ok(identity)
    }
}

async fn certify(key_management: Channel, acquirer: Acquirer) -> Result<Identity> {
    let key = PrivateKey::generate().map_err(Error::internal)?;
    let request = CertifyRoadsideRequest {
        public_key: key.public_key().0.into(),
        acquirer: acquirer.0.into(),
    };
    let answer = ItsKeyServiceClient::new(key_management)
        .certify_roadside(request)
        .await
        .answer_of(Service::KeyManagement)?;
    Ok(Identity {
        key,
        credential: Wire::decode(&answer.credential).map_err(Error::internal)?,
        root: Wire::decode(&answer.root_key).map_err(Error::internal)?,
    })
}

impl From<roadside::Error> for Error {
    fn from(error: roadside::Error) -> Self {
        Self::Precondition(error.to_string())
    }
}

/// Text for a unit's display. Nothing is replaced by a question mark.
pub fn shift_jis(text: &str) -> Result<Vec<u8>, String> {
    use unicode_normalization::UnicodeNormalization;
    let mut bytes = Vec::new();
    for (number, character) in (1..).zip(text.nfc()) {
        // Keyboards give a wave dash where the encoding has only the full-width tilde that looks the same.
        let text = if character == '〜' { '～' } else { character }.to_string();
        match encoding_rs::SHIFT_JIS.encode(&text) {
            (encoded, _, false) => bytes.extend(&*encoded),
            _ => {
                return Err(format!(
                    "character {number} (U+{:04X}) is not in Shift_JIS",
                    u32::from(character)
                ));
            }
        }
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_encoded_whole_or_refused_at_its_character() {
        assert_eq!(shift_jis("渋滞 1〜2km"), Ok(b"\x8F\x61\x91\xD8 1\x81\x602km".into()));
        assert_eq!(shift_jis("カ\u{3099}"), shift_jis("ガ"));
        assert_eq!(shift_jis("注意🚧"), Err("character 3 (U+1F6A7) is not in Shift_JIS".into()));
    }
}
