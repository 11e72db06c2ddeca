//! The keys of electronic vehicle registration: those of certification and registration
//! authorities, and what a tag is given in secret.

pub(crate) mod grpc;
mod pin;

use std::collections::{BTreeSet, HashMap};

use wayside_eri::{
    Encrypted, EntityId, HashingAlgorithm, PrivateCommissioningData,
    crypto::{PrivateKey, PublicKey},
    per::Per,
};
use wayside_proto::key_management::v1::{self as wire, EriPurpose};
use wayside_runtime::{Error, Field, Identity, Result, Service};
use zeroize::Zeroizing;

use crate::key::{KeyId, KeyStore};

const MAX_SEALED: usize = 1000;
const ENCIPHERMENT: &str = "eri-encipherment";

/// The key that a request names, if it is the caller's to use.
fn key_id(caller: &Identity, wire: Option<&wire::EriKeyId>) -> Result<KeyId> {
    let wire = wire.field("key")?;
    let (owner, purpose) = match wire.purpose() {
        EriPurpose::TopLevel => (Service::CertificationAuthority, "eri-top-level"),
        EriPurpose::Intermediate => (Service::CertificationAuthority, "eri-intermediate"),
        EriPurpose::Signing => (Service::RegistrationAuthority, "eri-signing"),
        EriPurpose::Encipherment => (Service::RegistrationAuthority, ENCIPHERMENT),
        EriPurpose::Unspecified => return Err(Error::invalid("key.purpose", "is missing")),
    };
    if *caller != Identity::Service(owner) {
        return Err(Error::Denied(format!("{caller} may not use a key for {purpose}")));
    }
    let number =
        u16::try_from(wire.key_id).ok().filter(|&id| id > 0).ok_or("must be from 1 to 65535");
    Ok(KeyId::eri(wire.entity.parse().field("key.entity")?, purpose, number.field("key.key_id")?))
}

async fn private_key(keys: &KeyStore, id: &KeyId) -> Result<PrivateKey> {
    PrivateKey::from_bytes(&keys.value(id).await?).map_err(Error::internal)
}

async fn ensure(
    keys: &KeyStore,
    caller: &Identity,
    request: wire::EnsureEriKeyRequest,
) -> Result<wire::EnsureEriKeyResponse> {
    let id = key_id(caller, request.key.as_ref())?;
    let fresh = PrivateKey::generate().and_then(|key| key.expose()).map_err(Error::internal)?;
    keys.succeed(&id, &fresh).await?;
    Ok(wire::EnsureEriKeyResponse {
        public_key: private_key(keys, &id).await?.public_key().as_bytes().into(),
    })
}

async fn sign(
    keys: &KeyStore,
    caller: &Identity,
    request: wire::SignEriRequest,
) -> Result<wire::SignEriResponse> {
    let id = key_id(caller, request.key.as_ref())?;
    if request.key.is_some_and(|key| key.purpose() == EriPurpose::Encipherment) {
        return Err(Error::Denied("an encipherment key signs nothing".into()));
    }
    let hash = if request.sha1 { HashingAlgorithm::SHA1 } else { HashingAlgorithm::SHA256 };
    let signature = private_key(keys, &id).await?.sign(hash, &request.message);
    Ok(wire::SignEriResponse { signature: signature.map_err(Error::internal)?.to_vec() })
}

async fn decipher(
    keys: &KeyStore,
    request: wire::DecipherEriRequest,
) -> Result<wire::DecipherEriResponse> {
    let entity: EntityId = request.entity.parse().field("entity")?;
    if request.sealed.len() > MAX_SEALED {
        return Err(Error::invalid("sealed", format!("must be at most {MAX_SEALED}")));
    }
    let sealed = Vec::from_iter(request.sealed.iter().map(|bytes| Encrypted::from_per(bytes).ok()));
    let mut held = HashMap::new();
    for key_id in BTreeSet::from_iter(sealed.iter().flatten().map(|it| it.encipherment_key_id)) {
        match private_key(keys, &KeyId::eri(entity, ENCIPHERMENT, key_id)).await {
            Ok(key) => drop(held.insert(key_id, key)),
            Err(Error::Precondition(_)) => {}
            Err(error) => return Err(error),
        }
    }
    let open = move |it: Option<Encrypted>| {
        Some(held.get(&it.as_ref()?.encipherment_key_id)?.decipher(&it?).ok()?.to_vec())
    };
    // A full batch is a tenth of a second of arithmetic.
    let plain = tokio::task::spawn_blocking(|| {
        sealed.into_iter().map(open).map(Option::unwrap_or_default).collect()
    });
    Ok(wire::DecipherEriResponse { plain: plain.await.map_err(Error::internal)? })
}

async fn make_tag_secrets(
    keys: &KeyStore,
    request: wire::MakeTagSecretsRequest,
) -> Result<wire::MakeTagSecretsResponse> {
    let tag_key = PublicKey::try_from(request.tag_key.as_slice()).field("tag_key")?;
    let pin = match request.pin_id.as_slice() {
        [] if request.with_signature_key => None,
        id => Some(pin::ensure(keys, pin::id(id)?, &tag_key).await?),
    };
    let seal = || {
        let key = request.with_signature_key.then(PrivateKey::generate).transpose()?;
        let private_signature_key_ert = key.as_ref().map(PrivateKey::expose).transpose()?;
        let plain =
            Zeroizing::new(PrivateCommissioningData { private_signature_key_ert, pin }.to_per());
        anyhow::Ok(wire::MakeTagSecretsResponse {
            private_data: tag_key.encipher(0, &plain)?.to_per(),
            verification_key: key.map(|key| key.public_key().as_bytes().into()).unwrap_or_default(),
        })
    };
    Ok(seal()?)
}
