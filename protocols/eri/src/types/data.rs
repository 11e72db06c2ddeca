//! The arguments and results that read, write and commission a tag (6.2.3 to 6.2.13).

use rasn::prelude::*;
use serde::{Serialize, ser::SerializeStruct};

use crate::{
    AdditionalEriData, Bits, Count, Dated, Encrypted, EntityId, ErtCertificate, Flags, Pin,
    Secured, Signed, VehicleId, Written,
    per::{Per, per_codec},
};

#[derive(AsnType, Decode, Encode, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct EriData {
    pub id: VehicleId,
    /// A tag does not look into it.
    pub additional_eri_data: Option<OctetString>,
}

impl EriData {
    pub fn new(id: VehicleId, additional: Option<&AdditionalEriData>) -> Self {
        Self { id, additional_eri_data: additional.map(|it| it.to_per().into()) }
    }

    /// `None` also where another scheme has written data of its own form. Additions to ours are skipped.
    pub fn additional(&self) -> Option<AdditionalEriData> {
        let bytes = self.additional_eri_data.as_ref()?;
        let (data, length) = AdditionalEriData::from_per_prefix(bytes).ok()?;
        (length == bytes.len()).then_some(data)
    }
}

impl Serialize for EriData {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("EriData", 3)?;
        fields.serialize_field("id", &self.id)?;
        fields.serialize_field(
            "additional_eri_data",
            &self.additional_eri_data.as_ref().map(hex::encode_upper),
        )?;
        fields.serialize_field("additional", &self.additional())?;
        fields.end()
    }
}

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(choice, automatic_tags)]
#[serde(rename_all = "snake_case")]
pub enum EriDataOrId {
    VehicleId(VehicleId),
    UnsignedDatedEriData(Dated<EriData>),
    DatedAndSignedEriData(Signed<Dated<EriData>>),
}

impl EriDataOrId {
    /// How far into an octet it ends: only a VIN's nine fill bits leave one begun.
    fn ends_at(&self) -> usize {
        usize::from(match self {
            Self::VehicleId(id) => id.is_vin(),
            Self::UnsignedDatedEriData(Dated { to_be_dated: data, .. }) => {
                data.id.is_vin() && data.additional_eri_data.is_none()
            }
            Self::DatedAndSignedEriData(_) => false,
        })
    }
}

#[derive(Serialize, Clone, Debug, PartialEq, Eq)]
pub struct CleartextEriData {
    pub eri_data_or_id: EriDataOrId,
    pub ert_security_status: Option<Flags>,
}

/// All but the flags, which must be told where they start.
#[derive(AsnType, Decode, Encode)]
#[rasn(automatic_tags)]
struct CleartextWire {
    has_flags: bool,
    eri_data_or_id: EriDataOrId,
}

per_codec!(
    CleartextEriData,
    |data, encoder, tag| {
        let (flags, eri_data_or_id) = (data.ert_security_status, data.eri_data_or_id.clone());
        CleartextWire { has_flags: flags.is_some(), eri_data_or_id }
            .encode_with_tag(encoder, tag)?;
        flags.map_or(Ok(()), |it| it.encode_at(data.eri_data_or_id.ends_at(), encoder, tag))
    },
    |decoder, tag| {
        let CleartextWire { has_flags, eri_data_or_id } = Decode::decode_with_tag(decoder, tag)?;
        let flags = has_flags.then(|| Flags::decode_at(eri_data_or_id.ends_at(), decoder, tag));
        Ok(Self { ert_security_status: flags.transpose()?, eri_data_or_id })
    },
);

impl CleartextEriData {
    pub fn vehicle_id(&self) -> &VehicleId {
        match &self.eri_data_or_id {
            EriDataOrId::VehicleId(id) => id,
            EriDataOrId::UnsignedDatedEriData(dated)
            | EriDataOrId::DatedAndSignedEriData(Signed { to_be_signed: dated, .. }) => {
                &dated.to_be_dated.id
            }
        }
    }

    /// Present if additional data was asked for.
    pub fn dated(&self) -> Option<&Dated<EriData>> {
        match &self.eri_data_or_id {
            EriDataOrId::VehicleId(_) => None,
            EriDataOrId::UnsignedDatedEriData(dated) => Some(dated),
            EriDataOrId::DatedAndSignedEriData(signed) => Some(&signed.to_be_signed),
        }
    }

    pub fn flags(&self) -> Flags {
        self.ert_security_status.unwrap_or_default()
    }
}

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct GetEriDataArgument {
    pub on_behalf_of: Option<EntityId>,
    pub challenge: Count,
    pub include_additional_data: bool,
}

/// Also the result of getAuthenticatedEriData, which is never enciphered.
#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct GetEriDataResult {
    pub registration_authority: Option<EntityId>,
    pub eri_result_data: Secured<CleartextEriData>,
}

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct ErtHolderCredentials {
    pub vehicle_id: VehicleId,
    pub pin: Pin,
}

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct GetAuthenticatedEriDataArgument {
    pub credentials: ErtHolderCredentials,
    pub challenge: Count,
    pub include_additional_data: bool,
}

pub type ClearTextSetEriDataArgument = Written<Dated<EriData>>;

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(choice, automatic_tags)]
#[serde(rename_all = "snake_case")]
pub enum SetEriDataArgument {
    ClearTextArgument(ClearTextSetEriDataArgument),
    EncryptedArgument(Encrypted),
}

/// Asks for a record of either history, for an authority.
#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct CiphertextHistoryArgument {
    pub on_behalf_of: Option<EntityId>,
    pub challenge: Count,
    pub number: Count,
}

/// Asks for a record of either history or of the access list, for the holder.
#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct CleartextEntryArgument {
    pub credentials: ErtHolderCredentials,
    pub challenge: Count,
    pub number: Count,
}

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct Historic<T> {
    pub number: Count,
    pub out_of: Count,
    pub historic_record: Written<T>,
}

pub type HistoricEriData = Historic<Dated<EriData>>;
pub type HistoricComData = Historic<Dated<CommissioningData>>;

/// As in 6.2.10.4. Annex A leaves out the certificate, without which a tag could not sign.
#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct CommissioningData {
    pub vehicle_id: VehicleId,
    pub registration_authority: EntityId,
    pub reset_security_flags: bool,
    pub encipherment_key_id: Option<u16>,
    pub public_encipherment_key_authority: Option<Bits>,
    pub public_verification_key_certificate: Option<ErtCertificate>,
    /// [`PrivateCommissioningData`].
    pub private_data: Option<Encrypted>,
}

#[derive(AsnType, Decode, Encode, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct PrivateCommissioningData {
    pub private_signature_key_ert: Option<Bits>,
    pub pin: Option<Pin>,
}

pub type CommissionErtArgument = Written<Dated<CommissioningData>>;
pub type WithdrawCommissioningArgument = Written<VehicleId>;

#[derive(AsnType, Decode, Encode, Serialize, Clone, Debug, PartialEq, Eq)]
#[rasn(automatic_tags)]
pub struct WithdrawCommissioningResultData {
    pub withdrawn: WithdrawCommissioningArgument,
    pub historic_com_data: HistoricComData,
}
