//! A call in which the registration authority commands, and the desk replies.

use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Response, Status, Streaming};
use wayside_runtime::client::DEADLINE;

pub(super) struct Call<Reply, Command> {
    replies: mpsc::Sender<Reply>,
    commands: Streaming<Command>,
}

impl<Reply, Command> Call<Reply, Command> {
    pub(super) async fn open<F>(
        first: Option<Reply>,
        rpc: impl FnOnce(ReceiverStream<Reply>) -> F,
    ) -> Result<Self, Status>
    where
        F: Future<Output = Result<Response<Streaming<Command>>, Status>>,
    {
        let (replies, requests) = mpsc::channel(1);
        first.and_then(|first| replies.try_send(first).ok());
        Ok(Self { replies, commands: rpc(ReceiverStream::new(requests)).await?.into_inner() })
    }

    /// `step` takes the content out of the next message.
    pub(super) async fn next<Step>(
        &mut self,
        step: fn(Command) -> Option<Step>,
    ) -> Result<Step, Status> {
        let answer = tokio::time::timeout(DEADLINE, self.commands.message()).await;
        let answer = answer
            .map_err(|_| Status::deadline_exceeded("the registration authority fell silent"))??;
        answer
            .and_then(step)
            .ok_or_else(|| Status::unavailable("the registration authority ended the call early"))
    }

    /// If the call has ended, the next command says why.
    pub(super) async fn reply(&mut self, reply: Reply) {
        self.replies.send(reply).await.ok();
    }
}
