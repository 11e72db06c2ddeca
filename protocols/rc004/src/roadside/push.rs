//! The push server, for one vehicle (3.4.5).

use std::time::Duration;

use super::{Error, Link, Result, Transaction, Vehicle, expected};
use crate::{
    Application, Port, Wire,
    push::{ApplicationType, Client, Command, ContentType, Head, Replay, Segment, Timing, status},
};

/// Whatever a unit claims to take, a segment must fit one message to the radio.
const LARGEST_SEGMENT: usize = 32 << 10;

/// A content, and the application that is to run it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Item {
    pub application_type: ApplicationType,
    pub content_type: ContentType,
    pub data: Vec<u8>,
}

impl Item {
    pub(super) fn head(&self, push_id: u8, first: &[u8]) -> Head {
        let content_size = self.data.len().try_into().unwrap_or(u32::MAX);
        Head {
            push_id,
            application_type: self.application_type.clone(),
            content_type: self.content_type.clone(),
            content_size,
            data: first.into(),
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Delivery {
    pub push_id: u8,
    /// `None` asks for no confirmation.
    pub confirm: Option<Timing>,
    /// The unit is to keep it for [`Vehicle::push_again`].
    pub cache: bool,
    /// How much longer than usual a confirmation may take, such as for a sound to be played.
    pub patience: Duration,
}

impl<L: Link> Vehicle<L> {
    /// What it can take, which it says unasked.
    pub async fn push_client(&mut self) -> Result<Client> {
        let port = self.port(Application::Push)?;
        if self.clients[usize::from(port.is_secure())].is_none() {
            self.receive(port, Duration::ZERO).await?;
        }
        self.clients[usize::from(port.is_secure())].clone().ok_or(Error::Unexpected)
    }

    /// In as many segments as the unit needs. What it has said that it cannot take is not sent.
    pub async fn push(&mut self, item: &Item, delivery: Delivery) -> Result<()> {
        let (client, port, Delivery { push_id, cache: require_cache, .. }) =
            (self.push_client().await?, self.port(Application::Push)?, delivery);
        client
            .takes(&item.application_type, &item.content_type, item.data.len())
            .map_err(aborted)?;
        let size = (client.max_push_body_size as usize).min(LARGEST_SEGMENT);
        if item.data.len() > size * usize::from(u16::MAX) {
            return Err(aborted(status::TOO_LARGE));
        }
        let mut parts = item.data.chunks(size.max(1)).peekable();
        let (head, is_segment) =
            (item.head(push_id, parts.next().unwrap_or_default()), parts.peek().is_some());
        let mut command = match delivery.confirm {
            Some(response_timing) => {
                Command::ConfirmedPush { response_timing, require_cache, is_segment, head }
            }
            None => Command::Push { duplicate_check: false, require_cache, is_segment, head },
        };
        for segment_no in 2..=u16::MAX {
            let Some(data) = parts.next() else { break };
            let answer = self.push_and_wait(port, &command, Duration::ZERO).await?;
            expected!(answer, Command::NextSegRequest { push_id: asked } if asked == push_id => ())?;
            command = Command::NextSegment {
                is_last: parts.peek().is_none(),
                segment: Segment { push_id, segment_no, data: data.into() },
            };
        }
        self.push_last(port, &command, delivery).await
    }

    /// Has a content that was cached run again, by any application.
    pub async fn push_again(
        &mut self,
        application_type: ApplicationType,
        delivery: Delivery,
    ) -> Result<()> {
        self.push_client().await?;
        let replay = Replay { push_id: delivery.push_id, application_type };
        let command = match delivery.confirm {
            Some(response_timing) => Command::ReConfirmedPush { response_timing, replay },
            None => Command::RePush(replay),
        };
        self.push_last(self.port(Application::Push)?, &command, delivery).await
    }

    pub async fn abort_push(&mut self, push_id: u8) -> Result<()> {
        self.send(
            self.port(Application::Push)?,
            Transaction::OneWay,
            Command::abort(push_id, status::ABORT_REQUESTED).encode(),
        )
        .await
    }

    /// A confirmation that does not come in time is called off, so that it cannot pass for the next one.
    async fn push_last(&mut self, port: Port, command: &Command, delivery: Delivery) -> Result<()> {
        if delivery.confirm.is_none() {
            return self.send(port, Transaction::OneWay, command.encode()).await;
        }
        let answer = self.push_and_wait(port, command, delivery.patience).await;
        if answer == Err(Error::Silent) {
            self.abort_push(delivery.push_id).await?;
        }
        expected!(answer?, Command::ConfirmedPushRes(it) | Command::ReConfirmedPushRes(it) if it.push_id == delivery.push_id => ())
    }

    async fn push_and_wait(
        &mut self,
        port: Port,
        command: &Command,
        extra: Duration,
    ) -> Result<Command> {
        self.send(port, Transaction::Request, command.encode()).await?;
        match Wire::decode(&self.receive(port, extra).await?.ok_or(Error::Unexpected)?)? {
            Command::PushAbort(it) => Err(aborted(it.status)),
            answer => Ok(answer),
        }
    }
}

fn aborted(status: u8) -> Error {
    Error::Denied { status, meaning: status::meaning(status) }
}
