//! Both ends together, in memory and on virtual time. A test's name starts with its clause.
#![cfg(test)]

mod bench;
mod card;
mod driver;
mod id;
mod its;
mod memory;
mod push;
mod rc004_vectors;
mod robustness;
mod secure;
