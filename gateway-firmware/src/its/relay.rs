//! Passing a vehicle's connection on to the service that runs its procedures.

use anyhow::anyhow;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Status};
use wayside_proto::{
    registration_authority::v1::obe_id_service_client::ObeIdServiceClient,
    toll_clearing::v1::venue_service_client::VenueServiceClient,
    types::v1::{ItsArrival, ItsData, ItsLane, ItsUplink},
};
use wayside_rc004::{
    Port,
    roadside::{Link, Transaction},
};
use wayside_runtime::error::describe;

use super::radio::{Purpose, Unit};
use crate::back_office::BackOffice;

/// Within one message to the radio, and above any that a service sends.
const MOST_CONTENT_BYTES: usize = 32 << 10;

#[derive(Clone)]
pub(super) struct Relay {
    pub(super) back_office: BackOffice,
    /// All but the ports. At a desk it has no lane.
    pub(super) arrival: ItsArrival,
}

impl Purpose for Relay {
    fn serve(
        &self,
        unit: Unit,
        ports: Vec<Port>,
    ) -> impl Future<Output = anyhow::Result<()>> + Send + 'static {
        let mut relay = self.clone();
        relay.arrival.ports = ports.iter().map(|it| it.0.into()).collect();
        async move {
            match relay.carry(unit).await.map_err(anyhow::Error::downcast::<Status>) {
                Err(Ok(status)) if status.code() != Code::NotFound => {
                    Err(anyhow!("{}", describe(&status)))
                }
                Err(Err(error)) => Err(error),
                _ => Ok(()),
            }
        }
    }

    fn defect(&self) -> Option<String> {
        self.back_office.name().is_none().then(|| "the gateway has not enrolled".into())
    }
}

impl Relay {
    async fn carry(self, mut unit: Unit) -> anyhow::Result<()> {
        let ((up, uplinks), is_desk) =
            (mpsc::channel(1), self.arrival.lane() == ItsLane::Unspecified);
        up.send(ItsUplink { arrival: Some(self.arrival), data: None }).await.ok();
        let call = if is_desk {
            ObeIdServiceClient::new(self.back_office.registration_authority().await?)
                .write_obe_ids(ReceiverStream::new(uplinks))
                .await
        } else {
            VenueServiceClient::new(self.back_office.channels().await?.toll_clearing)
                .serve_vehicle(ReceiverStream::new(uplinks))
                .await
        };
        let mut downlinks = call?.into_inner();
        loop {
            tokio::select! {
                heard = unit.incoming.recv() => {
                    let Some((port, content)) = heard else { return Ok(()) };
                    let data = ItsData { port: port.0.into(), is_request: false, content };
                    // If the call has ended, its next message says why.
                    up.send(ItsUplink { arrival: None, data: Some(data) }).await.ok();
                }
                down = downlinks.message() => {
                    let Some(down) = down? else { return Ok(()) };
                    if let Some(data) = down.data.filter(|it| it.content.len() <= MOST_CONTENT_BYTES) {
                        unit.send(Port(data.port.try_into()?), Transaction::of(data.is_request), data.content).await?;
                    }
                    if down.raise_barrier {
                        unit.raise_barrier();
                    }
                }
            }
        }
    }
}
