//! A desk's radio (6.3.3).

use std::time::Duration;

use anyhow::bail;
use tokio::time::{Instant, timeout_at};
use wayside_dsrc::{Address, fragment::Fragment, link::Message};
use wayside_eri::link::dsrc::{self, Exchange, Profile};

use super::{ANSWER_LIMIT, LISTEN, Line, Reader};

/// Before a request that has had no whole answer is sent again.
const REPEAT: Duration = Duration::from_millis(200);

pub(in crate::desk) struct Dsrc {
    line: Line,
    profile: Profile,
}

pub(in crate::desk) struct Link {
    address: Address,
    transactions: usize,
}

impl Dsrc {
    pub(in crate::desk) fn new(mut line: Line, profile: Profile) -> Self {
        line.set_beacon(Some(dsrc::beacon));
        Self { line, profile }
    }

    async fn hear(&mut self) -> anyhow::Result<Fragment> {
        loop {
            if let Message::Air(bytes) = self.line.hear().await?
                && let Ok(frame) = Fragment::decode(&bytes)
            {
                return Ok(frame);
            }
        }
    }
}

impl Reader for Dsrc {
    type Link = Link;

    fn line(&mut self) -> &mut Line {
        &mut self.line
    }

    /// A released unit ignores the beacon, which changes only when none answers. So each has its turn.
    async fn find(&mut self) -> anyhow::Result<Option<Link>> {
        let ends_at = Instant::now() + LISTEN;
        while let Ok(frame) = timeout_at(ends_at, self.hear()).await {
            let frame = frame?;
            if dsrc::announces_tag(&frame) {
                return Ok(Some(Link { address: frame.address, transactions: 0 }));
            }
        }
        self.line.set_beacon(Some(dsrc::beacon));
        Ok(None)
    }

    async fn transact(&mut self, link: &mut Link, request: Vec<u8>) -> anyhow::Result<Vec<u8>> {
        let mut exchange = Exchange::new(self.profile, link.address, link.transactions, request);
        link.transactions += 1;
        let gives_up_at = Instant::now() + ANSWER_LIMIT;
        while Instant::now() < gives_up_at {
            exchange.frames.iter().for_each(|frame| self.line.send(Message::Air(frame.clone())));
            let repeats_at = Instant::now() + REPEAT;
            while let Ok(frame) = timeout_at(repeats_at, self.hear()).await {
                if let Some(answer) = exchange.receive(frame?) {
                    return Ok(answer?);
                }
            }
        }
        bail!("the tag stopped answering")
    }

    fn release(&mut self, link: Link) {
        self.line.send(Message::Air(dsrc::release(link.address)));
    }
}
