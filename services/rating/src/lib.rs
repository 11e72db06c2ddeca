//! From passages to what they cost: the network, its tariffs, trips and their prices.
//!
//! It does no I/O and reads no clock, and its results do not depend on the order of its
//! input. Clearing and `wayside quote` both price with it.

pub mod file;
mod money;
mod network;
mod price;
mod rating;
pub mod recorded;
mod route;
mod rules;
mod tariff;
#[cfg(test)]
mod tests;
mod trip;

pub use self::{
    money::{Currency, Decimal, Rounding, split},
    network::{HOME, Site, SiteKind},
    price::{DayUsage, Payer},
    rating::{Change, Doubt, Leg, Rating},
    rules::{Rules, TripRules},
    tariff::{Prices, Published, Tariff, Tariffs},
    trip::{Passage, Read, Stage, Treatment, Trip},
};
