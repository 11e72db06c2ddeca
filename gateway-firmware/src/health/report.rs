//! Telling clearing how the gateway is, and learning from the answer how wrong its clock is.

use std::{path::PathBuf, sync::Arc, time::Duration};

use anyhow::ensure;
use nix::sys::statvfs::statvfs;
use tokio::{
    sync::watch,
    time::{Instant, sleep},
};
use wayside_proto::{
    time,
    toll_clearing::v1::{AlarmKind, HealthReport, ReportHealthRequest},
};
use wayside_runtime::{Answer, Next, Service, Tasks};

use super::Health;
use crate::{
    Settings, back_office::BackOffice, clock::Timekeeper, driver::Surroundings, spool::Spool,
    state::RoadsideState,
};

/// However fast a radio flaps.
const LEAST_INTERVAL: Duration = Duration::from_millis(250);
const LOW_DISK_MIB: u128 = 64;
const HIGH_SPOOL_PERCENT: u64 = 80;

struct Reporter {
    folder: PathBuf,
    interval: Duration,
    spool: Spool,
    back_office: BackOffice,
    time: Timekeeper,
    state: watch::Receiver<RoadsideState>,
    health: Health,
}

pub(crate) fn start(
    settings: &Settings,
    spool: Spool,
    back_office: BackOffice,
    Surroundings { time, state, health, .. }: &Surroundings,
    tasks: &mut Tasks,
) {
    let reporter = Arc::new(Reporter {
        folder: settings.data_dir.clone(),
        interval: settings.tuning.sync_interval,
        spool,
        back_office,
        time: time.clone(),
        state: state.clone(),
        health: health.clone(),
    });
    tasks.repeat("reporting health", Some(health.changed.clone()), move || {
        reporter.clone().report()
    });
}

impl Reporter {
    async fn report(self: Arc<Self>) -> anyhow::Result<Next> {
        self.health.judge(AlarmKind::DiskLow, &self.check_room().await);
        let mut clearing = self.back_office.clearing().await?;
        let spool = self.spool.describe().await?;
        let report = {
            let state = self.state.borrow();
            let radios = self.health.lock().radios.clone();
            HealthReport {
                sent_at: Some(time::to_wire(self.time.clock.now())),
                software_version: env!("CARGO_PKG_VERSION").into(),
                spool: Some(spool),
                tariff_revision: state.tariff_revision,
                deny_list_version: state.deny_list_version,
                keys_version: state.lease.as_ref().map_or(0, |lease| lease.version),
                lease_expires_at: state.lease.as_ref().map(|lease| time::to_wire(lease.expires_at)),
                radios,
                alarms: self.health.alarms(),
            }
        };
        let asked_at = Instant::now();
        let answer = clearing.report_health(ReportHealthRequest { report: Some(report) }).await;
        self.time.compare(
            time::from_wire(answer.answer_of(Service::TollClearing)?.received_at)?,
            asked_at,
        );
        sleep(LEAST_INTERVAL).await;
        Ok(Next::After(self.interval.saturating_sub(LEAST_INTERVAL)))
    }

    async fn check_room(&self) -> anyhow::Result<()> {
        let disk = statvfs(&self.folder)?;
        let free_mib =
            (u128::from(disk.blocks_available()) * u128::from(disk.fragment_size())) >> 20;
        ensure!(free_mib >= LOW_DISK_MIB, "the disk has {free_mib} MiB free");
        let percent = self.spool.percent_full().await?;
        ensure!(percent < HIGH_SPOOL_PERCENT, "the spool is {percent}% full");
        Ok(())
    }
}
