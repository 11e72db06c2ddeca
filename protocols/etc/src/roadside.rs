//! The roadside's end of the free-flow transaction (6.2).
//!
//! Each step is a type that is spent by the OBU's answer, so a [`Proof`] exists
//! only once the OBU's authenticator has been checked.

use wayside_dsrc::{Bst, DecodeError, ReturnStatus, Vst};

use crate::{
    Container, FileRange, GetTollDataRq, KeySlot, Mmi, ObuId, Request, Response, SetTollDataRq,
    Tac, TacPara, TransactionType, VehicleClass,
    container::{ACTION_GET_TOLL_DATA, ACTION_SET_MMI, ACTION_SET_TOLL_DATA},
    crypto::{Key, codes_match},
    files::{SystemFile, VehicleFile, VehicleInfo},
};

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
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

/// The BST of a gantry: it asks for the contract and for no card file.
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
    Container::SetMmiRq(signal).into_request(ACTION_SET_MMI, None)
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

    /// 6.2.3: proves the roadside to the OBU and asks for the vehicle's data.
    pub fn get_toll_data(self, keys: &LaneKeys) -> (Reading, Request) {
        let obu = self.contract.obu;
        let parameter = Container::GetTollDataRq(GetTollDataRq {
            transaction_type: TransactionType::FREE_FLOW,
            vehicle_info: FileRange { offset: 0, length: VehicleFile::LANE_LENGTH },
            toll_info: None,
            rnd_rse: None,
            access_key_id: Some(keys.access_slot.id),
            authenticator_key_id: None,
        });
        let credentials = keys.access.for_obu(obu).credentials(self.rnd_obe);
        let reading = Reading { obu, authenticator_key: keys.authenticator.for_obu(obu) };
        (reading, parameter.into_request(ACTION_GET_TOLL_DATA, Some(credentials)))
    }
}

/// GetTollData has been sent.
#[derive(Debug)]
pub struct Reading {
    obu: ObuId,
    authenticator_key: Key,
}

impl Reading {
    pub fn answered(self, response: Response) -> Result<Read, TransactionError> {
        let Some(Container::GetTollDataRs(data)) = accepted("GetTollData", response)? else {
            return Err(TransactionError::WrongParameter("GetTollData"));
        };
        let vehicle =
            VehicleInfo::decode(&data.vehicle_info).map_err(TransactionError::VehicleFile)?;
        Ok(Read { vehicle, reading: self })
    }
}

/// The vehicle's class is known, so the passage can be priced.
#[derive(Debug)]
pub struct Read {
    pub vehicle: VehicleInfo,
    reading: Reading,
}

impl Read {
    /// 6.2.4: asks the OBU to sign. `rnd_rse` must be fresh and unpredictable.
    pub fn set_toll_data(self, transaction: TacPara, rnd_rse: [u8; 8]) -> (Charging, Request) {
        let class = self.vehicle.class;
        let covered = [&transaction.encode()[..], &[class.0]].concat();
        let charging = Charging {
            obu: self.reading.obu,
            class,
            transaction,
            authenticator: self.reading.authenticator_key.authenticator(rnd_rse, &covered),
        };
        let parameter = Container::SetTollDataRq(SetTollDataRq {
            rnd_rse,
            tac_para: transaction,
            toll_info: None,
            access_key_id: None,
            authenticator_key_id: KeySlot::LTK_DF01.id,
        });
        (charging, parameter.into_request(ACTION_SET_TOLL_DATA, None))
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
