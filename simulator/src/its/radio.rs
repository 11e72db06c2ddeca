//! A radio unit that ends the local port protocol, and the barrier beside it (`docs/its-radio-link.md`).

use std::{
    io,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
    time::Duration,
};

use jiff::Timestamp;
use tokio::{
    net::{TcpListener, TcpStream},
    sync::{broadcast, mpsc, watch},
    task::JoinSet,
    time::{Instant, timeout_at},
};
use wayside_rc004::{
    Amount, Outcome,
    lpp::{ENVELOPE, Primitive},
    roadside::Transaction,
};

use super::ItsUnit;
use crate::{Wire, radio::accept};

const QUEUE: usize = 1024;

/// Stops when it is dropped.
pub struct ItsRadio {
    link: String,
    zone: Arc<Zone>,
    to_gateway: mpsc::Sender<Primitive>,
    _task: JoinSet<()>,
}

struct Zone {
    is_beaconing: watch::Sender<bool>,
    /// `None` when the gateway has gone, which ends every connection.
    from_gateway: broadcast::Sender<Option<Primitive>>,
    last_link: AtomicU32,
}

/// What happened while a vehicle was in the zone.
#[derive(Debug, Default)]
pub struct Visit {
    pub fees: Vec<(Outcome, Amount)>,
    pub is_barrier_raised: bool,
    /// The gateway has finished with it, and it did not just leave.
    pub is_released: bool,
    /// Each message of its connection, in either direction.
    pub traffic: Vec<Vec<u8>>,
}

impl ItsRadio {
    /// It serves one gateway at a time.
    pub async fn bind(address: SocketAddr) -> io::Result<Self> {
        let (listener, (to_gateway, mut received)) =
            (TcpListener::bind(address).await?, mpsc::channel(QUEUE));
        let zone = Arc::new(Zone {
            is_beaconing: watch::Sender::new(false),
            from_gateway: broadcast::Sender::new(QUEUE),
            last_link: AtomicU32::new(0),
        });
        let (link, served, mut task) =
            (listener.local_addr()?.to_string(), zone.clone(), JoinSet::new());
        task.spawn(async move {
            loop {
                let stream = accept(&listener).await;
                while received.try_recv().is_ok() {}
                served.carry(Wire::new(stream, ENVELOPE), &mut received).await.ok();
                served.is_beaconing.send_replace(false);
                served.from_gateway.send(None).ok();
            }
        });
        Ok(Self { link, zone, to_gateway, _task: task })
    }

    /// How a gateway's settings name it.
    pub fn link(&self) -> &str {
        &self.link
    }

    /// Waits until a gateway has it take connections.
    pub async fn beaconing(&self) {
        self.zone.is_beaconing.subscribe().wait_for(|&it| it).await.ok();
    }

    /// Keeps the vehicle in the zone until it is released, or for `dwell` at most.
    pub async fn visit(&self, vehicle: &mut ItsUnit, dwell: Duration) -> Visit {
        self.visit_until(vehicle, dwell, usize::MAX).await
    }

    /// The link is lost after `messages` of them, and the next with it.
    pub async fn visit_until(
        &self,
        vehicle: &mut ItsUnit,
        dwell: Duration,
        messages: usize,
    ) -> Visit {
        let (leaves_at, mut visit) = (Instant::now() + dwell, Visit::default());
        if timeout_at(leaves_at, self.beaconing()).await.is_err() {
            return visit;
        }
        let (link, mut ear) = (
            self.zone.last_link.fetch_add(1, Ordering::Relaxed),
            self.zone.from_gateway.subscribe(),
        );
        self.send(Primitive::Connected(link, vehicle.unit.connect())).await;
        'linked: while vehicle.attend(Timestamp::now(), &mut visit.fees) {
            while let Some((port, bytes)) = vehicle.unit.poll_transmit() {
                if visit.traffic.len() >= messages {
                    break 'linked;
                }
                visit.traffic.push(bytes.clone());
                self.send(Primitive::Data(link, port, Transaction::OneWay, bytes.into())).await;
            }
            let Ok(Ok(Some(heard))) = timeout_at(leaves_at, ear.recv()).await else { break };
            match heard {
                Primitive::Data(to, ..) if to == link && visit.traffic.len() >= messages => break,
                Primitive::Data(to, port, _, bytes) if to == link => {
                    vehicle.is_sealed = port.is_secure();
                    vehicle.unit.receive(Timestamp::now(), port, &bytes);
                    visit.traffic.push(bytes.0);
                }
                Primitive::Broadcast(port, bytes) => vehicle.unit.receive_broadcast(port, &bytes),
                Primitive::RaiseBarrier(to) if to == link => visit.is_barrier_raised = true,
                Primitive::Disconnected(to) if to == link => {
                    visit.is_released = true;
                    break;
                }
                _ => {}
            }
        }
        vehicle.unit.disconnect();
        self.send(Primitive::Disconnected(link)).await;
        visit
    }

    /// Keeps the vehicle in the zone without a connection, so that it hears only broadcasts.
    pub async fn listen(&self, vehicle: &mut ItsUnit, dwell: Duration) {
        let (leaves_at, mut ear) = (Instant::now() + dwell, self.zone.from_gateway.subscribe());
        while let Ok(Ok(heard)) = timeout_at(leaves_at, ear.recv()).await {
            if let Some(Primitive::Broadcast(port, bytes)) = heard {
                vehicle.unit.receive_broadcast(port, &bytes);
                vehicle.attend(Timestamp::now(), &mut Vec::new());
            }
        }
        vehicle.unit.disconnect();
    }

    async fn send(&self, primitive: Primitive) {
        self.to_gateway.send(primitive).await.ok();
    }
}

impl Zone {
    async fn carry(
        &self,
        mut wire: Wire<TcpStream>,
        received: &mut mpsc::Receiver<Primitive>,
    ) -> io::Result<()> {
        loop {
            tokio::select! {
                packet = wire.receive() => match Primitive::from_packet(&packet?).map_err(io::Error::other)? {
                    Some(Primitive::Beacon(is_on)) => {
                        self.is_beaconing.send_replace(is_on);
                        wire.send(Primitive::Heartbeat).await?;
                    }
                    None => {}
                    primitive => drop(self.from_gateway.send(primitive)),
                },
                Some(primitive) = received.recv() => wire.send(primitive).await?,
            }
        }
    }
}
