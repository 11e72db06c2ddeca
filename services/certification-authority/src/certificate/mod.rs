//! Issuing certificates: record, sign, store.

mod profile;
mod signer;
pub(crate) mod store;

use std::time::Duration;

use anyhow::Context;
use rcgen::{Issuer, PublicKeyData, SubjectPublicKeyInfo};
use sqlx::PgPool;
use wayside_runtime::{Error, Identity, Result, Service};

pub(crate) use self::profile::{Draft, requested_key};
pub use self::signer::Signer;

/// The root certificate, and the means to sign under it.
pub struct Authority<S> {
    database: PgPool,
    root: Vec<u8>,
    signer: S,
}

impl<S: Signer> Authority<S> {
    pub(crate) async fn open(database: PgPool, signer: S) -> anyhow::Result<Self> {
        let root = store::root(&database).await?;
        let root = root.context("there is no root certificate: run `wayside init`")?;
        Ok(Self { database, root, signer })
    }

    /// Opens the authority, and first makes its root certificate if there is none.
    /// `public_key` is the signer's, as a DER `SubjectPublicKeyInfo`.
    pub async fn initialise(
        database: PgPool,
        signer: S,
        public_key: &[u8],
    ) -> anyhow::Result<Self> {
        if store::root(&database).await?.is_none() {
            let (params, key) = (profile::root()?, SubjectPublicKeyInfo::from_der(public_key)?);
            let root =
                signer::sign(&signer, key.der_bytes(), |key| params.self_signed(key)).await?;
            store::insert_root(&database, &root).await?;
        }
        Self::open(database, signer).await
    }

    pub fn root_pem(&self) -> String {
        to_pem(&self.root)
    }

    /// Issues a service's certificate, in PEM, for the key in a PKCS #10 request.
    pub async fn issue_to_service(
        &self,
        service: Service,
        request: &[u8],
        lifetime: Duration,
    ) -> Result<String> {
        let draft = Draft::new(Identity::Service(service), requested_key(request)?, lifetime)?;
        store::record(&self.database, &draft).await?;
        self.sign(&draft).await
    }

    /// Signs a draft that has been recorded, and returns the certificate in PEM.
    pub(crate) async fn sign(&self, draft: &Draft) -> Result<String> {
        let root = self.root.as_slice().into();
        let der = signer::sign(&self.signer, &[], |key| {
            draft.params.signed_by(&draft.key, &Issuer::from_ca_cert_der(&root, key)?)
        })
        .await?;
        if !store::complete(&self.database, draft, &der).await? {
            return Err(Error::Denied(format!("{} was revoked meanwhile", draft.identity)));
        }
        tracing::info!(identity = %draft.identity, until = %draft.not_after, "issued a certificate");
        Ok(to_pem(&der))
    }
}

pub(crate) fn to_pem(der: &[u8]) -> String {
    let config = pem::EncodeConfig::new().set_line_ending(pem::LineEnding::LF);
    pem::encode_config(&pem::Pem::new("CERTIFICATE", der), config)
}
