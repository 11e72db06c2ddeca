//! Signing with a key that lives elsewhere.

use std::cell::RefCell;

use rcgen::{Certificate, PKCS_ECDSA_P256_SHA256, PublicKeyData, SignatureAlgorithm, SigningKey};
use wayside_proto::key_management::v1::{
    SignCertificateRequest, key_management_service_client::KeyManagementServiceClient,
};
use wayside_runtime::{Answer, Error, Result, Service, client::Channel};

/// Whoever holds the root's key.
pub trait Signer: Sync {
    /// An ECDSA P-256 signature over SHA-256, in DER.
    fn sign(&self, to_be_signed: Vec<u8>) -> impl Future<Output = Result<Vec<u8>>> + Send;
}

impl Signer for KeyManagementServiceClient<Channel> {
    async fn sign(&self, to_be_signed: Vec<u8>) -> Result<Vec<u8>> {
        let answer = self.clone().sign_certificate(SignCertificateRequest { to_be_signed }).await;
        Ok(answer.answer_of(Service::KeyManagement)?.signature)
    }
}

/// Returns the certificate that `build` makes, in DER. rcgen cannot wait for a
/// signature, so `build` runs twice: to learn what is to be signed, and to attach
/// the signature. `public_point` is needed only for a self-signed certificate.
pub(super) async fn sign(
    signer: &impl Signer,
    public_point: &[u8],
    build: impl Fn(&StandIn<'_>) -> Result<Certificate, rcgen::Error>,
) -> Result<Vec<u8>> {
    let run = |signature: &[u8]| -> Result<_> {
        let key = StandIn { public_point, signature, message: RefCell::default() };
        let certificate = build(&key).map_err(Error::internal)?;
        Ok((key.message.into_inner(), certificate))
    };
    let (message, _) = run(&[])?;
    let (signed, certificate) = run(&signer.sign(message.clone()).await?)?;
    if signed != message {
        return Err(anyhow::anyhow!("the certificate changed while it was being signed").into());
    }
    Ok(certificate.der().to_vec())
}

pub(super) struct StandIn<'a> {
    public_point: &'a [u8],
    signature: &'a [u8],
    message: RefCell<Vec<u8>>,
}

impl PublicKeyData for StandIn<'_> {
    fn der_bytes(&self) -> &[u8] {
        self.public_point
    }

    fn algorithm(&self) -> &'static SignatureAlgorithm {
        &PKCS_ECDSA_P256_SHA256
    }
}

impl SigningKey for StandIn<'_> {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rcgen::Error> {
        self.message.replace(message.to_vec());
        Ok(self.signature.to_vec())
    }
}
