//! Logs, on standard error.

use std::io::{IsTerminal, stderr};

use anyhow::Context;
use tracing_subscriber::EnvFilter;

#[derive(Clone, Debug, clap::Args)]
pub struct LogSettings {
    /// Which events to log, such as `warn` or `info,wayside_gateway=debug`
    #[arg(long, env = "WAYSIDE_LOG", value_name = "FILTER")]
    pub log: Option<String>,
    /// How to write each event
    #[arg(long, env = "WAYSIDE_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    pub log_format: LogFormat,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

impl LogSettings {
    /// Starts logging, at `default_level` unless a filter is set.
    pub fn start(&self, default_level: &str) -> anyhow::Result<()> {
        // At its usual levels sqlx reports every notice and quotes slow statements.
        let filter = format!("sqlx=error,{}", self.log.as_deref().unwrap_or(default_level));
        let filter = EnvFilter::try_new(filter).context("the setting `log` is malformed")?;
        let builder = tracing_subscriber::fmt().with_env_filter(filter).with_writer(stderr);
        match self.log_format {
            LogFormat::Text => {
                builder.with_target(false).with_ansi(stderr().is_terminal()).try_init()
            }
            LogFormat::Json => builder.json().try_init(),
        }
        .map_err(anyhow::Error::from_boxed)
    }
}
