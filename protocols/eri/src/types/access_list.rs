//! The access control list: for whom else a tag enciphers its reads (6.2.14 to 6.2.16).

use rasn::prelude::*;
use serde::Serialize;

use crate::{Bits, Count, EntityId, ErtHolderCredentials, Signed, Text};

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct AccessControlEntry {
    pub id: EntityId,
    pub name: Option<Text>,
    pub encipherment_key_id: Option<u16>,
    pub public_encipherment_key_reader: Option<Bits>,
}

impl AccessControlEntry {
    /// What names an entry that is to be deleted.
    pub fn of(id: EntityId) -> Self {
        Self { id, name: None, encipherment_key_id: None, public_encipherment_key_reader: None }
    }
}

#[derive(AsnType, Decode, Encode, Serialize, Clone, Copy, Debug, Default, PartialEq, Eq)]
#[rasn(enumerated)]
#[serde(rename_all = "snake_case")]
pub enum UpdateMode {
    DeleteAllAndAdd,
    #[default]
    Add,
    Delete,
}

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct AccessControlListUpdate {
    #[rasn(default)]
    pub mode: UpdateMode,
    pub entry: Option<AccessControlEntry>,
}

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct HolderAccessControlListUpdate {
    pub credentials: ErtHolderCredentials,
    pub entry: AccessControlListUpdate,
}

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(choice, automatic_tags)]
#[serde(rename_all = "snake_case")]
pub enum UpdateAccessControlListArgument {
    AuthorityUpdate(Signed<AccessControlListUpdate>),
    HolderUpdate(HolderAccessControlListUpdate),
}

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct CiphertextEntryArgument {
    pub challenge: Count,
    pub number: Count,
}

/// An authority is never shown a holder's entry.
#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct AccessControlListEntry {
    /// Zero if the list is empty.
    pub number: u32,
    pub out_of: u32,
    pub authority_entry: Option<AccessControlEntry>,
    pub holder_entry: Option<AccessControlEntry>,
}
