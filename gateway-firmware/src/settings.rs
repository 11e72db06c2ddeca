use std::{path::PathBuf, str::FromStr, time::Duration};

use wayside_runtime::{client::Address, settings::duration};

use crate::identity::Token;

#[derive(Clone, Debug, clap::Args)]
pub struct Settings {
    /// Where the gateway keeps its keys and its spool
    #[arg(long, env = "WAYSIDE_DATA_DIR", value_name = "DIR")]
    pub data_dir: PathBuf,
    /// The radios to drive, and the site that each covers
    #[arg(
        long,
        env = "WAYSIDE_RADIOS",
        value_name = "SITE=HOST:PORT",
        value_delimiter = ',',
        required = true
    )]
    pub radios: Vec<RadioSetting>,
    /// The root certificate of the scheme, in PEM
    #[arg(long, env = "WAYSIDE_TRUST_FILE", value_name = "FILE")]
    pub trust_file: PathBuf,
    /// The one-time token from `wayside gateways add`; ignored once it is spent
    #[arg(long, env = "WAYSIDE_ENROLMENT_TOKEN", value_name = "TOKEN", hide_env_values = true)]
    pub enrolment_token: Option<Token>,
    /// Where the certification authority listens for enrolments
    #[arg(long, env = "WAYSIDE_ENROLMENT", value_name = "HOST:PORT")]
    pub enrolment: Address,
    /// Where the certification authority listens
    #[arg(long, env = "WAYSIDE_CERTIFICATION_AUTHORITY", value_name = "HOST:PORT")]
    pub certification_authority: Address,
    /// Where key management listens
    #[arg(long, env = "WAYSIDE_KEY_MANAGEMENT", value_name = "HOST:PORT")]
    pub key_management: Address,
    /// Where toll clearing listens
    #[arg(long, env = "WAYSIDE_TOLL_CLEARING", value_name = "HOST:PORT")]
    pub toll_clearing: Address,
    #[command(flatten)]
    pub tuning: Tuning,
}

#[derive(Clone, Debug, clap::Args)]
pub struct Tuning {
    /// How often to fetch the tariff and renew the lease of keys
    #[arg(long, env = "WAYSIDE_SYNC_INTERVAL", value_name = "TIME", default_value = "30s", value_parser = duration)]
    pub sync_interval: Duration,
    /// How long to wait for an OBU's answer; a command is sent three times
    #[arg(long, env = "WAYSIDE_RESPONSE_TIMEOUT", value_name = "TIME", default_value = "60ms", value_parser = duration)]
    pub response_timeout: Duration,
    /// The size at which the spool is full and drivers are signalled an error
    #[arg(long, env = "WAYSIDE_SPOOL_LIMIT_MIB", value_name = "MIB", default_value_t = 1024,
          value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub spool_limit_mib: u32,
}

#[derive(Clone, Debug)]
pub struct RadioSetting {
    /// In upper case, as clearing keeps it.
    pub site: String,
    pub address: Address,
}

impl FromStr for RadioSetting {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parts = text.split_once('=').filter(|(site, _)| !site.trim().is_empty());
        let (site, address) = parts.ok_or("expected SITE=HOST:PORT")?;
        Ok(Self { site: site.trim().to_ascii_uppercase(), address: address.trim().parse()? })
    }
}
