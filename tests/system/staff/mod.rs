//! What staff do: the register's daily work, signing in, approvals, the audit trail and the console.

mod approvals;
mod audit;
mod browser;
mod console;
mod contract;
mod import;
mod oidc;
mod privacy;
mod provider;
mod register;
mod sign_in;

use std::fmt::Debug;

/// Requires that a call through `Api` has failed for this cause.
#[track_caller]
fn refused<T: Debug>(outcome: Result<T, impl Debug + ToString>, cause: &str) {
    let error = outcome.unwrap_err().to_string();
    assert!(error.contains(cause), "{cause:?} is not in {error:?}");
}
