//! The roadside's end of the free-flow and closed transactions (6.2, 6.3).
//!
//! Each step is a type that is spent by the OBU's answer, so a [`Proof`] exists
//! only once the OBU's authenticator has been checked.

mod read;

use wayside_dsrc::{Bst, DecodeError, ReturnStatus, Short, Vst};

pub use self::read::{Progress, ReadPlan, Reading};
use crate::{
    Container, FilePart, KeySlot, Mmi, ObuId, Request, Response, SetTollDataRq, Tac, TacPara,
    Transfer, VehicleClass, action,
    crypto::{Key, codes_match},
    files::{Build, SystemFile, VehicleInfo},
};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TransactionError {
    #[error("the VST has no rndOBE, so this is not a one-piece OBU")]
    NoChallenge,
    #[error("the OBU's system file is malformed: {0}")]
    SystemFile(DecodeError),
    #[error("the OBU's vehicle file is malformed: {0}")]
    VehicleFile(DecodeError),
    #[error("the OBU refused {action}: {status}")]
    Refused { action: &'static str, status: ReturnStatus },
    #[error("the OBU's answer to {0} has the wrong parameter")]
    WrongParameter(&'static str),
    #[error("the OBU's authenticator is wrong")]
    WrongAuthenticator,
}

impl TransactionError {
    /// Whether one end did not believe the other.
    pub fn is_authentication(&self) -> bool {
        matches!(
            self,
            Self::WrongAuthenticator | Self::Refused { status: ReturnStatus::ACCESS_DENIED, .. }
        )
    }
}

/// A BST that asks for the contract and for no card file.
pub fn bst(beacon_id: u32, unix_time: u32) -> Bst {
    Bst {
        beacon_id,
        unix_time,
        profile: 0,
        card_mode: 7,
        system_file_length: SystemFile::CONTRACT_LENGTH,
        pre_reads: Vec::new(),
    }
}

pub fn set_mmi(signal: Mmi) -> Request {
    Container::SetMmiRq(signal).into_request(action::SET_MMI, None)
}

/// Carries one command to the OBE-SAM.
pub fn transfer(command: Short) -> Request {
    Container::TransferChannelRq(Transfer { channel: Transfer::SAM, apdus: vec![command] })
        .into_request(action::TRANSFER_CHANNEL, None)
}

/// The OBE-SAM's reply, from the answer to [`transfer`].
pub fn transferred(response: Response) -> Result<Vec<u8>, TransactionError> {
    match accepted("TransferChannel", response)? {
        Some(Container::TransferChannelRs(Transfer { apdus, .. })) if apdus.len() == 1 => {
            Ok(apdus[0].to_vec())
        }
        _ => Err(TransactionError::WrongParameter("TransferChannel")),
    }
}

/// The master keys of one issuer and version that a lane works with.
#[derive(Clone, Debug)]
pub struct LaneKeys {
    pub access_slot: KeySlot,
    pub access: Key,
    pub authenticator: Key,
}

/// An OBU has answered the beacon. Nothing that it says is proven yet.
#[derive(Debug)]
pub struct Announced {
    pub contract: SystemFile,
    rnd_obe: [u8; 8],
}

impl Announced {
    pub fn new(vst: &Vst) -> Result<Self, TransactionError> {
        Ok(Self {
            rnd_obe: vst.rnd_obe.ok_or(TransactionError::NoChallenge)?,
            contract: SystemFile::decode(&vst.system_file).map_err(TransactionError::SystemFile)?,
        })
    }

    /// 6.2.3: proves the roadside to the OBU and asks for the first part of `plan`.
    pub fn get_toll_data(self, keys: &LaneKeys, plan: ReadPlan) -> (Reading, Request) {
        let obu = self.contract.obu;
        let credentials = keys.access.for_obu(obu).credentials(self.rnd_obe);
        let reading = Reading::new(obu, keys.authenticator.for_obu(obu), plan);
        let request = reading.request(Some((keys.access_slot, credentials)));
        (reading, request)
    }
}

/// The vehicle is known, so the passage can be priced.
#[derive(Debug)]
pub struct Read {
    pub vehicle: VehicleInfo,
    /// Zero if the plan read too little of the file.
    pub build: Build,
    pub vehicle_file: Vec<u8>,
    /// As much of the entry file as the plan asked for.
    pub toll_info: Vec<u8>,
    obu: ObuId,
    authenticator_key: Key,
}

impl Read {
    /// 6.2.4: asks the OBU to sign, and in a closed system to store `toll_info`.
    /// `rnd_rse` must be fresh and unpredictable.
    pub fn set_toll_data(
        self,
        transaction: TacPara,
        toll_info: Option<FilePart>,
        rnd_rse: [u8; 8],
    ) -> (Charging, Request) {
        let class = self.vehicle.class;
        let written = toll_info.as_ref().map_or(&[][..], |part| &part.content);
        let covered = [&transaction.encode()[..], &[class.0], written].concat();
        let authenticator = self.authenticator_key.authenticator(rnd_rse, &covered);
        let parameter = Container::SetTollDataRq(SetTollDataRq {
            rnd_rse,
            tac_para: transaction,
            toll_info,
            access_key_id: None,
            authenticator_key_id: KeySlot::LTK_DF01.id,
        });
        let charging = Charging { obu: self.obu, class, transaction, authenticator };
        (charging, parameter.into_request(action::SET_TOLL_DATA, None))
    }
}

/// SetTollData has been sent.
#[derive(Debug)]
pub struct Charging {
    obu: ObuId,
    class: VehicleClass,
    transaction: TacPara,
    authenticator: [u8; 8],
}

impl Charging {
    pub fn answered(self, response: Response) -> Result<Proof, TransactionError> {
        let Some(Container::SetTollDataRs(signed)) = accepted("SetTollData", response)? else {
            return Err(TransactionError::WrongParameter("SetTollData"));
        };
        if !codes_match(&signed.authenticator, &self.authenticator) {
            return Err(TransactionError::WrongAuthenticator);
        }
        Ok(Proof {
            obu: self.obu,
            class: self.class,
            transaction: self.transaction,
            tac: signed.tac,
        })
    }
}

/// A genuine OBU's answer. The roadside cannot check the TAC: its key stays in the back office.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Proof {
    pub obu: ObuId,
    pub class: VehicleClass,
    pub transaction: TacPara,
    pub tac: Tac,
}

fn accepted(
    action: &'static str,
    response: Response,
) -> Result<Option<Container>, TransactionError> {
    match response.ret {
        ReturnStatus::OK => Ok(response.parameter),
        status => Err(TransactionError::Refused { action, status }),
    }
}
