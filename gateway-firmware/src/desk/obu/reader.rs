//! The desk's radio, which talks to one OBU at a time.

use std::time::Duration;

use anyhow::{bail, ensure};
use tokio::time::{Instant, sleep_until, timeout_at};
use wayside_dsrc::{Address, Control, EventReport, SequenceBit, link::Message};
use wayside_etc::{Frame, Request, Response, TApdu, roadside};

use crate::desk::Line;

/// An OBU may sleep after 300 ms without a frame (No.35 4.2.2).
const REPEAT: Duration = Duration::from_millis(100);
/// Loading a key takes a chip far longer than a toll does.
const ANSWER_LIMIT: Duration = Duration::from_secs(2);

pub(super) struct Reader {
    line: Line,
    bit: SequenceBit,
    last_command: Option<Frame>,
    air: AirLink,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum AirLink {
    #[default]
    None,
    /// This OBU has answered a command.
    Open(Address),
    /// It has announced itself anew, and so has forgotten its directory and challenge.
    Lost,
}

impl Reader {
    pub(super) fn new(line: Line) -> Self {
        let (bit, last_command, air) = Default::default();
        Self { line, bit, last_command, air }
    }

    pub(super) fn start_beacon(&mut self) {
        self.line.set_beacon(Some(|id, time| {
            Frame::new(Address::BROADCAST, Control::Broadcast, TApdu::Bst(roadside::bst(id, time)))
                .encode()
        }));
    }

    /// An OBU that slept and answered the beacon again in mid-job would have another directory
    /// selected, and take the next key there. Its VST may be lost, so it must hear no beacon.
    pub(super) fn silence_beacon(&mut self) {
        self.line.set_beacon(None);
    }

    /// The next OBU that answers the beacon.
    pub(super) async fn announcement(&mut self) -> anyhow::Result<Address> {
        loop {
            let frame = self.hear().await?;
            if frame.control == Control::Uplink {
                return Ok(frame.address);
            }
        }
    }

    pub(super) async fn ask(&mut self, obu: Address, request: Request) -> anyhow::Result<Response> {
        ensure!(self.air != AirLink::Lost, "the OBU lost its link");
        let bit = self.bit;
        self.bit = bit.next();
        self.last_command =
            Some(Frame::new(obu, Control::Command(bit), TApdu::ActionRequest(request)));
        let gives_up_at = Instant::now() + ANSWER_LIMIT;
        while Instant::now() < gives_up_at {
            self.repeat();
            let repeats_at = Instant::now() + REPEAT;
            while let Ok(frame) = timeout_at(repeats_at, self.hear()).await {
                let Frame { address, control, mut apdus } = frame?;
                ensure!(self.air != AirLink::Lost, "the OBU lost its link");
                match (address == obu, control, apdus.remove(0)) {
                    (true, Control::Response { to, .. }, TApdu::ActionResponse(response))
                        if to == bit =>
                    {
                        self.air = AirLink::Open(obu);
                        return Ok(response);
                    }
                    _ => {}
                }
            }
        }
        bail!("the OBU stopped answering")
    }

    /// Waits for `work`, and keeps the OBU awake by repeating the last command. The OBU
    /// answers a repeat from memory, so its chip's challenge is not spent.
    pub(super) async fn meanwhile<T>(
        &mut self,
        work: impl Future<Output = T>,
    ) -> anyhow::Result<T> {
        let (mut work, mut repeats_at) = (std::pin::pin!(work), Instant::now() + REPEAT);
        loop {
            tokio::select! {
                done = &mut work => return Ok(done),
                frame = self.hear() => drop(frame?),
                () = sleep_until(repeats_at) => {
                    self.repeat();
                    repeats_at = Instant::now() + REPEAT;
                }
            }
        }
    }

    pub(super) fn release(&mut self, obu: Address) {
        let release =
            Frame::new(obu, Control::Downlink, TApdu::EventReport(EventReport::release()));
        self.line.send(Message::Air(release.encode()));
        (self.bit, self.last_command, self.air) = Default::default();
    }

    fn repeat(&self) {
        if let Some(frame) = &self.last_command {
            self.line.send(Message::Air(frame.encode()));
        }
    }

    /// The next air frame. Nothing is lost if the future is dropped.
    async fn hear(&mut self) -> anyhow::Result<Frame> {
        loop {
            if let Message::Air(bytes) = self.line.hear().await?
                && let Ok(frame) = Frame::decode_first(&bytes, Some(&roadside::bst(0, 0)))
            {
                if frame.control == Control::Uplink && self.air == AirLink::Open(frame.address) {
                    (self.air, self.last_command) = (AirLink::Lost, None);
                }
                return Ok(frame);
            }
        }
    }
}
