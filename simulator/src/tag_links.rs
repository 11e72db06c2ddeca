//! A tag under an antenna, and on a proximity reader.

use std::time::Duration;

use tokio::time::{Instant, timeout_at};
use wayside_dsrc::{fragment::Fragment, link::Message};
use wayside_eri::{
    Ert,
    link::{
        dsrc::{Profile, Unit},
        proximity::{Block, Picc},
    },
};

use crate::{
    Direction, Reception,
    zone::{OBU_PATIENCE, Zone},
};

/// The frames or blocks of one visit.
pub type Traffic = Vec<(Direction, Vec<u8>)>;

impl Zone {
    pub(crate) async fn pass_tag(
        &self,
        tag: &mut impl Ert,
        dwell: Duration,
        reception: impl Fn(usize) -> Reception,
    ) -> Traffic {
        let (mut unit, mut ear, mut traffic) =
            (Unit::new(Profile::USUAL), self.ear(), Traffic::new());
        let (leaves_at, mut last_heard, mut sent) = (Instant::now() + dwell, Instant::now(), 0..);
        while let Ok(bytes) = timeout_at(leaves_at, ear.next()).await {
            let Ok(frame) = Fragment::decode(&bytes) else { continue };
            if std::mem::replace(&mut last_heard, Instant::now()).elapsed() > OBU_PATIENCE {
                unit.sleep();
            }
            let was_linked = unit.is_linked();
            traffic.push((Direction::ToObu, bytes));
            for (answer, count) in unit.receive(frame, tag).into_iter().zip(&mut sent) {
                traffic.push((Direction::FromObu, answer.clone()));
                let Some(copies) = reception(count).copies() else { return traffic };
                (0..copies).for_each(|_| self.answer(answer.clone()));
            }
            if was_linked && !unit.is_linked() {
                break;
            }
        }
        traffic
    }

    pub(crate) async fn present(
        &self,
        tag: &mut impl Ert,
        dwell: Duration,
        reception: impl Fn(usize) -> Reception,
    ) -> Traffic {
        let (mut card, mut field, mut traffic) = (None, self.to_card.subscribe(), Traffic::new());
        let (leaves_at, mut sent) = (Instant::now() + dwell, 0);
        while let Ok(Ok(message)) = timeout_at(leaves_at, field.recv()).await {
            let Message::Block(bytes) = message else {
                card = Some(Picc::default());
                self.from_card.send(Message::Card(Picc::ATS.to_vec())).ok();
                continue;
            };
            let block = card.as_mut().zip(Block::decode(&bytes));
            let answer = block.and_then(|(card, block)| card.receive(block, tag));
            let encoded = answer.as_ref().map(Block::encode).unwrap_or_default();
            traffic.extend([(Direction::ToObu, bytes), (Direction::FromObu, encoded.clone())]);
            // Reader and card take turns, so nothing is heard twice.
            let Some(copies) = reception(sent).copies() else { break };
            sent += 1;
            self.from_card.send(Message::Block(if copies > 0 { encoded } else { Vec::new() })).ok();
            if answer == Some(Block::Deselect) {
                break;
            }
        }
        traffic
    }
}
