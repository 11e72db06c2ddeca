//! The simulated OBU against the roadside's end of the protocol, in memory.
#![cfg(test)]

mod etc_vectors;
mod sam;
mod transaction;
