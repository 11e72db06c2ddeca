//! The certificates and key with which a process speaks TLS.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use jiff::Timestamp;
use rcgen::{CertificateParams, KeyPair, PKCS_ECDSA_P256_SHA256};
use tonic::transport::{self, ClientTlsConfig};
use zeroize::Zeroizing;

use crate::{Identity, Service, files, identity::Certified};

#[derive(Clone, Debug, clap::Args)]
pub struct TlsSettings {
    /// The root certificate of the scheme, in PEM
    #[arg(long, env = "WAYSIDE_TRUST_FILE", value_name = "FILE")]
    pub trust_file: PathBuf,
    /// This service's certificate and private key, in PEM
    #[arg(long, env = "WAYSIDE_IDENTITY_FILE", value_name = "FILE")]
    pub identity_file: PathBuf,
}

impl TlsSettings {
    /// Loads the files, which must hold a current identity of `service`.
    pub fn load(&self, service: Service) -> anyhow::Result<Credentials> {
        let credentials = Credentials::load(Trust::load(&self.trust_file)?, &self.identity_file)?;
        let Certified { identity, not_after, .. } = &credentials.certified;
        let file = self.identity_file.display();
        ensure!(*identity == Identity::Service(service), "{file} is for {identity}, not {service}");
        ensure!(*not_after > Timestamp::now(), "{file} expired at {not_after}: run `wayside init`");
        Ok(credentials)
    }
}

/// The root certificate: the only one that a connection trusts.
#[derive(Clone, Debug)]
pub struct Trust(transport::Certificate);

impl Trust {
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        Self::from_pem(&files::read(path)?).with_context(|| format!("in {}", path.display()))
    }

    pub fn from_pem(pem: &[u8]) -> anyhow::Result<Self> {
        x509_parser::parse_x509_certificate(&first_certificate(pem)?)
            .context("malformed certificate")?;
        Ok(Self(transport::Certificate::from_pem(pem)))
    }

    /// TLS to `service` without a client certificate.
    pub fn client(&self, service: Service) -> ClientTlsConfig {
        ClientTlsConfig::new().ca_certificate(self.0.clone()).domain_name(service.tls_name())
    }
}

#[derive(Clone)]
pub struct Credentials {
    pub trust: Trust,
    pub certified: Certified,
    /// Certificate and key share one file, so that they are replaced together.
    pem: Zeroizing<Vec<u8>>,
}

impl Credentials {
    pub fn load(trust: Trust, path: &Path) -> anyhow::Result<Self> {
        let pem = files::read(path)?;
        let certified = first_certificate(&pem)
            .and_then(|der| Certified::from_der(&der))
            .with_context(|| format!("in {}", path.display()))?;
        Ok(Self { trust, certified, pem })
    }

    /// Mutual TLS to `service`.
    pub fn client(&self, service: Service) -> ClientTlsConfig {
        self.trust.client(service).identity(self.identity())
    }

    /// Mutual TLS to a server outside the scheme, whose certificate names the host that is dialled.
    pub fn client_of(&self, other: &Trust) -> ClientTlsConfig {
        ClientTlsConfig::new().ca_certificate(other.0.clone()).identity(self.identity())
    }

    /// TLS that lets in any client.
    #[cfg(feature = "server")]
    pub(crate) fn open_server(&self) -> transport::ServerTlsConfig {
        let handshake_limit = std::time::Duration::from_secs(10);
        transport::ServerTlsConfig::new().identity(self.identity()).timeout(handshake_limit)
    }

    /// TLS that lets in only clients with a certificate of the scheme.
    #[cfg(feature = "server")]
    pub(crate) fn mutual_server(&self) -> transport::ServerTlsConfig {
        self.open_server().client_ca_root(self.trust.0.clone())
    }

    fn identity(&self) -> transport::Identity {
        transport::Identity::from_pem(&self.pem, &self.pem)
    }
}

/// A P-256 key pair. It is made where it will be used, and only its public half is sent.
pub struct IdentityKey(Zeroizing<KeyPair>);

impl IdentityKey {
    pub fn generate() -> anyhow::Result<Self> {
        Ok(Self(Zeroizing::new(KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?)))
    }

    /// Reads a key that was saved without a certificate.
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        let key = KeyPair::from_pem(&String::from_utf8_lossy(&files::read(path)?));
        Ok(Self(Zeroizing::new(key.with_context(|| format!("{} is damaged", path.display()))?)))
    }

    /// A PKCS #10 request, in DER.
    pub fn certificate_request(&self) -> anyhow::Result<Vec<u8>> {
        Ok(CertificateParams::default().serialize_request(&*self.0)?.der().to_vec())
    }

    /// Writes the file that [`Credentials::load`] reads.
    pub fn save(&self, path: &Path, certificate_pem: &str) -> anyhow::Result<()> {
        let key = Zeroizing::new(self.0.serialize_pem());
        files::write_private(path, Zeroizing::new([certificate_pem, &key].concat()).as_bytes())
    }
}

fn first_certificate(pem: &[u8]) -> anyhow::Result<Vec<u8>> {
    let blocks = pem::parse_many(pem).context("malformed PEM")?;
    let block = blocks.into_iter().find(|block| block.tag() == "CERTIFICATE");
    Ok(block.context("no certificate in PEM was found")?.into_contents())
}
