use std::io;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use wayside_dsrc::envelope::{Deframer, Envelope, Packet};

/// The equipment's end of a connection, in packets.
pub struct Wire<S> {
    pub stream: S,
    envelope: Envelope,
    deframer: Deframer,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Wire<S> {
    pub fn new(stream: S, envelope: Envelope) -> Self {
        Self { stream, envelope, deframer: Deframer::new(envelope) }
    }

    pub async fn send(&mut self, packet: impl Into<Packet>) -> io::Result<()> {
        self.stream.write_all(&self.envelope.seal(&packet.into()).map_err(io::Error::other)?).await
    }

    /// The next good packet. Nothing is lost if the future is dropped.
    pub async fn receive(&mut self) -> io::Result<Packet> {
        let mut buffer = [0; 1024];
        loop {
            match self.deframer.poll() {
                Some(Ok(packet)) => return Ok(packet),
                Some(Err(error)) => tracing::warn!("simulated equipment got bad bytes: {error}"),
                None => match self.stream.read(&mut buffer).await? {
                    0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                    length => self.deframer.push(&buffer[..length]),
                },
            }
        }
    }
}
