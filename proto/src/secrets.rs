//! Keeps keys, tokens, PINs, card numbers and movements out of logs.

use std::fmt;

use crate::{
    certification_authority::v1 as ca, key_management::v1 as keys,
    payment_provider::v1 as provider, registration_authority::v1 as register,
    toll_clearing::v1 as clearing, traffic_information::v1 as traffic, types::v1 as types,
};

macro_rules! silent_debug {
    ($($module:ident::$message:ident),*) => {$(
        impl fmt::Debug for $module::$message {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($message)).finish_non_exhaustive()
            }
        }
    )*};
}

silent_debug!(
    ca::CreateEnrolmentTokenResponse,
    ca::EnrolRequest,
    keys::ImportTransportKeyRequest,
    keys::LeasedKey,
    keys::CheckPinRequest,
    keys::DecipherEriResponse,
    keys::OpenRecordResponse,
    keys::SealRecordRequest,
    keys::RedeemPinTicketResponse,
    keys::RevealPinResponse,
    register::OrderTagJobRequest,
    register::RevealTagPinResponse,
    register::WriteTagResponse,
    register::ResolveObeIdRequest,
    keys::DigestCardNumberRequest,
    provider::AuthoriseRequest,
    clearing::DenyCardRequest,
    traffic::BeaconVisit,
    types::ItsData
);

impl fmt::Debug for register::write_tag_response::Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Step(..)")
    }
}
