//! The simulated tag against clause 6, the vectors, and its two links.
#![cfg(test)]

mod access_list;
mod eri_vectors;
mod errors;
mod links;
mod office;
mod rules;
#[path = "../vector/mod.rs"]
mod vector;
