use std::{num::NonZeroU32, path::PathBuf, time::Duration};

use reqwest::Url;
use wayside_runtime::{
    client::Address, database::DatabaseSettings, settings::duration, tls::TlsSettings,
};

#[derive(Clone, Debug, clap::Args)]
pub struct Settings {
    #[command(flatten)]
    pub tls: TlsSettings,
    #[command(flatten)]
    pub database: DatabaseSettings,
    /// The public key that staff tokens are signed with, in PEM
    #[arg(long, env = "WAYSIDE_TOKEN_KEY_FILE", value_name = "FILE")]
    pub token_key_file: PathBuf,
    /// Where key management listens
    #[arg(long, env = "WAYSIDE_KEY_MANAGEMENT", value_name = "HOST:PORT")]
    pub key_management: Address,
    /// Where the certification authority listens
    #[arg(long, env = "WAYSIDE_CERTIFICATION_AUTHORITY", value_name = "HOST:PORT")]
    pub certification_authority: Address,
    /// Where the registration authority listens
    #[arg(long, env = "WAYSIDE_REGISTRATION_AUTHORITY", value_name = "HOST:PORT")]
    pub registration_authority: Address,
    /// Where toll clearing listens
    #[arg(long, env = "WAYSIDE_TOLL_CLEARING", value_name = "HOST:PORT")]
    pub toll_clearing: Address,
    /// Where traffic information listens, if the scheme runs it
    #[arg(long, env = "WAYSIDE_TRAFFIC_INFORMATION", value_name = "HOST:PORT")]
    pub traffic_information: Option<Address>,
    #[command(flatten)]
    pub policy: Policy,
}

#[derive(Clone, Debug, clap::Args)]
#[group(id = "admin_policy")]
pub struct Policy {
    /// Where browsers reach the console. If it is https, so are its cookies
    #[arg(long, env = "WAYSIDE_PUBLIC_URL", value_name = "URL", value_parser = web_address)]
    pub public_url: Option<Url>,
    /// The OpenID Connect provider that staff sign in with. Local accounts are off if there is one
    #[arg(long, env = "WAYSIDE_OIDC_ISSUER", value_name = "URL")]
    pub oidc_issuer: Option<String>,
    /// The console's client id there
    #[arg(long, env = "WAYSIDE_OIDC_CLIENT_ID", value_name = "ID")]
    pub oidc_client_id: Option<String>,
    /// A file with the client's secret, unless it is a public client
    #[arg(long, env = "WAYSIDE_OIDC_CLIENT_SECRET_FILE", value_name = "FILE")]
    pub oidc_client_secret_file: Option<PathBuf>,
    /// The audience of the provider's tokens for the REST API
    #[arg(
        long,
        env = "WAYSIDE_OIDC_AUDIENCE",
        value_name = "AUDIENCE",
        default_value = "wayside-admin"
    )]
    pub oidc_audience: String,
    /// The claim that names a person. Nobody must be able to change their own
    #[arg(long, env = "WAYSIDE_OIDC_NAME_CLAIM", value_name = "CLAIM", default_value = "sub")]
    pub oidc_name_claim: String,
    /// The claim that lists a person's roles, such as realm_access.roles
    #[arg(long, env = "WAYSIDE_OIDC_ROLES_CLAIM", value_name = "CLAIM", default_value = "roles")]
    pub oidc_roles_claim: String,
    /// How long a sign-in lasts
    #[arg(long, env = "WAYSIDE_SESSION_LIFETIME", value_name = "TIME", default_value = "8h", value_parser = duration)]
    pub session_lifetime: Duration,
    /// How many requests a second one person may make of this process
    #[arg(long, env = "WAYSIDE_RATE_LIMIT", value_name = "COUNT", default_value = "200")]
    pub rate_limit: NonZeroU32,
    /// How often the end of the audit trail is signed
    #[arg(long, env = "WAYSIDE_AUDIT_CHECKPOINT_INTERVAL", value_name = "TIME", default_value = "1m", value_parser = duration)]
    pub audit_checkpoint_interval: Duration,
    /// How long audit records are kept; never less than 30 days
    #[arg(long, env = "WAYSIDE_AUDIT_RETENTION", value_name = "TIME", default_value = "3650d", value_parser = duration)]
    pub audit_retention: Duration,
}

/// Tokens and cookies travel to such an address, so only loopback may do without TLS.
pub(crate) fn web_address(text: &str) -> Result<Url, &'static str> {
    let is_safe = |url: &Url| match url.scheme() {
        "http" => matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]")),
        other => other == "https",
    };
    Url::parse(text).ok().filter(is_safe).ok_or("expected an https:// URL, or http:// on loopback")
}
