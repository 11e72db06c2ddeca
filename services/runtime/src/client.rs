//! Connections to a service.

use std::{fmt, net::SocketAddr, str::FromStr, time::Duration};

use anyhow::Context;
use http::uri::Authority;
pub use tonic::transport::Channel;
use tonic::transport::{ClientTlsConfig, Endpoint};

use crate::{Field, Service, tls::Credentials, tls::Trust};

/// The longest that a call waits for the start of its answer.
pub const DEADLINE: Duration = Duration::from_secs(30);
const CONNECT_LIMIT: Duration = Duration::from_secs(5);
/// A peer that ignores a ping for as long again is taken for dead.
pub(crate) const PING_INTERVAL: Duration = Duration::from_secs(10);

/// `HOST:PORT`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address(String);

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.parse::<Authority>() {
            Ok(it) if it.port().is_some() && !it.host().is_empty() && !text.contains('@') => {
                Ok(Self(text.to_owned()))
            }
            _ => Err("expected HOST:PORT"),
        }
    }
}

impl From<SocketAddr> for Address {
    fn from(address: SocketAddr) -> Self {
        Self(address.to_string())
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// A channel to `service` over mutual TLS. It connects on first use, and again
/// after a failure. A peer that cannot be reached now is named in the log.
pub fn connect(
    service: Service,
    address: &Address,
    credentials: &Credentials,
) -> anyhow::Result<Channel> {
    let endpoint = endpoint(address, credentials.client(service))?;
    let (probe, address) = (endpoint.clone(), address.clone());
    tokio::spawn(async move {
        if let Err(error) = probe.connect().await {
            let cause = crate::error::root_cause(&error);
            tracing::warn!("cannot reach {service} at {address} yet: {cause}");
        }
    });
    Ok(endpoint.connect_lazy())
}

pub fn endpoint(address: &Address, tls: ClientTlsConfig) -> anyhow::Result<Endpoint> {
    Ok(Endpoint::from_shared(format!("https://{address}"))?
        .tls_config(tls.timeout(CONNECT_LIMIT))
        .context("the certificate or private key is unusable")?
        .connect_timeout(CONNECT_LIMIT)
        .timeout(DEADLINE)
        .http2_keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_INTERVAL))
}

/// To another scheme's open port, trusting only its root. It connects on first use.
pub fn partner(service: Service, address: &str, trust_pem: &str) -> anyhow::Result<Channel> {
    let tls = Trust::from_pem(trust_pem.as_bytes())?.client(service);
    Ok(endpoint(&address.parse().map_err(anyhow::Error::msg)?, tls)?.connect_lazy())
}

/// Requires both of a partner's `address` and `trust_pem`, or neither.
pub fn check_partner(address: &str, trust_pem: &str) -> crate::Result<()> {
    if address.is_empty() && trust_pem.is_empty() {
        return Ok(());
    }
    address.parse::<Address>().field("address")?;
    let is_pem = !trust_pem.contains('\0') && Trust::from_pem(trust_pem.as_bytes()).is_ok();
    is_pem.then_some(()).ok_or("must be their root certificate, in PEM").field("trust_pem")
}
