//! A desk's proximity reader (6.3.2).

use anyhow::bail;
use tokio::time::{Instant, timeout_at};
use wayside_dsrc::link::Message;
use wayside_eri::link::proximity::{Block, Pcd, Step};

use super::{ANSWER_LIMIT, LISTEN, Line, REPEAT, Reader};

pub(in crate::desk) struct Proximity(Line);

impl Proximity {
    pub(in crate::desk) fn new(line: Line) -> Self {
        Self(line)
    }

    /// What follows from the card's next block that is in place. `None` if none comes.
    async fn next_step(&mut self, pcd: &mut Pcd) -> anyhow::Result<Option<Step>> {
        let ends_at = Instant::now() + REPEAT;
        while let Ok(message) = timeout_at(ends_at, self.0.hear()).await {
            if let Message::Block(bytes) = message?
                && let Some(block) = Block::decode(&bytes)
                && let Some(step) = pcd.receive(block)?
            {
                return Ok(Some(step));
            }
        }
        Ok(None)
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
        let (mut block, gives_up_at) = (pcd.begin(request), Instant::now() + ANSWER_LIMIT);
        while Instant::now() < gives_up_at {
            self.0.send(Message::Block(block.encode()));
            block = match self.next_step(pcd).await? {
                Some(Step::Done(response)) => return Ok(response),
                Some(Step::Send(next)) => next,
                None => pcd.recover(),
            };
        }
        bail!("the tag stopped answering")
    }

    fn release(&mut self, _: Pcd) {
        self.0.send(Message::Block(Block::Deselect.encode()));
    }
}
