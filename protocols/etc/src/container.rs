//! The parameters of the actions: GetTollData and SetTollData (4.3.1), SetMMI (6.2.5),
//! and the two that come from GB/T 20851.4.

use wayside_dsrc::{DecodeError, Reader, Short};

use crate::{DID, GetSecureRq, GetSecureRs, Request, Tac, TacPara, TransactionType, Transfer};

const GET_SECURE_RQ: u8 = 20;
const GET_SECURE_RS: u8 = 21;
const TRANSFER_CHANNEL_RQ: u8 = 24;
const TRANSFER_CHANNEL_RS: u8 = 25;
const SET_MMI_RQ: u8 = 26;
const SET_MMI_RS: u8 = 27;
const GET_TOLL_DATA_RQ: u8 = 42;
const GET_TOLL_DATA_RS: u8 = 43;
const SET_TOLL_DATA_RQ: u8 = 44;
const SET_TOLL_DATA_RS: u8 = 45;

/// The action types.
pub mod action {
    pub const GET_SECURE: u8 = 0;
    pub const TRANSFER_CHANNEL: u8 = 3;
    pub const SET_MMI: u8 = 4;
    pub const GET_TOLL_DATA: u8 = 5;
    pub const SET_TOLL_DATA: u8 = 6;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Container {
    GetSecureRq(GetSecureRq),
    GetSecureRs(GetSecureRs),
    TransferChannelRq(Transfer),
    TransferChannelRs(Transfer),
    SetMmiRq(Mmi),
    SetMmiRs,
    GetTollDataRq(GetTollDataRq),
    GetTollDataRs(GetTollDataRs),
    SetTollDataRq(SetTollDataRq),
    SetTollDataRs(SetTollDataRs),
}

/// What the OBU tells the driver (4.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mmi(pub u8);

impl Mmi {
    /// One short beep.
    pub const OK: Self = Self(0);
    /// Three short beeps.
    pub const ERROR: Self = Self(1);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileRange {
    /// 15 bits.
    pub offset: u16,
    /// 7 bits.
    pub length: u8,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FilePart {
    /// 15 bits.
    pub offset: u16,
    pub content: Short,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GetTollDataRq {
    pub transaction_type: TransactionType,
    pub vehicle_info: FileRange,
    pub toll_info: Option<FileRange>,
    pub rnd_rse: Option<[u8; 8]>,
    pub access_key_id: Option<u8>,
    pub authenticator_key_id: Option<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GetTollDataRs {
    pub vehicle_info: Short,
    pub toll_info: Option<Short>,
    pub authenticator: Option<[u8; 8]>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SetTollDataRq {
    pub rnd_rse: [u8; 8],
    pub tac_para: TacPara,
    pub toll_info: Option<FilePart>,
    pub access_key_id: Option<u8>,
    pub authenticator_key_id: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SetTollDataRs {
    pub tac: Tac,
    pub authenticator: [u8; 8],
}

impl Container {
    pub(crate) fn into_request(self, action_type: u8, credentials: Option<[u8; 8]>) -> Request {
        let credentials = credentials.map(Short::from);
        Request {
            confirmed: true,
            did: DID,
            action_type,
            credentials,
            parameter: Some(self),
            iid: None,
        }
    }
}

impl wayside_dsrc::Container for Container {
    fn decode(r: &mut Reader<'_>) -> Result<Self, DecodeError> {
        Ok(match r.small("container type")? {
            GET_SECURE_RQ => Self::GetSecureRq(GetSecureRq::decode(r)?),
            GET_SECURE_RS => Self::GetSecureRs(GetSecureRs::decode(r)?),
            TRANSFER_CHANNEL_RQ => Self::TransferChannelRq(Transfer::decode(r)?),
            TRANSFER_CHANNEL_RS => Self::TransferChannelRs(Transfer::decode(r)?),
            SET_MMI_RQ => Self::SetMmiRq(Mmi(r.u8("MMI value")?)),
            SET_MMI_RS => Self::SetMmiRs,
            GET_TOLL_DATA_RQ => {
                let [toll_info, random, access, authenticator] = read_presence(r)?;
                Self::GetTollDataRq(GetTollDataRq {
                    transaction_type: TransactionType(r.u8("transType")?),
                    vehicle_info: FileRange::decode(r)?,
                    toll_info: r.optional(toll_info, FileRange::decode)?,
                    rnd_rse: r.optional(random, |r| r.array("rndRSE"))?,
                    access_key_id: r.optional(access, |r| r.u8("keyIdForAC"))?,
                    authenticator_key_id: r.optional(authenticator, |r| r.u8("keyIdForAuthen"))?,
                })
            }
            GET_TOLL_DATA_RS => {
                let [toll_info, authenticator] = read_presence(r)?;
                Self::GetTollDataRs(GetTollDataRs {
                    vehicle_info: r.short("vehicleInfo")?,
                    toll_info: r.optional(toll_info, |r| r.short("tollInfo"))?,
                    authenticator: r.optional(authenticator, |r| r.array("authenticator"))?,
                })
            }
            SET_TOLL_DATA_RQ => {
                let [toll_info, access] = read_presence(r)?;
                Self::SetTollDataRq(SetTollDataRq {
                    rnd_rse: r.array("rndRSE")?,
                    tac_para: TacPara::decode(r)?,
                    toll_info: r.optional(toll_info, FilePart::decode)?,
                    access_key_id: r.optional(access, |r| r.u8("keyIdForAC"))?,
                    authenticator_key_id: r.u8("keyIdForAuthen")?,
                })
            }
            SET_TOLL_DATA_RS => Self::SetTollDataRs(SetTollDataRs {
                tac: Tac(r.array("tacInfo")?),
                authenticator: r.array("authenticator")?,
            }),
            other => return Err(r.invalid(format!("{other:02X} is not supported"))),
        })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::GetSecureRq(rq) => rq.encode(GET_SECURE_RQ, out),
            Self::GetSecureRs(rs) => rs.encode(GET_SECURE_RS, out),
            Self::TransferChannelRq(transfer) => transfer.encode(TRANSFER_CHANNEL_RQ, out),
            Self::TransferChannelRs(transfer) => transfer.encode(TRANSFER_CHANNEL_RS, out),
            Self::SetMmiRq(mmi) => out.extend([SET_MMI_RQ, mmi.0]),
            Self::SetMmiRs => out.push(SET_MMI_RS),
            Self::GetTollDataRq(rq) => {
                let present = presence([
                    rq.toll_info.is_some(),
                    rq.rnd_rse.is_some(),
                    rq.access_key_id.is_some(),
                    rq.authenticator_key_id.is_some(),
                ]);
                out.extend([GET_TOLL_DATA_RQ, present, rq.transaction_type.0]);
                out.extend(rq.vehicle_info.encode());
                out.extend(rq.toll_info.into_iter().flat_map(FileRange::encode));
                out.extend(rq.rnd_rse.into_iter().flatten());
                out.extend(rq.access_key_id);
                out.extend(rq.authenticator_key_id);
            }
            Self::GetTollDataRs(rs) => {
                let present = presence([rs.toll_info.is_some(), rs.authenticator.is_some()]);
                out.extend([GET_TOLL_DATA_RS, present]);
                rs.vehicle_info.encode(out);
                if let Some(toll_info) = &rs.toll_info {
                    toll_info.encode(out);
                }
                out.extend(rs.authenticator.into_iter().flatten());
            }
            Self::SetTollDataRq(rq) => {
                let present = presence([rq.toll_info.is_some(), rq.access_key_id.is_some()]);
                out.extend([SET_TOLL_DATA_RQ, present]);
                out.extend(rq.rnd_rse);
                out.extend(rq.tac_para.encode());
                if let Some(FilePart { offset, content }) = &rq.toll_info {
                    out.extend(FileRange { offset: *offset, length: content.length() }.encode());
                    content.encode(out);
                }
                out.extend(rq.access_key_id);
                out.push(rq.authenticator_key_id);
            }
            Self::SetTollDataRs(rs) => {
                out.push(SET_TOLL_DATA_RS);
                out.extend(rs.tac.0);
                out.extend(rs.authenticator);
            }
        }
    }
}

impl FileRange {
    pub(crate) fn decode(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let offset = u16::from_be_bytes([reader.small("offset")?, reader.u8("offset")?]);
        Ok(Self { offset, length: reader.small("length")? })
    }

    pub(crate) fn encode(self) -> [u8; 3] {
        let [high, low] = self.offset.to_be_bytes();
        [high, low, self.length]
    }
}

impl FilePart {
    fn decode(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let FileRange { offset, length } = FileRange::decode(reader)?;
        let content = reader.short("fileContent")?;
        if content.length() != length {
            return Err(
                reader.invalid(format!("has {} bytes, not the stated {length}", content.len()))
            );
        }
        Ok(Self { offset, content })
    }
}

/// PER puts one bit for each optional field first, and fill bits complete the octet.
fn presence<const N: usize>(present: [bool; N]) -> u8 {
    present.into_iter().enumerate().fold(0, |bits, (i, is)| bits | u8::from(is) << (7 - i))
}

fn read_presence<const N: usize>(reader: &mut Reader<'_>) -> Result<[bool; N], DecodeError> {
    let bits = reader.u8("presence bits")?;
    Ok(std::array::from_fn(|i| bits & (0x80 >> i) != 0))
}
