//! The fifteen transactions of table 3, in one table.

use std::fmt;

use rasn::prelude::*;
use serde::Serialize;

use crate::{
    ErrorCode, InvalidValue,
    per::{Per, encoded_as},
    types::*,
};

pub trait Transaction {
    const CODE: Code;
    const NAME: &str;
    /// Those that clause 6 lists for it.
    const ERRORS: &[ErrorCode];
    type Argument: Per + Serialize;
    type Result: Per + Serialize;
}

/// Work that is the same for every transaction but for its types.
pub trait Visitor {
    type Output;

    fn visit<T: Transaction>(self) -> Self::Output;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Code(pub i32);

macro_rules! transactions {
    ($($code:literal $type:ident $name:literal ($argument:ty) -> $result:ty, [$($error:ident)*];)*) => {
        $(
            #[derive(Debug)]
            pub enum $type {}

            impl Transaction for $type {
                const CODE: Code = Code($code);
                const NAME: &str = $name;
                const ERRORS: &[ErrorCode] = &[$(ErrorCode::$error),*];
                type Argument = $argument;
                type Result = $result;
            }
        )*

        impl Code {
            pub const ALL: [Self; 15] = [$(Self($code)),*];

            pub fn name(self) -> Option<&'static str> {
                match self.0 {
                    $($code => Some($name),)*
                    _ => None,
                }
            }

            pub fn errors(self) -> &'static [ErrorCode] {
                match self.0 {
                    $($code => $type::ERRORS,)*
                    _ => &[],
                }
            }

            /// `None` if no transaction has this code.
            pub fn visit<V: Visitor>(self, visitor: V) -> Option<V::Output> {
                match self.0 {
                    $($code => Some(visitor.visit::<$type>()),)*
                    _ => None,
                }
            }
        }
    };
}

// Codes 5, 6, 9, 11, 12, 13 and 15 are legible in our copy. 10 and 14 are guessed, and the rest inferred from their order.
transactions! {
    1 GetEriData "getEriData" (GetEriDataArgument) -> GetEriDataResult, [NotCustomized];
    2 GetAuthenticatedEriData "getAuthenticatedEriData" (GetAuthenticatedEriDataArgument) -> GetEriDataResult,
        [NotCustomized];
    3 SetEriData "setEriData" (SetEriDataArgument) -> (),
        [IllegalArgument IllegalVehicleId IllegalCertificate IllegalSignature IllegalDate NotCommissioned
         ResourceLimitExceeded OtherError];
    4 GetCiphertextHistoricEriData "getCiphertextHistoricEriData" (CiphertextHistoryArgument)
        -> Secured<HistoricEriData>, [NotCustomized];
    5 GetCleartextHistoricEriData "getCleartextHistoricEriData" (CleartextEntryArgument)
        -> Secured<HistoricEriData>, [NotCustomized];
    6 GetPublicCertificateVerificationKeyId "getPublicCertificateVerificationKeyId" (()) -> u16, [];
    7 GetPublicEnciphermentKeyErt "getPublicEnciphermentKeyErt" (BoeAuthenticated<VehicleId>) -> Bits,
        [IllegalArgument IllegalVehicleId IllegalCertificate IllegalSignature IllegalEntity
         NoDeciphermentCapability OtherError];
    8 CommissionErt "commissionErt" (CommissionErtArgument) -> (),
        [IllegalArgument IllegalVehicleId IllegalCertificate IllegalSignature IllegalEntity IllegalDate
         NotCustomized ResourceLimitExceeded NoEnciphermentCapability SecretKeyEncryptionAlgorithmNotSupported
         PublicKeyEncryptionAlgorithmNotSupported NoSigningCapability HashingAlgorithmNotSupported
         SigningAlgorithmNotSupported OtherError];
    9 WithdrawCommissioning "withdrawCommissioning" (WithdrawCommissioningArgument)
        -> Secured<WithdrawCommissioningResultData>,
        [IllegalArgument IllegalVehicleId IllegalCertificate IllegalSignature IllegalEntity IllegalDate
         NotCustomized NotCommissioned OtherError];
    10 GetCiphertextHistoricComData "getCiphertextHistoricComData" (CiphertextHistoryArgument)
        -> Secured<HistoricComData>, [NotCommissioned];
    11 UpdateAccessControlList "updateAccessControlList" (UpdateAccessControlListArgument) -> (),
        [IllegalArgument IllegalVehicleId IllegalSignature IllegalHolderAccess IllegalDate NoEntry
         ResourceLimitExceeded NoEnciphermentCapability OtherError];
    12 GetCiphertextAccessControlListEntry "getCiphertextAccessControlListEntry" (CiphertextEntryArgument)
        -> Secured<AccessControlListEntry>, [];
    13 GetCleartextAccessControlListEntry "getCleartextAccessControlListEntry" (CleartextEntryArgument)
        -> Secured<AccessControlListEntry>, [IllegalArgument IllegalVehicleId IllegalHolderAccess OtherError];
    14 GetCleartextHistoricComData "getCleartextHistoricComData" (CleartextEntryArgument)
        -> Secured<HistoricComData>, [NotCommissioned];
    15 GetErtCapabilities "getErtCapabilities" (()) -> ErtCapabilities, [];
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            Some(name) => f.write_str(name),
            None => write!(f, "transaction {}", self.0),
        }
    }
}

#[derive(AsnType, Decode, Encode)]
struct CodeWire {
    transact_code: Integer,
}

impl From<&Code> for CodeWire {
    fn from(code: &Code) -> Self {
        Self { transact_code: code.0.into() }
    }
}

impl TryFrom<CodeWire> for Code {
    type Error = InvalidValue;

    fn try_from(wire: CodeWire) -> Result<Self, InvalidValue> {
        i32::try_from(wire.transact_code).map(Self).map_err(|_| InvalidValue("has over 32 bits"))
    }
}

encoded_as!(Code, CodeWire);
