//! Tariffs: the network, its prices and its rules, from a time on. None is ever changed.

mod replay;
pub(crate) mod roadside;
pub(crate) mod rpc;
mod shelf;
mod store;

use std::time::Duration;

use jiff::{RoundMode, Timestamp, TimestampRound, Unit};
use wayside_rating::{
    Rules,
    file::{self, TariffFile},
};
use wayside_runtime::{Error, Field, Result, error::optional};

pub(crate) use self::{replay::replay, shelf::Shelf};
use crate::{Policy, network::Network};

/// `rules` is TOML.
async fn read(
    bytes: Vec<u8>,
    encoding: &str,
    rules: &str,
    network: &Network,
    policy: &Policy,
) -> Result<TariffFile> {
    let (encoding, decimals): (Option<String>, _) =
        (optional(encoding, "encoding")?, network.currency.decimals);
    let mut rules = Rules::parse(rules, decimals).field("rules")?;
    let usual = policy.repeat_window.try_into().map_err(Error::internal)?;
    rules.trips.repeat_window.get_or_insert(rules.trips.longest.min(usual));
    let read = tokio::task::spawn_blocking(move || {
        file::read(&bytes, encoding.as_deref(), decimals, rules)
    });
    read.await.map_err(Error::internal)?.field("file")
}

/// When a tariff starts if the import does not say: on a whole second, because
/// an OBU signs the time in whole seconds.
fn default_start(now: Timestamp, notice: Option<Duration>) -> Result<Timestamp> {
    let (time, mode) = match notice {
        Some(notice) => (now + notice, RoundMode::Ceil),
        None => (now, RoundMode::Floor),
    };
    time.round(TimestampRound::new().smallest(Unit::Second).mode(mode)).map_err(Error::internal)
}
