//! A radio's end of the radio link (`docs/radio-link.md`).

use std::{io, time::Duration};

use tokio::{
    io::{AsyncRead, AsyncWrite},
    sync::mpsc,
    time::{Instant, sleep_until},
};
use wayside_dsrc::link::{ENVELOPE, Message};

use crate::{Wire, zone::Zone};

/// A serial line never closes, so a radio must notice by itself that its gateway has gone.
const SILENCE_LIMIT: Duration = Duration::from_secs(5);

/// Carries frames until the gateway hangs up or falls silent, and then silences the beacon.
pub(crate) async fn relay(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    zone: &Zone,
    received: &mut mpsc::Receiver<Vec<u8>>,
) {
    // Nobody was listening to what came before.
    while received.try_recv().is_ok() {}
    if let Err(error) = carry(Wire::new(stream, ENVELOPE), zone, received).await {
        tracing::debug!(%error, "simulated radio lost its gateway");
    }
    zone.beacon.send_replace(Vec::new());
}

async fn carry(
    mut wire: Wire<impl AsyncRead + AsyncWrite + Unpin>,
    zone: &Zone,
    received: &mut mpsc::Receiver<Vec<u8>>,
) -> io::Result<()> {
    let (mut last_heard, mut from_card) = (Instant::now(), zone.from_card.subscribe());
    loop {
        tokio::select! {
            biased;
            packet = wire.receive() => {
                last_heard = Instant::now();
                match Message::from_packet(packet?) {
                    Some(Message::Air(frame)) => zone.transmit(frame),
                    Some(Message::Beacon(frame)) => {
                        zone.beacon.send_replace(frame);
                        wire.send(Message::Heartbeat).await?;
                    }
                    Some(message @ (Message::Poll | Message::Block(_))) => drop(zone.to_card.send(message)),
                    Some(Message::Heartbeat | Message::Card(_)) | None => {}
                }
            }
            Some(frame) = received.recv() => wire.send(Message::Air(frame)).await?,
            Ok(message) = from_card.recv() => wire.send(message).await?,
            () = sleep_until(last_heard + SILENCE_LIMIT) => return Err(io::ErrorKind::TimedOut.into()),
        }
    }
}
