//! Roadside equipment for a gateway to connect to, and the vehicles that pass it.

use std::{
    fs, io,
    net::SocketAddr,
    os::unix::fs::symlink,
    path::Path,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use tokio::{
    net::{TcpListener, TcpStream},
    task::JoinSet,
    time::sleep,
};
use tokio_serial::{SerialPort, SerialStream};
use wayside_eri::Ert;

use crate::{Obu, Pass, Psam, Quirks, Reception, Traffic, link, rsu::Rsu, zone::Zone};

/// Before trying again, when a listener or a line fails.
const PAUSE: Duration = Duration::from_millis(100);
const MOST_GUESTS: usize = 64;

/// Stops when the last clone is dropped.
#[derive(Clone)]
pub struct Radio {
    link: String,
    zone: Zone,
    tasks: Arc<Mutex<JoinSet<()>>>,
}

impl Radio {
    /// A radio that serves the radio link over TCP, to one gateway at a time.
    pub async fn bind(address: SocketAddr) -> io::Result<Self> {
        let (listener, (zone, mut received)) = (TcpListener::bind(address).await?, Zone::new());
        let radio = Self::new(listener.local_addr()?.to_string(), &zone);
        radio.spawn(async move {
            loop {
                link::relay(accept(&listener).await, &zone, &mut received).await;
            }
        });
        Ok(radio)
    }

    /// A radio on a new pseudo-terminal, to which `path` becomes a symbolic link.
    pub fn on_terminal(path: &Path) -> io::Result<Self> {
        let (mut ours, theirs) = SerialStream::pair()?;
        let device = theirs.name().ok_or_else(|| io::Error::other("the terminal has no name"))?;
        // Only a link that an earlier run left is replaced, and never a real device.
        if fs::read_link(path).is_ok_and(|target| target.starts_with("/dev/pts")) {
            fs::remove_file(path)?;
        }
        symlink(device, path)?;
        let (zone, mut received) = Zone::new();
        let radio = Self::new(format!("serial://{}", path.display()), &zone);
        radio.spawn(async move {
            // With its far end closed, a terminal fails every read.
            let _held_open = theirs;
            loop {
                link::relay(&mut ours, &zone, &mut received).await;
                sleep(PAUSE).await;
            }
        });
        Ok(radio)
    }

    /// An RSU that serves the gantry interface and runs the air transaction itself.
    pub async fn rsu(address: SocketAddr, psam: Psam, quirks: Quirks) -> io::Result<Self> {
        let (listener, (zone, received)) = (TcpListener::bind(address).await?, Zone::new());
        let radio = Self::new(format!("gantry://{}", listener.local_addr()?), &zone);
        let mut rsu = Rsu::new(zone, received, psam, quirks);
        radio.spawn(async move {
            loop {
                rsu.serve(accept(&listener).await).await;
            }
        });
        Ok(radio)
    }

    /// Lets other people's OBUs into the zone. Each connects, and exchanges the
    /// radio link's Air messages. Returns where it listens.
    pub async fn open_air(&self, address: SocketAddr) -> io::Result<SocketAddr> {
        let (listener, zone) = (TcpListener::bind(address).await?, self.zone.clone());
        let address = listener.local_addr()?;
        self.spawn(async move {
            let mut guests = JoinSet::new();
            loop {
                let stream = accept(&listener).await;
                while guests.try_join_next().is_some() {}
                if guests.len() < MOST_GUESTS {
                    guests.spawn(zone.clone().host(stream));
                }
            }
        });
        Ok(address)
    }

    /// How a gateway's settings name it.
    pub fn link(&self) -> &str {
        &self.link
    }

    /// Waits until a gateway has made the radio send a beacon.
    pub async fn beaconing(&self) {
        // `self` holds a sender, so the channel cannot close.
        self.zone.beacon.subscribe().wait_for(|beacon| !beacon.is_empty()).await.ok();
    }

    /// Has the antenna receive any bytes as a frame.
    pub fn inject(&self, frame: Vec<u8>) {
        self.zone.answer(frame);
    }

    /// Keeps `obu` in the zone until it is released, or for `dwell` at most.
    pub async fn pass(&self, obu: &mut Obu, dwell: Duration) -> Pass {
        self.pass_with(obu, dwell, |_| Reception::Heard).await
    }

    /// `reception` says what becomes of each frame that the OBU sends, counted from 0.
    pub async fn pass_with(
        &self,
        obu: &mut Obu,
        dwell: Duration,
        reception: impl Fn(usize) -> Reception,
    ) -> Pass {
        self.zone.pass(obu, dwell, reception).await
    }

    /// Keeps a vehicle with `tag` in the zone until it is released, or for `dwell` at most.
    pub async fn pass_tag(
        &self,
        tag: &mut impl Ert,
        dwell: Duration,
        reception: impl Fn(usize) -> Reception,
    ) -> Traffic {
        self.zone.pass_tag(tag, dwell, reception).await
    }

    /// Acts as a proximity reader, on which `tag` lies until it is deselected, or for `dwell` at most.
    pub async fn present(
        &self,
        tag: &mut impl Ert,
        dwell: Duration,
        reception: impl Fn(usize) -> Reception,
    ) -> Traffic {
        self.zone.present(tag, dwell, reception).await
    }

    fn new(link: String, zone: &Zone) -> Self {
        Self { link, zone: zone.clone(), tasks: Arc::default() }
    }

    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.lock().unwrap_or_else(PoisonError::into_inner).spawn(task);
    }
}

pub(crate) async fn accept(listener: &TcpListener) -> TcpStream {
    loop {
        match listener.accept().await {
            Ok((stream, _)) if stream.set_nodelay(true).is_ok() => return stream,
            _ => sleep(PAUSE).await,
        }
    }
}
