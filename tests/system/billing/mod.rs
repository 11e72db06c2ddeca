//! From passages to settled money.

mod accounts;
mod claims;
mod holds;
mod ledger;
mod road;
mod settlement;
mod simulation;
mod tariffs;
mod trips;
