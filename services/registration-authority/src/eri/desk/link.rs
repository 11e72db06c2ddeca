//! The tag at the far end of a stream.

use std::time::Duration;

use tokio::{sync::mpsc, time::timeout};
use tonic::{Status, Streaming};
use wayside_eri::{AnswerError, ErrorCode, Request, Response, per::Per, transaction::Transaction};
use wayside_proto::registration_authority::v1::{
    WriteTagRequest, WriteTagResponse, write_tag_response::Step,
};
use wayside_runtime::{Error, Result};

const IDLE_LIMIT: Duration = Duration::from_secs(20);

pub(super) struct Link {
    pub(super) incoming: Streaming<WriteTagRequest>,
    pub(super) outgoing: mpsc::Sender<Result<WriteTagResponse, Status>>,
    /// Whether the tag itself has refused something that had to succeed.
    pub(super) was_refused: bool,
}

impl Link {
    /// The outer error is the link's, and the inner one the tag's, which then has changed nothing.
    pub(super) async fn try_to<T: Transaction>(
        &mut self,
        argument: &T::Argument,
    ) -> Result<Result<T::Result, ErrorCode>> {
        self.send(Ok(Step::Request(Request::new::<T>(argument).to_per()))).await;
        let response = match timeout(IDLE_LIMIT, self.incoming.message()).await {
            Ok(Ok(Some(message))) => message.response,
            Ok(_) => {
                return Err(Error::Unavailable(format!("the link was lost during {}", T::NAME)));
            }
            Err(_) => {
                return Err(Error::Unavailable(format!("the link was silent for {IDLE_LIMIT:?}")));
            }
        };
        match Response::read::<T>(&response) {
            Ok(result) => Ok(Ok(result)),
            Err(AnswerError::Refused(_, error)) => Ok(Err(error)),
            Err(other) => Err(Error::Precondition(other.to_string())),
        }
    }

    pub(super) async fn must<T: Transaction>(
        &mut self,
        argument: &T::Argument,
    ) -> Result<T::Result> {
        self.try_to::<T>(argument).await?.map_err(|error| self.refused::<T>(error))
    }

    pub(super) fn refused<T: Transaction>(&mut self, error: ErrorCode) -> Error {
        self.was_refused = true;
        Error::Precondition(AnswerError::Refused(T::CODE, error).to_string())
    }

    /// A peer that has gone or stopped reading is noticed by the next request.
    pub(super) async fn send(&self, step: Result<Step>) {
        let message = step.map(|step| WriteTagResponse { step: Some(step) }).map_err(Status::from);
        self.outgoing.send_timeout(message, IDLE_LIMIT).await.ok();
    }
}
