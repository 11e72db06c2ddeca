//! The double-entry ledger. A charge debits the holder's account and credits the site's.

pub(crate) mod rpc;
pub(crate) mod store;

use uuid::Uuid;

#[derive(Debug)]
pub(crate) struct Charge {
    pub(crate) passage_id: i64,
    pub(crate) account_id: i64,
    pub(crate) vehicle_id: Uuid,
    pub(crate) tariff_version: i32,
    pub(crate) amount_minor: i64,
}
