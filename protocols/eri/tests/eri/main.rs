//! Encodings and cryptography against outside answers. The simulator's tests have the vectors.
#![cfg(test)]

mod encoding;
mod signatures;
