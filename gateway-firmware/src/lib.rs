//! The gateway: it runs the air transaction for its radios, makes each passage
//! durable, and uploads it. It needs the back office only to start, and once in
//! every lease.

mod back_office;
mod clock;
pub mod desk;
pub mod identity;
mod lane;
mod radio;
mod settings;
mod spool;
mod state;
mod uplink;

use std::{process::ExitCode, sync::Arc};

use clap::Parser;
use wayside_runtime::{Tasks, files, tasks::stop_signal, telemetry::LogSettings, tls::Trust};

use self::{back_office::BackOffice, lane::Terminal, spool::Spool};
pub use self::{
    clock::Clock,
    settings::{RadioSetting, Settings, Tuning},
};

/// Bridges roadside radios to the Wayside back office
#[derive(Parser)]
#[command(name = "wayside-gateway", version)]
struct Cli {
    #[command(flatten)]
    settings: Settings,
    #[command(flatten)]
    log: LogSettings,
}

pub fn main() -> ExitCode {
    wayside_runtime::run(async {
        let Cli { settings, log } = wayside_runtime::settings::parse()?;
        log.start("info")?;
        let (stop, mut tasks) = (stop_signal()?, Tasks::default());
        start(settings, Clock::System, &mut tasks).await?;
        tasks.run_until(stop).await
    })
}

/// Returns without waiting for the back office: with a stored tariff and lease,
/// tolling begins at once.
pub async fn start(settings: Settings, clock: Clock, tasks: &mut Tasks) -> anyhow::Result<()> {
    anyhow::ensure!(!settings.radios.is_empty(), "`radios` names no radio");
    let claim = files::claim_folder(&settings.data_dir)?;
    let trust = Trust::load(&settings.trust_file)?;
    let spool = Spool::open(&settings.data_dir, settings.tuning.spool_limit_mib).await?;
    let writer = spool.start_writer(claim, tasks);

    let back_office = BackOffice::start(&settings, trust, tasks)?;
    let state = state::sync::start(&settings, &spool, &back_office, tasks).await?;
    uplink::start(spool, back_office, settings.tuning.sync_interval, tasks);

    let shared = Arc::new(radio::Shared {
        clock,
        state,
        writer,
        terminal: Terminal::new(),
        response_timeout: settings.tuning.response_timeout,
    });
    for radio in settings.radios {
        tasks.spawn("a radio driver", radio::drive(radio, shared.clone(), tasks.stopping()));
    }
    Ok(())
}
