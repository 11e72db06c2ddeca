//! What a lane needs from the back office: its site's prices and the leased keys.

pub(crate) mod sync;

use std::collections::{BTreeMap, HashMap};

use anyhow::Context;
use jiff::{Timestamp, tz::TimeZone};
use wayside_etc::{
    IssuerId, KeySlot, KeyVersion, StationId, VehicleClass, crypto::Key, files::SystemFile,
    roadside::LaneKeys,
};
use wayside_proto::{
    key_management::v1::RoadsideLease, time, toll_clearing::v1::GetRoadsideTariffResponse,
};
use zeroize::Zeroizing;

#[derive(Debug, Default)]
pub(crate) struct RoadsideState {
    pub(crate) sites: HashMap<String, Site>,
    pub(crate) lease: Option<Lease>,
}

/// Why a site cannot toll.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Closed {
    #[error("no tariff has been fetched for it")]
    NoTariff,
    #[error("no keys have been leased")]
    NoLease,
    #[error("the lease of keys ended at {0}")]
    LeaseEnded(Timestamp),
}

impl RoadsideState {
    pub(crate) fn open(&self, site: &str, time: Timestamp) -> Result<(&Site, &Lease), Closed> {
        let site = self.sites.get(site).ok_or(Closed::NoTariff)?;
        match self.lease.as_ref().ok_or(Closed::NoLease)? {
            lease if lease.expires_at <= time => Err(Closed::LeaseEnded(lease.expires_at)),
            lease => Ok((site, lease)),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Site {
    pub(crate) station: StationId,
    pub(crate) time_zone: TimeZone,
    /// By the time they start. Amounts are by class byte.
    pub(crate) tariffs: BTreeMap<Timestamp, BTreeMap<u32, u32>>,
}

impl Site {
    pub(crate) fn all_from_wire(
        wire: &GetRoadsideTariffResponse,
    ) -> anyhow::Result<HashMap<String, Self>> {
        let time_zone = TimeZone::get(&wire.time_zone)?;
        let sites = wire.sites.iter().map(|site| {
            // Of two tariffs with one start, the later in the list wins, as it does in clearing.
            let mut tariffs = BTreeMap::new();
            for tariff in &site.tariffs {
                let start = time::from_wire(tariff.effective_at).context("a tariff's start")?;
                tariffs.insert(start, tariff.amounts_minor.clone());
            }
            let station = site.station_id.try_into().context("a station id")?;
            Ok((site.site.clone(), Self { station, time_zone: time_zone.clone(), tariffs }))
        });
        sites.collect()
    }

    pub(crate) fn amount_minor(&self, class: VehicleClass, time: Timestamp) -> Option<u32> {
        self.tariffs.range(..=time).next_back()?.1.get(&class.0.into()).copied()
    }
}

#[derive(Debug)]
pub(crate) struct Lease {
    pub(crate) expires_at: Timestamp,
    pub(crate) masters: HashMap<(IssuerId, KeyVersion, KeySlot), Key>,
}

impl Lease {
    pub(crate) fn from_wire(wire: RoadsideLease) -> anyhow::Result<Self> {
        let masters = wire.keys.into_iter().map(|key| {
            let value = Zeroizing::new(key.master_key);
            let id = (
                key.issuer_id.as_slice().try_into()?,
                key.key_version.try_into()?,
                key.slot.parse()?,
            );
            anyhow::Ok((id, value.as_slice().try_into()?))
        });
        Ok(Self {
            expires_at: time::from_wire(wire.expires_at).context("the lease's end")?,
            masters: masters.collect::<anyhow::Result<_>>().context("a leased key")?,
        })
    }

    pub(crate) fn keys_for(&self, contract: &SystemFile) -> Option<LaneKeys> {
        let master =
            |slot| self.masters.get(&(contract.obu.issuer, contract.key_version, slot)).cloned();
        let access_slot = KeySlot::OPNK11_DF01;
        Some(LaneKeys {
            access_slot,
            access: master(access_slot)?,
            authenticator: master(KeySlot::LTK_DF01)?,
        })
    }
}
