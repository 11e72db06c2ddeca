//! The simulated OBU against the roadside's end of the protocol, in memory.
#![cfg(test)]

mod chip;
mod etc_vectors;
mod sam_commands;
mod sam_files;
mod sam_keys;
mod transaction;
#[path = "../vector/mod.rs"]
mod vector;
