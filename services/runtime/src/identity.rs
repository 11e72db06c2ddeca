//! Who is at the other end of a connection.

use std::{fmt, str::FromStr};

use anyhow::Context;
use jiff::Timestamp;
use x509_parser::{extensions::GeneralName, parse_x509_certificate};

const URI_PREFIX: &str = "spiffe://wayside/";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Service {
    Admin,
    CertificationAuthority,
    KeyManagement,
    RegistrationAuthority,
    TollClearing,
    TrafficInformation,
}

impl Service {
    pub const ALL: [Self; 6] = [
        Self::Admin,
        Self::CertificationAuthority,
        Self::KeyManagement,
        Self::RegistrationAuthority,
        Self::TollClearing,
        Self::TrafficInformation,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Admin => "admin",
            Self::CertificationAuthority => "certification-authority",
            Self::KeyManagement => "key-management",
            Self::RegistrationAuthority => "registration-authority",
            Self::TollClearing => "toll-clearing",
            Self::TrafficInformation => "traffic-information",
        }
    }

    /// The name that clients require in the service's certificate, at whatever
    /// address they reach it.
    pub fn tls_name(self) -> String {
        format!("{self}.wayside.internal")
    }
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A name that staff give to a gateway or a key. It is safe in a URI and in a log.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Name(String);

#[derive(Debug, thiserror::Error)]
#[error("must be 1 to 63 lower-case letters, digits and hyphens")]
pub struct InvalidName;

impl Name {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Name {
    type Err = InvalidName;

    fn from_str(text: &str) -> Result<Self, InvalidName> {
        let allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
        let valid = (1..=63).contains(&text.len()) && text.bytes().all(allowed);
        valid.then(|| Self(text.to_owned())).ok_or(InvalidName)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Identity {
    Service(Service),
    Gateway(Name),
    /// In a vehicle, and so trusted with nothing but its own tag.
    Relay(Name),
}

impl Identity {
    /// The subject alternative name that carries this identity.
    pub fn uri(&self) -> String {
        format!("{URI_PREFIX}{self}")
    }

    fn from_uri(uri: &str) -> Option<Self> {
        match uri.strip_prefix(URI_PREFIX)?.split_once('/')? {
            ("service", name) => {
                Service::ALL.into_iter().find(|service| service.name() == name).map(Self::Service)
            }
            ("gateway", name) => name.parse().ok().map(Self::Gateway),
            ("relay", name) => name.parse().ok().map(Self::Relay),
            _ => None,
        }
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Service(service) => write!(f, "service/{service}"),
            Self::Gateway(name) => write!(f, "gateway/{name}"),
            Self::Relay(name) => write!(f, "relay/{name}"),
        }
    }
}

/// What a certificate says. Checking who signed it is the job of TLS.
#[derive(Clone, Debug)]
pub struct Certified {
    pub identity: Identity,
    pub serial: Vec<u8>,
    pub not_before: Timestamp,
    pub not_after: Timestamp,
}

impl Certified {
    pub fn from_der(der: &[u8]) -> anyhow::Result<Self> {
        let (_, certificate) = parse_x509_certificate(der).context("malformed certificate")?;
        let names = certificate.subject_alternative_name()?;
        let identity =
            names.iter().flat_map(|names| &names.value.general_names).find_map(|name| match name {
                GeneralName::URI(uri) => Identity::from_uri(uri),
                _ => None,
            });
        let validity = certificate.validity();
        Ok(Self {
            identity: identity.context("the certificate names no Wayside identity")?,
            serial: certificate.raw_serial().to_vec(),
            not_before: Timestamp::from_second(validity.not_before.timestamp())?,
            not_after: Timestamp::from_second(validity.not_after.timestamp())?,
        })
    }

    /// Half way through the validity, which leaves the other half for outages.
    pub fn renew_at(&self) -> Timestamp {
        self.not_before + self.not_after.duration_since(self.not_before) / 2
    }
}
