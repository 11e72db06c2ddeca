//! An RSU of the 2019 gantry interface, for one-piece OBUs. This is its controller's side.

mod air;

use std::{
    collections::{BTreeMap, HashMap},
    io,
    time::Duration,
};

use jiff::SignedDuration;
use tokio::{
    net::TcpStream,
    sync::mpsc,
    time::{Instant, MissedTickBehavior, interval},
};
use wayside_dsrc::{Address, Control};
use wayside_etc::{IssuerId, KeySlot, KeyVersion, TApdu, TerminalId, crypto::Key, roadside};
use wayside_gantry::{Antenna, ENVELOPE, Frame, Heartbeat, Initialise, Message, Sequencer, Status};

use self::air::Session;
use crate::{Wire, zone::Zone};

/// How often it sends a heartbeat, and every outcome that is not yet acknowledged.
const PULSE: Duration = Duration::from_secs(1);
const AIR_RETRY: Duration = Duration::from_millis(250);
/// Without a word from its controller for this long, it hangs up.
const SILENCE_LIMIT: Duration = Duration::from_secs(10);

/// The roadside's security chip: the access and authenticator masters, and a counter.
pub struct Psam {
    masters: HashMap<(IssuerId, KeyVersion, KeySlot), Key>,
    terminal: TerminalId,
    serial: u32,
}

impl Psam {
    pub fn new(masters: HashMap<(IssuerId, KeyVersion, KeySlot), Key>) -> Self {
        Self { masters, terminal: TerminalId(rand::random()), serial: 0 }
    }
}

/// Ways in which real equipment departs from the interface.
#[derive(Clone, Copy, Debug, Default)]
pub struct Quirks {
    /// It reports a zero TAC and serial.
    pub zero_tac: bool,
    /// It has the OBU sign a time this far from the controller's.
    pub clock_offset: SignedDuration,
    /// It appends this many bytes to every frame.
    pub extra_bytes: usize,
}

pub(crate) struct Rsu {
    zone: Zone,
    received: mpsc::Receiver<Vec<u8>>,
    psam: Psam,
    quirks: Quirks,
    /// The last C0, and when it came. `None` while the antenna is off.
    running: Option<(Initialise, Instant)>,
    sessions: BTreeMap<Address, Session>,
    /// They outlive the connection.
    unacknowledged: BTreeMap<Address, Message>,
    outbox: Vec<Message>,
}

impl Rsu {
    pub(crate) fn new(
        zone: Zone,
        received: mpsc::Receiver<Vec<u8>>,
        psam: Psam,
        quirks: Quirks,
    ) -> Self {
        let (sessions, unacknowledged, outbox) = Default::default();
        Self { zone, received, psam, quirks, running: None, sessions, unacknowledged, outbox }
    }

    /// Serves one controller until it hangs up or falls silent.
    pub(crate) async fn serve(&mut self, stream: TcpStream) {
        while self.received.try_recv().is_ok() {}
        if let Err(error) = self.converse(Wire::new(stream, ENVELOPE)).await {
            tracing::debug!(%error, "simulated RSU lost its controller");
        }
        self.running = None;
        self.sessions.clear();
        self.outbox.clear();
        self.refresh_beacon();
    }

    async fn converse(&mut self, mut wire: Wire<TcpStream>) -> io::Result<()> {
        let (mut sequencer, mut last_heard) = (Sequencer::default(), Instant::now());
        let [mut pulse, mut retry] = [PULSE, AIR_RETRY].map(interval);
        pulse.set_missed_tick_behavior(MissedTickBehavior::Delay);
        retry.set_missed_tick_behavior(MissedTickBehavior::Delay);
        while last_heard.elapsed() < SILENCE_LIMIT {
            tokio::select! {
                biased;
                packet = wire.receive() => {
                    last_heard = Instant::now();
                    self.obey(Frame::from_packet(&packet?).map_err(io::Error::other)?.message);
                }
                Some(frame) = self.received.recv() => self.hear(&frame),
                _ = retry.tick() => self.repeat_commands(),
                _ = pulse.tick() => self.pulse(),
            }
            for message in std::mem::take(&mut self.outbox) {
                let extra = vec![0xEE; self.quirks.extra_bytes];
                wire.send(Frame { extra, ..sequencer.frame(message) }).await?;
            }
        }
        Err(io::ErrorKind::TimedOut.into())
    }

    fn obey(&mut self, message: Message) {
        match message {
            Message::Initialise(settings) => {
                self.running = Some((settings, Instant::now()));
                let psam = wayside_gantry::Psam {
                    channel: 1,
                    version: 1,
                    authorised: 1,
                    terminal: self.psam.terminal,
                };
                self.outbox.push(Message::Status(Status {
                    status: 0,
                    psams: vec![psam],
                    algorithm: 0,
                    maker: 0,
                    rsu_id: [0, 0, settings.row],
                    version: 1,
                    work_status: 0,
                    gantry: settings.gantry,
                    interface_version: 1,
                }));
            }
            Message::Antenna { on: false } => self.running = None,
            Message::Continue { obu, .. } => match self.unacknowledged.remove(&obu) {
                Some(_) => {}
                None => self.read(obu),
            },
            Message::Charge(charge) => self.charge(charge),
            Message::Stop(stop) => self.stop(stop.obu),
            _ => {}
        }
        self.refresh_beacon();
    }

    fn pulse(&mut self) {
        let (channel, power) = self.running.map_or((0, 0), |(it, _)| (it.channel, it.power));
        self.outbox.push(Message::Heartbeat(Heartbeat {
            controller_states: [0; 3],
            psams: [vec![[1, 0, 1]], Vec::new()],
            working_antennas: 1,
            antennas: vec![Antenna { id: 1, state: 0, channel, power }],
        }));
        self.outbox.extend(self.unacknowledged.values().cloned());
        self.refresh_beacon();
    }

    fn refresh_beacon(&self) {
        let beacon = self.running.map(|(settings, since)| {
            let beacon_id = u32::from(settings.row) << 24 | u32::from(settings.gantry);
            let elapsed = since.elapsed().as_secs().try_into().unwrap_or(0);
            let bst = roadside::bst(beacon_id, settings.unix_time.wrapping_add(elapsed));
            wayside_etc::Frame::new(Address::BROADCAST, Control::Broadcast, TApdu::Bst(bst))
                .encode()
        });
        self.zone.beacon.send_replace(beacon.unwrap_or_default());
    }
}
