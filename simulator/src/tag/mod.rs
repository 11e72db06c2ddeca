//! An electronic registration tag (ISO 24534-4 clause 6).
//!
//! A signature or PIN is always checked before a vehicle id is compared. Otherwise the
//! error would tell any radio whether this is the vehicle that it looks for (5.3.5.1.5).

mod access_list;
mod history;
mod model;
mod read;
mod write;

use std::sync::Arc;

use wayside_eri::{
    AccessControlEntry, Bits, CommissioningData, Count, Dated, EntityId, EriData, ErrorCode, Ert,
    ErtCertificate, ErtNumber, Flags, HashingAlgorithm, Pin, Request, Response, VehicleId,
    crypto::{PrivateKey, PublicKey},
    per::Per,
    transaction::*,
};

use self::history::History;
pub use self::model::{Level, Model};

type Outcome<T> = Result<T, ErrorCode>;

/// A copy is a cloned tag.
#[derive(Clone)]
pub struct Tag {
    model: Model,
    number: ErtNumber,
    top_level: (u16, PublicKey),
    decipherment_key: Arc<PrivateKey>,
    memory: Memory,
    /// The next sequence number.
    pub sequence: Count,
    /// While it is set, a transaction that would change the tag fails.
    pub memory_failing: bool,
    wrong_pins: u8,
}

/// What a transaction that fails must leave as it was (6.2.2.1).
#[derive(Clone)]
struct Memory {
    data: History<Dated<EriData>>,
    commissionings: History<Dated<CommissioningData>>,
    /// `None` before the first commissioning, and after a withdrawal.
    commissioning: Option<Commissioning>,
    authorities: Vec<AccessControlEntry>,
    service_providers: Vec<AccessControlEntry>,
    flags: Flags,
}

#[derive(Clone)]
struct Commissioning {
    authority: EntityId,
    /// The key that signed it, if the tag checks signatures.
    authority_key: Option<Bits>,
    encipherment: Option<(u16, PublicKey)>,
    signing: Option<(Arc<PrivateKey>, HashingAlgorithm, ErtCertificate)>,
    pin: Option<Pin>,
}

impl Tag {
    /// As it leaves its maker (C.1.2). `top_level` is a key's id and the key.
    pub fn blank(
        model: Model,
        number: ErtNumber,
        top_level: (u16, PublicKey),
        decipherment_key: PrivateKey,
    ) -> Self {
        let memory = Memory {
            data: History::new(),
            commissionings: History::new(),
            commissioning: None,
            authorities: Vec::new(),
            service_providers: Vec::new(),
            flags: Flags::NOT_COMMISSIONED,
        };
        let decipherment_key = Arc::new(decipherment_key);
        Self {
            model,
            number,
            top_level,
            decipherment_key,
            memory,
            sequence: Count::FIRST,
            memory_failing: false,
            wrong_pins: 0,
        }
    }

    /// Its sensors detect these conditions.
    pub fn detect(&mut self, flags: Flags) {
        self.memory.flags = self.memory.flags | flags;
    }

    /// What no real tag gives up, so that a test can look for it elsewhere.
    pub fn signature_key(&self) -> Option<&PrivateKey> {
        Some(&self.memory.commissioning.as_ref()?.signing.as_ref()?.0)
    }

    fn perform(&mut self, request: &Request) -> Outcome<Response> {
        fn run<T: Transaction>(
            tag: &mut Tag,
            request: &Request,
            body: fn(&mut Tag, T::Argument) -> Outcome<T::Result>,
        ) -> Outcome<Response> {
            let argument = request.argument::<T>().map_err(|_| ErrorCode::IllegalArgument)?;
            body(tag, argument).map(|result| Response::new::<T>(&result))
        }
        macro_rules! dispatch {
            ($($transaction:ident => $body:expr,)*) => {
                match request.code {
                    code if !self.model.supports(code) => Err(ErrorCode::OtherError),
                    $($transaction::CODE => run::<$transaction>(self, request, $body),)*
                    _ => Err(ErrorCode::OtherError),
                }
            };
        }
        dispatch! {
            GetEriData => Self::get_eri_data,
            GetAuthenticatedEriData => Self::get_authenticated_eri_data,
            SetEriData => Self::set_eri_data,
            GetCiphertextHistoricEriData => Self::ciphertext_data_history,
            GetCleartextHistoricEriData => Self::cleartext_data_history,
            GetPublicCertificateVerificationKeyId => |tag, ()| Ok(if tag.model.level.authenticates() { tag.top_level.0 } else { 0 }),
            GetPublicEnciphermentKeyErt => Self::public_encipherment_key,
            CommissionErt => Self::commission,
            WithdrawCommissioning => Self::withdraw,
            GetCiphertextHistoricComData => Self::ciphertext_commissioning_history,
            UpdateAccessControlList => Self::update_list,
            GetCiphertextAccessControlListEntry => Self::ciphertext_list_entry,
            GetCleartextAccessControlListEntry => Self::cleartext_list_entry,
            GetCleartextHistoricComData => Self::cleartext_commissioning_history,
            GetErtCapabilities => |tag, ()| Ok(tag.model.capabilities()),
        }
    }

    fn vehicle_id(&self) -> Outcome<&VehicleId> {
        Ok(&self.memory.data.latest().ok_or(ErrorCode::NotCustomized)?.data().to_be_dated.id)
    }

    /// The last step of a transaction that changes the tag.
    fn store(&mut self, change: impl FnOnce(&mut Memory)) -> Outcome<()> {
        require(!self.memory_failing, ErrorCode::OtherError)?;
        change(&mut self.memory);
        Ok(())
    }
}

impl Ert for Tag {
    /// What is no request has no code to answer under, and gets silence.
    fn transact(&mut self, request: &[u8]) -> Option<Vec<u8>> {
        let (request, sequence) = (Request::from_per(request).ok()?, self.sequence);
        let response = self.perform(&request).unwrap_or_else(|error| {
            self.sequence = sequence;
            Response::Error { code: request.code, error: nearest_listed(request.code, error) }
        });
        Some(response.to_per())
    }
}

/// An error that a transaction does not list becomes the nearest that it does.
fn nearest_listed(code: Code, error: ErrorCode) -> ErrorCode {
    use ErrorCode::*;
    let instead = match error {
        IllegalEntity | IllegalDate => IllegalCertificate,
        HashingAlgorithmNotSupported | SigningAlgorithmNotSupported => IllegalSignature,
        NotCustomized => IllegalVehicleId,
        NotCommissioned | NoDeciphermentCapability
            if code.errors().contains(&NoEnciphermentCapability) =>
        {
            NoEnciphermentCapability
        }
        NoDeciphermentCapability
        | SecretKeyEncryptionAlgorithmNotSupported
        | PublicKeyEncryptionAlgorithmNotSupported => IllegalArgument,
        _ => error,
    };
    if !code.errors().contains(&error) && code.errors().contains(&instead) {
        instead
    } else {
        error
    }
}

fn require(holds: bool, otherwise: ErrorCode) -> Outcome<()> {
    holds.then_some(()).ok_or(otherwise)
}
