//! Paging by key: a token is the key of the last row of the page before.

use std::str::FromStr;

use wayside_proto::types::v1 as wire;

use crate::{Error, Result};

const DEFAULT_SIZE: u32 = 100;
pub const MAX_SIZE: u32 = 1000;

#[derive(Debug)]
pub struct Page<K> {
    /// The key's default for the first page, which sorts before every real key.
    pub after: K,
    size: u32,
    newest_first: bool,
}

impl<K: FromStr + ToString + Default> Page<K> {
    pub fn from_wire(page: Option<wire::Page>) -> Result<Self> {
        let wire::Page { size, token, newest_first } = page.unwrap_or_default();
        let size = match size {
            0 => DEFAULT_SIZE,
            1..=MAX_SIZE => size,
            _ => return Err(Error::invalid("page_size", format!("must be at most {MAX_SIZE}"))),
        };
        let after = match token.as_str() {
            "" => Some(K::default()),
            token => token.parse().ok().filter(|_| !token.contains('\0')),
        };
        let after = after.ok_or_else(|| Error::invalid("page_token", "is not from this list"))?;
        Ok(Self { after, size, newest_first })
    }

    /// One more than the page holds, to learn whether another follows.
    pub fn limit(&self) -> i64 {
        i64::from(self.size) + 1
    }

    /// Cuts `rows` to the page, and returns the next page's token or an empty one.
    pub fn finish<T>(&self, rows: &mut Vec<T>, key: impl FnOnce(&T) -> K) -> String {
        let more = rows.len() > self.size as usize;
        rows.truncate(self.size as usize);
        rows.last().filter(|_| more).map(|last| key(last).to_string()).unwrap_or_default()
    }
}

impl Page<i64> {
    /// For a list that can be read from either end: the condition on `column`, with `after`
    /// written into it, and the order.
    pub fn either_way(&self, column: &str) -> (String, String) {
        match (self.newest_first, self.after) {
            (true, 0) => ("true".into(), format!("{column} DESC")),
            (true, after) => (format!("{column} < {after}"), format!("{column} DESC")),
            (false, after) => (format!("{column} > {after}"), column.into()),
        }
    }
}
