//! From passages to settled money.

mod accounts;
mod claimant;
mod claims;
mod holds;
mod ledger;
pub mod road;
mod rulings;
mod settlement;
mod simulation;
mod tariffs;
mod trips;
