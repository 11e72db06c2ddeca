//! Keeps keys and tokens out of logs.

use std::fmt;

use crate::{certification_authority::v1 as ca, key_management::v1 as keys};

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
    keys::LeasedKey
);
