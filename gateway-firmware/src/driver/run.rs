//! Running a driver: its packets, timers, look-ups and writes.

use std::time::Duration;

use tokio::{
    task::JoinSet,
    time::{Instant, MissedTickBehavior, interval, sleep_until},
};
use tracing::{Instrument, Span};
use wayside_dsrc::Address;
use wayside_proto::toll_clearing::v1::{AlarmKind, RadioState};
use wayside_runtime::{Tasks, tasks::CancellationToken};

use super::{Driver, Output, Surroundings};
use crate::{
    connection::{Complaints, Connection, Incoming},
    lane::Now,
    spool::Record,
};

/// A BST carries the time in seconds.
const PULSE: Duration = Duration::from_secs(1);

struct Runner<D> {
    driver: D,
    connection: Connection,
    surroundings: Surroundings,
    /// Look-ups and writes that the driver waits for.
    pending: JoinSet<(Address, bool)>,
    /// Whether a good packet has come since the connection opened.
    answering: bool,
    was_working: bool,
    complaints: Complaints,
}

pub(super) fn spawn(
    driver: impl Driver,
    span: Span,
    connection: Connection,
    surroundings: &Surroundings,
    tasks: &mut Tasks,
) {
    let runner = Runner {
        driver,
        connection,
        surroundings: surroundings.clone(),
        pending: JoinSet::new(),
        answering: false,
        was_working: false,
        complaints: Complaints::new(),
    };
    tasks.spawn("a radio driver", runner.run(tasks.stopping()).instrument(span));
}

impl<D: Driver> Runner<D> {
    /// On `stopping`, finishes with the vehicles in the zone.
    async fn run(mut self, stopping: CancellationToken) -> anyhow::Result<()> {
        let mut state = self.surroundings.state.clone();
        let (mut pulse, mut closing) = (interval(PULSE), false);
        pulse.set_missed_tick_behavior(MissedTickBehavior::Delay);
        while !(closing && self.driver.is_idle()) {
            let deadline = self.driver.deadline();
            tokio::select! {
                () = stopping.cancelled(), if !closing => {
                    closing = true;
                    self.driver.close();
                }
                _ = pulse.tick(), if !closing => self.pulse(),
                Ok(()) = state.changed(), if !closing => self.pulse(),
                Some(done) = self.pending.join_next() => {
                    let (address, answer) = done?;
                    self.with_driver(|driver, now| driver.resume(now, address, answer));
                }
                () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => {
                    self.with_driver(D::expire);
                }
                incoming = self.connection.next() => self.receive(incoming?, closing),
            }
            while let Some(output) = self.driver.poll() {
                self.carry_out(output);
            }
        }
        Ok(())
    }

    fn receive(&mut self, incoming: Incoming, closing: bool) {
        let is_news = match incoming {
            Incoming::Opened => {
                self.with_driver(|driver, now| driver.set_connected(now, true));
                true
            }
            Incoming::Closed(cause) => {
                self.answering = false;
                self.with_driver(|driver, now| driver.set_connected(now, false));
                self.surroundings.health.set_radio(&self.connection.link, RadioState::Down, cause);
                false
            }
            Incoming::Packet(packet) => {
                if let Err(error) = self.with_driver(|driver, now| driver.receive(now, packet)) {
                    self.complaints.warn(format_args!("malformed frame: {error}"));
                }
                !std::mem::replace(&mut self.answering, true)
            }
        };
        if is_news && !closing {
            self.pulse();
        }
    }

    fn pulse(&mut self) {
        let status = self.with_driver(D::pulse);
        let defect = self.driver.defect().unwrap_or_default();
        let (state, detail) = match &status {
            _ if !self.answering => return,
            Ok(()) => (RadioState::Working, defect.as_str()),
            Err(why) => (RadioState::Idle, why.as_str()),
        };
        if self.surroundings.health.set_radio(&self.connection.link, state, detail) {
            match status {
                Ok(()) => tracing::info!("{}", D::WORK),
                Err(why) if self.was_working => tracing::error!("not {}: {why}", D::WORK),
                Err(why) => tracing::info!("not {}: {why}", D::WORK),
            }
            self.was_working = state == RadioState::Working;
        }
    }

    fn carry_out(&mut self, output: Output) {
        match output {
            Output::Send(packet) => self.connection.send(packet),
            Output::Complain(complaint) => self.complaints.warn(format_args!("{complaint}")),
            Output::LookUp(address, obu) => {
                let Surroundings { deny_list, health, .. } = self.surroundings.clone();
                self.pending.spawn(async move {
                    let listed = deny_list.contains(obu).await;
                    if listed.is_err() {
                        health.judge(AlarmKind::DenyListFailing, &listed);
                    }
                    // A list that cannot be read must not close the road.
                    (address, listed.unwrap_or(false))
                });
            }
            Output::Write(waiting, record) => {
                if let Record::Event(event) = &record {
                    // Its detail may name the OBU.
                    self.complaints.warn(format_args!("{}", event.kind().as_str_name()));
                }
                let durable = self.surroundings.writer.write(record);
                if let Some(address) = waiting {
                    self.pending.spawn(async move { (address, durable.await) });
                }
            }
        }
    }

    fn with_driver<T>(&mut self, call: impl FnOnce(&mut D, Now<'_>) -> T) -> T {
        let Surroundings { time, state, .. } = &self.surroundings;
        let (clock_offset_ms, state) = (time.offset_ms(), &state.borrow());
        call(
            &mut self.driver,
            Now { instant: Instant::now(), time: time.clock.now(), clock_offset_ms, state },
        )
    }
}
