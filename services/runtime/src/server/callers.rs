//! Who may call what. Anything that is not listed is denied.

use std::collections::{BTreeSet, HashMap};

use anyhow::ensure;
use prost::Message;
use prost_types::FileDescriptorSet;

use crate::{Identity, Service};

/// Open to every identity of the scheme.
const SHARED: [&str; 3] = [
    "/grpc.health.v1.Health/",
    "/grpc.reflection.v1.ServerReflection/",
    "/grpc.reflection.v1alpha.ServerReflection/",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Service(Service),
    /// Any gateway. The handler limits it to what is its own.
    Gateway,
    /// Any vehicle's relay, likewise.
    Relay,
}

impl Role {
    pub const ADMIN: Self = Self::Service(Service::Admin);
    pub const CERTIFICATION_AUTHORITY: Self = Self::Service(Service::CertificationAuthority);
    pub const KEY_MANAGEMENT: Self = Self::Service(Service::KeyManagement);
    pub const REGISTRATION_AUTHORITY: Self = Self::Service(Service::RegistrationAuthority);
    pub const TOLL_CLEARING: Self = Self::Service(Service::TollClearing);
}

/// Each RPC of one gRPC service, with the roles that may call it.
pub type CallerList = &'static [(&'static str, &'static [Role])];

#[derive(Debug, Default)]
pub(super) struct CallerLists {
    by_path: HashMap<String, &'static [Role]>,
}

impl CallerLists {
    pub(super) fn add(&mut self, service: &str, list: CallerList) -> anyhow::Result<()> {
        let listed: BTreeSet<_> = list.iter().map(|&(rpc, _)| rpc.to_owned()).collect();
        let declared = declared_rpcs(service)?;
        let odd: Vec<_> = listed.symmetric_difference(&declared).collect();
        ensure!(odd.is_empty(), "the caller list of {service} and its RPCs differ in {odd:?}");
        self.by_path.extend(list.iter().map(|&(rpc, roles)| (format!("/{service}/{rpc}"), roles)));
        Ok(())
    }

    pub(super) fn allows(&self, caller: &Identity, path: &str) -> bool {
        let role = match caller {
            Identity::Service(service) => Role::Service(*service),
            Identity::Gateway(_) => Role::Gateway,
            Identity::Relay(_) => Role::Relay,
        };
        SHARED.iter().any(|prefix| path.starts_with(prefix))
            || self.by_path.get(path).is_some_and(|roles| roles.contains(&role))
    }
}

fn declared_rpcs(service: &str) -> anyhow::Result<BTreeSet<String>> {
    let mut rpcs = BTreeSet::new();
    for file in FileDescriptorSet::decode(wayside_proto::DESCRIPTORS)?.file {
        for declared in &file.service {
            if format!("{}.{}", file.package(), declared.name()) == service {
                rpcs.extend(declared.method.iter().map(|rpc| rpc.name().to_owned()));
            }
        }
    }
    Ok(rpcs)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn list_that_forgets_an_rpc_is_refused() {
        let service = "wayside.toll_clearing.v1.RoadsideService";
        let error = CallerLists::default().add(service, &[("UploadPassages", &[Role::Gateway])]);
        assert!(error.unwrap_err().to_string().contains("GetRoadsideTariff"));
    }
}
