//! What a lane needs from the back office: its site's prices, the deny list and the leased keys.

pub(crate) mod deny_list;
pub(crate) mod lease;
pub(crate) mod sync;
pub(crate) mod tariff;

use std::collections::HashMap;

use jiff::Timestamp;

use self::{lease::Lease, tariff::Site};

/// A version of zero means that none has been fetched.
#[derive(Debug, Default)]
pub(crate) struct RoadsideState {
    pub(crate) sites: HashMap<String, Site>,
    pub(crate) tariff_revision: u64,
    /// The list itself stays on the disk.
    pub(crate) deny_list_version: u64,
    pub(crate) lease: Option<Lease>,
}

/// Why a site cannot toll.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Closed {
    #[error("no tariff has been fetched for it")]
    NoTariff,
    #[error("the deny list has not been fetched")]
    NoDenyList,
    #[error("no keys have been leased")]
    NoLease,
    #[error("the lease of keys ended at {0}")]
    LeaseEnded(Timestamp),
}

/// Why an update is not applied.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Refused {
    #[error("version {offered} is stale, since {held} is held")]
    Stale { offered: u64, held: u64 },
    /// The next request should be for everything, in case what is held is at fault.
    #[error("the update is incomplete or damaged: {0}")]
    Damaged(String),
}

impl Refused {
    fn if_stale(offered: u64, held: u64) -> Result<(), Self> {
        if offered < held { Err(Self::Stale { offered, held }) } else { Ok(()) }
    }

    fn damaged(problem: impl std::fmt::Display) -> Self {
        Self::Damaged(format!("{problem:#}"))
    }
}

impl RoadsideState {
    pub(crate) fn open(&self, site: &str, time: Timestamp) -> Result<(&Site, &Lease), Closed> {
        let site = self.sites.get(site).ok_or(Closed::NoTariff)?;
        match self.lease.as_ref().ok_or(Closed::NoLease)? {
            lease if lease.expires_at <= time => Err(Closed::LeaseEnded(lease.expires_at)),
            _ if self.deny_list_version == 0 => Err(Closed::NoDenyList),
            lease => Ok((site, lease)),
        }
    }
}
