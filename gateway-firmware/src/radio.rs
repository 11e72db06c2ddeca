//! Drives one radio over the radio link (`docs/radio-link.md`).

use std::{sync::Arc, time::Duration};

use anyhow::{Context, bail};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    sync::watch,
    task::JoinSet,
    time::{Instant, MissedTickBehavior, interval, sleep_until, timeout},
};
use tracing::Instrument;
use wayside_dsrc::{
    Address,
    link::{Decoder, Message},
};
use wayside_runtime::tasks::{CancellationToken, Retry};

use crate::{
    Clock, RadioSetting,
    lane::{Lane, Now, Output, Terminal},
    spool::Writer,
    state::{Closed, RoadsideState},
};

/// The BST carries the time in seconds, and the radio's answer shows that it lives.
const BEACON_INTERVAL: Duration = Duration::from_secs(1);
const SILENCE_LIMIT: Duration = Duration::from_secs(5);
/// So that a noisy radio cannot fill the disk with log.
const COMPLAINTS_PER_INTERVAL: u32 = 10;

/// What all of a gateway's radios have in common.
pub(crate) struct Shared {
    pub(crate) clock: Clock,
    pub(crate) state: watch::Receiver<RoadsideState>,
    pub(crate) writer: Writer,
    pub(crate) terminal: Terminal,
    pub(crate) response_timeout: Duration,
}

/// Connects, and connects again, until `stopping`.
pub(crate) async fn drive(
    radio: RadioSetting,
    shared: Arc<Shared>,
    stopping: CancellationToken,
) -> anyhow::Result<()> {
    let span = tracing::warn_span!("radio", site = radio.site);
    let mut retry = Retry::new(format!("the link to {}", radio.address));
    let reconnect = async {
        while let Some(connection) =
            stopping.run_until_cancelled(Link::connect(&radio, &shared)).await
        {
            let ended = match connection {
                Ok(link) => link.run(&stopping, &mut retry).await,
                Err(error) => Err(error),
            };
            if let Err(error) = ended {
                stopping.run_until_cancelled(retry.failed(format!("{error:#}"))).await;
            }
        }
    };
    reconnect.instrument(span).await;
    Ok(())
}

struct Link<'a> {
    shared: &'a Shared,
    stream: TcpStream,
    lane: Lane,
    storing: JoinSet<(Address, bool)>,
    /// What the log last said of the site: `Ok` for tolling.
    reported: Option<Result<(), Closed>>,
    complaints: u32,
}

impl<'a> Link<'a> {
    async fn connect(radio: &RadioSetting, shared: &'a Shared) -> anyhow::Result<Self> {
        let stream =
            timeout(SILENCE_LIMIT, TcpStream::connect(radio.address.to_string())).await??;
        stream.set_nodelay(true)?;
        let lane = Lane::new(radio.site.clone(), shared.terminal.clone(), shared.response_timeout);
        Ok(Self { shared, stream, lane, storing: JoinSet::new(), reported: None, complaints: 0 })
    }

    /// On `stopping`, silences the beacon and finishes with the vehicles in the zone.
    async fn run(mut self, stopping: &CancellationToken, retry: &mut Retry) -> anyhow::Result<()> {
        let (mut decoder, mut buffer) = (Decoder::default(), [0; 2048]);
        let mut state = self.shared.state.clone();
        let mut beacon_due = interval(BEACON_INTERVAL);
        beacon_due.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut last_heard, mut closing) = (Instant::now(), false);
        while !(closing && self.lane.is_idle()) {
            let silent_at = last_heard + SILENCE_LIMIT;
            tokio::select! {
                () = stopping.cancelled(), if !closing => {
                    closing = true;
                    self.lane.close();
                    self.send(Message::Beacon(Vec::new())).await?;
                }
                _ = beacon_due.tick(), if !closing => {
                    self.complaints = 0;
                    self.refresh_beacon().await?;
                }
                Ok(()) = state.changed(), if !closing => self.refresh_beacon().await?,
                Some(stored) = self.storing.join_next() => {
                    let (address, durable) = stored?;
                    self.with_lane(|lane, now| lane.stored(now, address, durable));
                }
                () = sleep_until(self.lane.deadline().map_or(silent_at, |due| due.min(silent_at))) => {
                    if silent_at <= Instant::now() {
                        bail!("the radio has been silent for {SILENCE_LIMIT:?}");
                    }
                    self.with_lane(Lane::expire);
                }
                read = self.stream.read(&mut buffer) => match read? {
                    0 => bail!("the radio closed the connection"),
                    length => decoder.push(&buffer[..length]),
                },
            }
            while let Some(message) = decoder.poll() {
                match message {
                    Ok(message) => {
                        last_heard = Instant::now();
                        retry.succeeded();
                        self.receive(message);
                    }
                    Err(error) => self.complain(format_args!("bad bytes on the link: {error}")),
                }
            }
            self.flush().await?;
        }
        Ok(())
    }

    fn receive(&mut self, message: Message) {
        if let Message::Air(frame) = message
            && let Err(error) = self.with_lane(|lane, now| lane.receive(now, &frame))
        {
            self.complain(format_args!("malformed air frame: {error}"));
        }
    }

    async fn refresh_beacon(&mut self) -> anyhow::Result<()> {
        let beacon = self.with_lane(Lane::beacon);
        let status = beacon.as_ref().map(drop).map_err(|&closed| closed);
        match (self.reported.replace(status), status) {
            (Some(before), now) if before == now => {}
            (_, Ok(())) => tracing::info!("tolling"),
            (Some(Ok(())), Err(why)) | (_, Err(why @ Closed::LeaseEnded(_))) => {
                tracing::error!("not tolling: {why}")
            }
            (_, Err(why)) => tracing::info!("not tolling yet: {why}"),
        }
        self.send(Message::Beacon(beacon.map(|frame| frame.encode()).unwrap_or_default())).await
    }

    async fn flush(&mut self) -> anyhow::Result<()> {
        let mut frames = Vec::new();
        while let Some(output) = self.lane.poll() {
            match output {
                Output::Transmit(frame) => frames.push(frame),
                Output::Store(address, passage) => {
                    let durable = self.shared.writer.store(passage);
                    self.storing.spawn(async move { (address, durable.await) });
                }
                Output::Failed(failure) => {
                    self.complain(format_args!("a vehicle was not charged: {failure}"))
                }
            }
        }
        // Last, so that a failing link cannot cost a passage that is already signed.
        for frame in frames {
            self.send(Message::Air(frame.encode())).await?;
        }
        Ok(())
    }

    async fn send(&mut self, message: Message) -> anyhow::Result<()> {
        let written = timeout(SILENCE_LIMIT, self.stream.write_all(&message.encode()?)).await;
        Ok(written.context("the radio has stopped reading")??)
    }

    fn with_lane<T>(&mut self, call: impl FnOnce(&mut Lane, Now<'_>) -> T) -> T {
        let state = self.shared.state.borrow();
        call(
            &mut self.lane,
            Now { instant: Instant::now(), time: self.shared.clock.now(), state: &state },
        )
    }

    fn complain(&mut self, complaint: std::fmt::Arguments<'_>) {
        self.complaints = self.complaints.saturating_add(1);
        if self.complaints <= COMPLAINTS_PER_INTERVAL {
            tracing::warn!("{complaint}");
        }
    }
}
