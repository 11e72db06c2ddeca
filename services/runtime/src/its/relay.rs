//! A vehicle's connection, as a gateway relays it in one call.

use std::time::Duration;

use tokio::{sync::mpsc, time::timeout};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming};
use tracing::Instrument;
use wayside_proto::types::v1::{ItsData, ItsDownlink, ItsLane, ItsUplink};
use wayside_rc004::{
    AmountCoding, Port,
    roadside::{self, Link, Transaction, Vehicle},
};

use crate::{
    Field, Name, Result,
    server::{Reply, calling_gateway},
};

/// For one message to the unit and its answer.
const ROUND_TRIP: Duration = Duration::from_secs(5);
const MOST_PORTS: usize = 255;

pub type Downlinks = ReceiverStream<Result<ItsDownlink, Status>>;

pub struct Arrival {
    pub gateway: Name,
    pub site: String,
    pub lane: ItsLane,
    pub coding: AmountCoding,
}

pub struct Relayed {
    incoming: Streaming<ItsUplink>,
    outgoing: mpsc::Sender<Result<ItsDownlink, Status>>,
}

/// Runs `work` in a task of its own, so that a lost link cannot stop it between two steps of a payment.
pub async fn accept<F: Future<Output = Result<()>> + Send + 'static>(
    request: Request<Streaming<ItsUplink>>,
    work: impl FnOnce(Arrival, Vehicle<Relayed>) -> F,
) -> Reply<Downlinks> {
    let (gateway, mut incoming) = (calling_gateway(&request)?, request.into_inner());
    let first = incoming.message().await?.and_then(|it| it.arrival).field("arrival")?;
    let ports = first
        .ports
        .iter()
        .take(MOST_PORTS)
        .filter_map(|&it| it.try_into().ok())
        .map(Port)
        .collect();
    let coding =
        if first.twos_complement { AmountCoding::TwosComplement } else { AmountCoding::Offset };
    let (outgoing, downlinks) = mpsc::channel(1);
    let vehicle = Vehicle::new(Relayed { incoming, outgoing: outgoing.clone() }, ports);
    let work = work(Arrival { gateway, lane: first.lane(), site: first.site, coding }, vehicle);
    let task = async move {
        if let Err(error) = work.await {
            outgoing.send_timeout(Err(error.into()), ROUND_TRIP).await.ok();
        }
    };
    tokio::spawn(task.in_current_span());
    Ok(Response::new(downlinks.into()))
}

impl Relayed {
    pub fn is_gone(&self) -> bool {
        self.outgoing.is_closed()
    }

    pub async fn raise_barrier(&mut self) -> roadside::Result<()> {
        self.pass_down(ItsDownlink { data: None, raise_barrier: true }).await
    }

    async fn pass_down(&mut self, message: ItsDownlink) -> roadside::Result<()> {
        self.outgoing.send_timeout(Ok(message), ROUND_TRIP).await.map_err(|_| roadside::Error::Gone)
    }
}

impl Link for Relayed {
    async fn send(
        &mut self,
        port: Port,
        transaction: Transaction,
        content: Vec<u8>,
    ) -> roadside::Result<()> {
        let data = ItsData {
            port: port.0.into(),
            is_request: transaction == Transaction::Request,
            content,
        };
        self.pass_down(ItsDownlink { data: Some(data), raise_barrier: false }).await
    }

    async fn receive(&mut self, extra: Duration) -> roadside::Result<(Port, Vec<u8>)> {
        let message = timeout(ROUND_TRIP + extra, self.incoming.message())
            .await
            .map_err(|_| roadside::Error::Silent)?;
        let data = message.ok().flatten().ok_or(roadside::Error::Gone)?.data;
        data.and_then(|it| Some((Port(it.port.try_into().ok()?), it.content)))
            .ok_or(roadside::Error::Unexpected)
    }
}
