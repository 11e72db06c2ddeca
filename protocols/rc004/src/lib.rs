//! The basic DSRC applications of ITS Forum RC-004, version 1.3. Clause numbers are that guideline's.
//!
//! Each application has a module with its commands. [`onboard::Unit`] is the vehicle's end, and
//! [`roadside::Vehicle`] has the roadside's procedures. Neither has a socket or reads a clock.
//! [`its`] has what the services of an ITS on-board unit carry in these applications.

pub mod basic;
pub mod card;
mod command;
mod fee;
pub mod id;
pub mod instruction;
pub mod its;
pub mod lpp;
pub mod memory;
pub mod onboard;
mod port;
pub mod push;
pub mod roadside;
pub mod secure;
mod wire;

pub use self::{
    command::{Command, Denial, Message},
    fee::{Amount, AmountCoding, Outcome, Time},
    port::{Application, Port, Versions},
    wire::{DecodeError, List, MAX_COMMAND_BYTES, Octets, Short, Wire},
};
