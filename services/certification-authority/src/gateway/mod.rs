//! A gateway's life: admitted, enrolled, renewed, revoked.

pub(crate) mod rpc;
mod store;

use aws_lc_rs::digest::{SHA256, digest};

/// 256 random bits, so a plain hash protects it.
fn new_token() -> String {
    hex::encode(rand::random::<[u8; 32]>())
}

fn token_hash(token: &str) -> Vec<u8> {
    digest(&SHA256, token.trim().as_bytes()).as_ref().to_vec()
}
