//! The people who work on a scheme, and what each may do.
//!
//! Admin checks who a person is and names them in each call. Every service checks their roles again.

use prost::Message;
use serde::{Deserialize, Serialize};
use tonic::metadata::{MetadataMap, MetadataValue};
use wayside_proto::types::v1 as wire;

use crate::{Error, Result};

const METADATA_KEY: &str = "wayside-person-bin";

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    clap::ValueEnum,
    schemars::JsonSchema,
)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum StaffRole {
    Clerk,
    Supervisor,
    KeyOfficer,
    ClearingOfficer,
    EnforcementOfficer,
    Auditor,
}

impl StaffRole {
    pub const ALL: [Self; 6] = [
        Self::Clerk,
        Self::Supervisor,
        Self::KeyOfficer,
        Self::ClearingOfficer,
        Self::EnforcementOfficer,
        Self::Auditor,
    ];

    pub fn name(self) -> &'static str {
        ["clerk", "supervisor", "key_officer", "clearing_officer", "enforcement_officer", "auditor"]
            [self as usize]
    }

    /// Names that are no role of ours are passed over.
    pub fn among<'a>(names: impl IntoIterator<Item = &'a str>) -> Vec<Self> {
        let names = Vec::from_iter(names);
        Self::ALL.into_iter().filter(|role| names.contains(&role.name())).collect()
    }
}

/// What a route or an RPC asks of its caller. `docs/staff.md` has the table in words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Permission {
    /// What is about no person: sites, tariffs, gateways and totals.
    ViewNetwork,
    ViewRegister,
    /// Passages, trips and accounts.
    ViewTrips,
    ViewBooks,
    /// Reads of tags, and what comes of them.
    ViewReads,
    ViewKeys,
    ViewAudit,
    EditRegister,
    /// Taking a holder's payment or dispute, and selling at a venue.
    ServeHolders,
    Clear,
    Enforce,
    /// Bulletins to drivers, and their beacons.
    Inform,
    ManageKeys,
    /// Staff's accounts, agreements, and a holder's rights to their data.
    Supervise,
}

impl Permission {
    pub fn roles(self) -> &'static [StaffRole] {
        use StaffRole::*;
        match self {
            Self::ViewNetwork => &StaffRole::ALL,
            Self::ViewRegister => {
                &[Clerk, Supervisor, ClearingOfficer, EnforcementOfficer, Auditor]
            }
            Self::ViewTrips => &[Clerk, Supervisor, ClearingOfficer, Auditor],
            Self::ViewBooks => &[Supervisor, ClearingOfficer, Auditor],
            Self::ViewReads => &[Supervisor, EnforcementOfficer, Auditor],
            Self::ViewKeys => &[Supervisor, KeyOfficer, Auditor],
            Self::ViewAudit => &[Supervisor, Auditor],
            Self::EditRegister => &[Clerk, Supervisor],
            Self::ServeHolders => &[Clerk, Supervisor, ClearingOfficer],
            Self::Clear => &[ClearingOfficer],
            Self::Enforce => &[EnforcementOfficer],
            Self::ManageKeys => &[KeyOfficer],
            Self::Inform | Self::Supervise => &[Supervisor],
        }
    }

    pub fn is_to_view(self) -> bool {
        (self as u8) < (Self::EditRegister as u8)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Person {
    pub name: String,
    pub roles: Vec<StaffRole>,
    /// Who has approved this call. It is their own name if their token lets them act alone.
    pub approver: Option<String>,
}

tokio::task_local! {
    static CALLING: Person;
}

impl Person {
    pub fn may(&self, permission: Permission) -> bool {
        permission.roles().iter().any(|role| self.roles.contains(role))
    }

    /// Whose call is being served.
    pub fn calling() -> Result<Self> {
        CALLING.try_with(Clone::clone).map_err(|_| Error::Denied("the call names no person".into()))
    }

    /// Runs `work` with this person as the one who is calling.
    pub async fn serve<T>(self, work: impl Future<Output = T>) -> T {
        CALLING.scope(self, work).await
    }

    /// `what` is shown to whoever is asked to approve.
    pub fn require_approval(&self, what: impl Into<String>) -> Result<()> {
        self.approver.as_ref().map(drop).ok_or_else(|| Error::NeedsApproval(what.into()))
    }

    pub fn attach(&self, metadata: &mut MetadataMap) {
        let person = wire::Person {
            name: self.name.clone(),
            roles: self.roles.iter().map(|role| role.name().into()).collect(),
            approver: self.approver.clone(),
        };
        metadata.insert_bin(METADATA_KEY, MetadataValue::from_bytes(&person.encode_to_vec()));
    }

    pub fn attached(metadata: &MetadataMap) -> Option<Self> {
        let wire::Person { name, roles, approver } =
            Message::decode(metadata.get_bin(METADATA_KEY)?.to_bytes().ok()?).ok()?;
        (!name.is_empty()).then(|| Self {
            name,
            roles: StaffRole::among(roles.iter().map(String::as_str)),
            approver,
        })
    }
}
