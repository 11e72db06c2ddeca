//! A desk's proximity reader (6.3.2).

use std::time::Duration;

use anyhow::bail;
use tokio::time::{Instant, timeout_at};
use wayside_dsrc::link::Message;
use wayside_eri::link::proximity::{Block, Pcd, Step};

use super::{ANSWER_LIMIT, LISTEN, Line, Reader};

const MAX_ERRORS_IN_A_ROW: u8 = 5;
/// However often the card asks for more time. The registration authority waits no longer.
const TRANSACTION_LIMIT: Duration = Duration::from_secs(20);

pub(in crate::desk) struct Proximity(Line);

impl Proximity {
    pub(in crate::desk) fn new(line: Line) -> Self {
        Self(line)
    }

    /// The reader times the card, and says if it gave no block. A timer of ours could not
    /// tell a lost block from a slow link, so if it runs out the job is cut off.
    async fn exchange(&mut self, block: &Block) -> anyhow::Result<Option<Block>> {
        self.0.send(Message::Block(block.encode()));
        let ends_at = Instant::now() + ANSWER_LIMIT;
        while let Ok(message) = timeout_at(ends_at, self.0.hear()).await {
            if let Message::Block(bytes) = message? {
                return Ok(Block::decode(&bytes));
            }
        }
        bail!("the tag stopped answering")
    }
}

impl Reader for Proximity {
    type Link = Pcd;

    fn line(&mut self) -> &mut Line {
        &mut self.0
    }

    async fn find(&mut self) -> anyhow::Result<Option<Pcd>> {
        self.0.send(Message::Poll);
        let ends_at = Instant::now() + LISTEN;
        while let Ok(message) = timeout_at(ends_at, self.0.hear()).await {
            if let Message::Card(ats) = message? {
                return Ok(Some(Pcd::new(&ats)));
            }
        }
        Ok(None)
    }

    async fn transact(&mut self, pcd: &mut Pcd, request: Vec<u8>) -> anyhow::Result<Vec<u8>> {
        let (mut block, mut errors) = (pcd.begin(request), 0);
        let gives_up_at = Instant::now() + TRANSACTION_LIMIT;
        while errors < MAX_ERRORS_IN_A_ROW && Instant::now() < gives_up_at {
            let step =
                self.exchange(&block).await?.map(|answer| pcd.receive(answer)).transpose()?;
            (block, errors) = match step.flatten() {
                Some(Step::Done(response)) => return Ok(response),
                Some(Step::Send(next)) => (next, 0),
                None => (pcd.recover(), errors + 1),
            };
        }
        bail!("the tag stopped answering")
    }

    fn release(&mut self, _: Pcd) {
        self.0.send(Message::Block(Block::Deselect.encode()));
    }
}
