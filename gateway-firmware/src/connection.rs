//! The byte stream to a radio, whatever it speaks: dialling, cutting it into packets,
//! noticing that it has died, and dialling again.

use std::time::Duration;

use anyhow::{Context, bail};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
    sync::mpsc,
    time::{Instant, sleep_until, timeout},
};
use tokio_serial::{ClearBuffer, SerialPort, SerialStream};
use tracing::Instrument;
use wayside_dsrc::envelope::{Deframer, Envelope, Packet};
use wayside_runtime::{Tasks, tasks::Retry};

use crate::Link;

/// For a radio on the radio link, which answers a Beacon every second.
pub(crate) const LINK_SILENCE: Duration = Duration::from_secs(5);
/// For dialling, and for a write.
const IO_LIMIT: Duration = Duration::from_secs(5);
/// A packet that is still unfinished after this was noise. The longest takes 0.6 s at 9,600 baud.
const PACKET_LIMIT: Duration = Duration::from_secs(1);
const QUEUED_PACKETS: usize = 1024;

pub(crate) enum Incoming {
    Opened,
    Packet(Packet),
    /// With the cause. It is dialled again.
    Closed(String),
}

/// Dropping it sends what is queued, and hangs up.
pub(crate) struct Connection {
    pub(crate) link: Link,
    incoming: mpsc::Receiver<Incoming>,
    outgoing: Sender,
}

#[derive(Clone)]
pub(crate) struct Sender(mpsc::Sender<Packet>);

impl Sender {
    /// While the link is down or clogged the packet is lost, as it could be on the air.
    pub(crate) fn send(&self, packet: impl Into<Packet>) {
        self.0.try_send(packet.into()).ok();
    }
}

impl Connection {
    /// It is dialled again whenever it has brought no good packet for `silence_limit`.
    pub(crate) fn start(
        link: Link,
        envelope: Envelope,
        silence_limit: Duration,
        tasks: &mut Tasks,
    ) -> Self {
        let (to_owner, incoming) = mpsc::channel(QUEUED_PACKETS);
        let (outgoing, to_radio) = mpsc::channel(QUEUED_PACKETS);
        let span = tracing::warn_span!("radio", %link);
        let retry = Retry::new("the link");
        let line = Line { link: link.clone(), envelope, silence_limit, to_owner, to_radio, retry };
        tasks.spawn("a radio's link", line.keep_open().instrument(span));
        Self { link, incoming, outgoing: Sender(outgoing) }
    }

    pub(crate) async fn next(&mut self) -> anyhow::Result<Incoming> {
        self.incoming.recv().await.context("the link's task has ended")
    }

    pub(crate) fn send(&self, packet: impl Into<Packet>) {
        self.outgoing.send(packet);
    }

    /// For a task that must end before the connection can.
    pub(crate) fn sender(&self) -> Sender {
        self.outgoing.clone()
    }
}

/// Keeps a noisy radio from filling the disk with log.
pub(crate) struct Complaints(Instant, u32);

impl Complaints {
    const PER_SECOND: u32 = 10;

    pub(crate) fn new() -> Self {
        Self(Instant::now(), 0)
    }

    pub(crate) fn warn(&mut self, complaint: std::fmt::Arguments<'_>) {
        if self.0.elapsed().as_secs() > 0 {
            *self = Self::new();
        }
        if self.1 < Self::PER_SECOND {
            self.1 += 1;
            tracing::warn!("{complaint}");
        }
    }
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

struct Line {
    link: Link,
    envelope: Envelope,
    silence_limit: Duration,
    to_owner: mpsc::Sender<Incoming>,
    to_radio: mpsc::Receiver<Packet>,
    retry: Retry,
}

impl Line {
    async fn keep_open(mut self) -> anyhow::Result<()> {
        loop {
            let stream = tokio::select! {
                stream = dial(&self.link) => stream,
                () = self.to_owner.closed() => return Ok(()),
            };
            let ended = match stream {
                Ok(stream) => self.carry(stream).await,
                Err(error) => Err(error),
            };
            let Err(cause) = ended.map_err(|error| format!("{error:#}")) else { return Ok(()) };
            self.to_owner.send(Incoming::Closed(cause.clone())).await.ok();
            tokio::select! {
                () = self.retry.failed(cause) => {}
                () = self.to_owner.closed() => return Ok(()),
            }
        }
    }

    /// Returns `Ok` once the owner has gone.
    async fn carry(&mut self, mut stream: Box<dyn Stream>) -> anyhow::Result<()> {
        // They were meant for the connection before.
        while self.to_radio.try_recv().is_ok() {}
        self.to_owner.send(Incoming::Opened).await.ok();
        let (mut deframer, mut buffer) = (Deframer::new(self.envelope), [0; 2048]);
        let (mut silent_at, mut stalled_at) = (Instant::now() + self.silence_limit, None);
        let mut complaints = Complaints::new();
        loop {
            tokio::select! {
                biased;
                packet = self.to_radio.recv() => {
                    let Some(packet) = packet else { return Ok(()) };
                    let written = timeout(IO_LIMIT, stream.write_all(&self.envelope.seal(&packet)?)).await;
                    written.context("the radio has stopped reading")??;
                }
                read = stream.read(&mut buffer) => match read? {
                    0 => bail!("the radio closed the connection"),
                    length => deframer.push(&buffer[..length]),
                },
                () = sleep_until(stalled_at.unwrap_or(silent_at).min(silent_at)) => {
                    if stalled_at.take_if(|time| *time <= Instant::now()).is_some() {
                        complaints.warn(format_args!("bad bytes on the link: {}", deframer.give_up()));
                    }
                }
            }
            while let Some(packet) = deframer.poll() {
                stalled_at = None;
                match packet {
                    Ok(packet) => {
                        silent_at = Instant::now() + self.silence_limit;
                        self.retry.succeeded();
                        self.to_owner.send(Incoming::Packet(packet)).await.ok();
                    }
                    Err(error) => complaints.warn(format_args!("bad bytes on the link: {error}")),
                }
            }
            if deframer.is_waiting() {
                stalled_at.get_or_insert_with(|| Instant::now() + PACKET_LIMIT);
            }
            // Checked here, since a stream of garbage would keep the timer from its turn.
            if silent_at <= Instant::now() {
                bail!("the radio has been silent for {:?}", self.silence_limit);
            }
        }
    }
}

async fn dial(link: &Link) -> anyhow::Result<Box<dyn Stream>> {
    match link {
        Link::Tcp(address) | Link::Gantry(address) => {
            let dialled = timeout(IO_LIMIT, TcpStream::connect(address.to_string())).await;
            let stream = dialled.context("the radio does not answer")??;
            stream.set_nodelay(true)?;
            Ok(Box::new(stream))
        }
        Link::Serial { path, baud } => {
            // An exclusive claim can outlive a killed gateway, and lock out the next.
            let port = SerialStream::open(
                &tokio_serial::new(path.to_string_lossy(), *baud).exclusive(false),
            )?;
            port.clear(ClearBuffer::Input)?;
            Ok(Box::new(port))
        }
    }
}
