//! A roadside radio: it serves the radio link to a gateway, and carries frames
//! to and from the OBUs in its zone.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::{broadcast, mpsc, watch},
    task::JoinSet,
    time::{Instant, interval, sleep},
};
use wayside_dsrc::link::{Decoder, Message};
use wayside_etc::{Frame, Mmi, Tac, TacPara, onboard::Event};

use crate::Obu;

const BEACON_INTERVAL: Duration = Duration::from_millis(100);
/// No.35 4.2.2 asks for at least 300 ms. More forgives a busy machine.
const OBU_PATIENCE: Duration = Duration::from_secs(2);
/// Frames beyond this are lost, as they would be on a crowded channel.
const QUEUED_FRAMES: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    ToObu,
    FromObu,
}

/// One drive through a radio's zone, as the vehicle saw it.
#[derive(Debug, Default)]
pub struct Pass {
    pub frames: Vec<(Direction, Vec<u8>)>,
    /// Every transaction that the OBU signed.
    pub signed: Vec<(TacPara, Tac)>,
    /// What the driver was told, if anything.
    pub signal: Option<Mmi>,
}

/// Stops listening when the last clone is dropped.
#[derive(Clone)]
pub struct Radio {
    address: SocketAddr,
    air: Air,
    _server: Arc<JoinSet<()>>,
}

#[derive(Clone)]
struct Air {
    /// Empty while the radio is silent.
    beacon: watch::Sender<Vec<u8>>,
    downlink: broadcast::Sender<Vec<u8>>,
    uplink: mpsc::Sender<Vec<u8>>,
}

impl Radio {
    pub async fn bind(address: SocketAddr) -> io::Result<Self> {
        let listener = TcpListener::bind(address).await?;
        let address = listener.local_addr()?;
        let (uplink, received) = mpsc::channel(QUEUED_FRAMES);
        let air = Air {
            beacon: watch::Sender::default(),
            downlink: broadcast::Sender::new(QUEUED_FRAMES),
            uplink,
        };
        let mut server = JoinSet::new();
        server.spawn(serve(listener, air.clone(), received));
        Ok(Self { address, air, _server: Arc::new(server) })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Waits until a gateway has given the radio a beacon to send.
    pub async fn beaconing(&self) {
        // `self` holds a sender, so the channel cannot close.
        self.air.beacon.subscribe().wait_for(|beacon| !beacon.is_empty()).await.ok();
    }

    /// Hands the gateway any bytes as a frame from the air.
    pub fn inject(&self, frame: Vec<u8>) {
        self.air.uplink.try_send(frame).ok();
    }

    /// Keeps `obu` in the zone until it is released, or for `dwell` at most.
    pub async fn pass(&self, obu: &mut Obu, dwell: Duration) -> Pass {
        let mut pass = Pass::default();
        let mut downlink = self.air.downlink.subscribe();
        let mut beacon_due = interval(BEACON_INTERVAL);
        let mut last_heard = Instant::now();
        let mut leaves = std::pin::pin!(sleep(dwell));
        let mut released = false;
        while !released {
            let bytes = tokio::select! {
                biased;
                () = &mut leaves => break,
                Ok(bytes) = downlink.recv() => bytes,
                _ = beacon_due.tick() => self.air.beacon.borrow().clone(),
            };
            let Ok(frame) = Frame::decode(&bytes, None) else { continue };
            if last_heard.elapsed() > OBU_PATIENCE {
                obu.sleep();
            }
            let answer = obu.receive(&frame);
            if answer.is_some() || frame.address == obu.address() {
                last_heard = Instant::now();
                pass.frames.push((Direction::ToObu, bytes));
            }
            if let Some(answer) = answer.map(|answer| answer.encode()) {
                pass.frames.push((Direction::FromObu, answer.clone()));
                self.inject(answer);
            }
            for event in obu.take_events() {
                match event {
                    Event::Signed(transaction, tac) => pass.signed.push((transaction, tac)),
                    Event::Signalled(signal) => pass.signal = Some(signal),
                    Event::Released => released = true,
                }
            }
        }
        obu.sleep();
        pass
    }
}

/// Serves one gateway at a time.
async fn serve(listener: TcpListener, air: Air, mut received: mpsc::Receiver<Vec<u8>>) {
    loop {
        let ended = match listener.accept().await {
            Ok((stream, _)) => relay(stream, &air, &mut received).await,
            Err(error) => {
                sleep(BEACON_INTERVAL).await;
                Err(error)
            }
        };
        air.beacon.send_replace(Vec::new());
        if let Err(error) = ended {
            tracing::debug!(%error, "simulated radio lost its gateway");
        }
    }
}

async fn relay(
    mut stream: TcpStream,
    air: &Air,
    received: &mut mpsc::Receiver<Vec<u8>>,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    // Nobody was listening to what came before.
    while received.try_recv().is_ok() {}
    let mut decoder = Decoder::default();
    let mut buffer = [0; 4096];
    loop {
        tokio::select! {
            Some(frame) = received.recv() => send(&mut stream, Message::Air(frame)).await?,
            read = stream.read(&mut buffer) => match read? {
                0 => return Ok(()),
                length => decoder.push(&buffer[..length]),
            },
        }
        while let Some(message) = decoder.poll() {
            match message {
                // An empty zone hears nothing.
                Ok(Message::Air(frame)) => drop(air.downlink.send(frame)),
                Ok(Message::Beacon(frame)) => {
                    air.beacon.send_replace(frame);
                    send(&mut stream, Message::Heartbeat).await?;
                }
                Ok(Message::Heartbeat) => {}
                Err(error) => tracing::warn!(%error, "simulated radio got a bad message"),
            }
        }
    }
}

async fn send(stream: &mut TcpStream, message: Message) -> io::Result<()> {
    stream.write_all(&message.encode().map_err(io::Error::other)?).await
}
