//! Settling between issuers and road operators, a closed day at a time.

mod close;
pub(crate) mod party;
mod payment_order;
pub(crate) mod rpc;
pub(crate) mod statement;
pub(crate) mod store;

use jiff::civil::Date;
use wayside_proto::key_management::v1::{SignSettlementRequest, SignSettlementResponse};
use wayside_runtime::{Answer, Result, Service};

pub(crate) use self::{close::close, payment_order::payment_order};
use crate::Clearing;

/// The days of one settlement.
#[derive(Clone, Copy)]
pub(crate) struct Days {
    /// The first settlement has all that came before.
    pub(crate) first: Option<Date>,
    pub(crate) last: Date,
    pub(crate) closed_at: Option<jiff::Timestamp>,
}

#[derive(sqlx::FromRow)]
pub(crate) struct Position {
    party: String,
    entries: i64,
    earned_minor: i64,
    fees_minor: i64,
    owed_minor: i64,
    late_minor: i64,
}

impl Position {
    /// What the party is to be paid.
    fn net_minor(&self) -> i64 {
        self.earned_minor + self.fees_minor - self.owed_minor
    }
}

/// Each use begins its message with a label of its own.
pub(crate) async fn sign(clearing: &Clearing, message: Vec<u8>) -> Result<SignSettlementResponse> {
    clearing
        .keys
        .clone()
        .sign_settlement(SignSettlementRequest { message })
        .await
        .answer_of(Service::KeyManagement)
}

pub(crate) fn is_signed(message: &[u8], signature: &[u8], public_key: &[u8]) -> bool {
    use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1, UnparsedPublicKey};
    UnparsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, public_key).verify(message, signature).is_ok()
}
