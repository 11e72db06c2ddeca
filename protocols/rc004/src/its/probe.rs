//! Where a vehicle has driven, in the unit's own memory tags (6.4.3.2, and D.4.1.2 of RC-004).

use super::Position;
use crate::{
    DecodeError, Short, Wire,
    memory::Tag,
    roadside::{Link, Result, Vehicle},
    wire::sequence,
};

/// Table D4-1.
const TAG_COUNT: u8 = 10;
pub const TAG_BYTES: u32 = 250;
pub const FIXES_PER_TAG: usize = 20;
pub const MOST_FIXES: usize = FIXES_PER_TAG * TAG_COUNT as usize;
/// With its tag and length.
const BYTES_IN_A_RESPONSE: u32 = TAG_BYTES + 12;
const VERSION: u8 = 1;

sequence! {
    #[derive(Copy)]
    pub struct Fix {
        /// Unix time.
        pub at_s: u32,
        pub position: Position,
    }
}

/// Volatile and the unit's own, oldest fixes first.
pub fn tags() -> impl Iterator<Item = Tag> {
    (1..=TAG_COUNT).map(|number| Tag([0xC0, b'W', b'A', b'Y', b'P', b'R', b'B', number]))
}

/// One tag's content.
pub fn encode(fixes: &[Fix]) -> Vec<u8> {
    [vec![VERSION], Short::of(fixes.iter().copied()).encode()].concat()
}

pub fn decode(mut bytes: &[u8]) -> std::result::Result<Vec<Fix>, DecodeError> {
    match u8::read(&mut bytes)? {
        VERSION => Short::decode(bytes).map(|it| it.to_vec()),
        other => Err(DecodeError::Version(other)),
    }
}

impl<L: Link> Vehicle<L> {
    /// As much as can be read before the vehicle leaves, which is nothing if the driver has opted out.
    /// A navigator may write between two reads, so fixes that go back in time are left out.
    pub async fn read_probe(&mut self) -> Result<Vec<Fix>> {
        let resources = self.describe_memory(&Vec::from_iter(tags())).await?;
        let is_filled = |tag: &Tag| {
            resources.areas.0.iter().any(|it| it.tag.canonical() == *tag && it.data_size > 0)
        };
        let at_once = (resources.max_command_body_size / BYTES_IN_A_RESPONSE)
            .min(resources.bulk_tag_num.into())
            .max(1);
        let (filled, mut fixes) = (Vec::from_iter(tags().filter(is_filled)), Vec::<Fix>::new());
        for some in filled.chunks(at_once as usize) {
            let Ok(areas) = self.read_bulk(some).await else { break };
            for fix in areas.iter().filter_map(|it| decode(&it.data).ok()).flatten() {
                if fixes.len() < MOST_FIXES && fixes.last().is_none_or(|last| last.at_s < fix.at_s)
                {
                    fixes.push(fix);
                }
            }
        }
        Ok(fixes)
    }
}
