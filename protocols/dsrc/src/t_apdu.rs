//! The choice of T-APDUs, told apart by their first four bits.

use crate::{ActionRequest, ActionResponse, Bst, Container, DecodeError, EventReport, Reader, Vst};

const ACTION_REQUEST: u8 = 0x00;
const ACTION_RESPONSE: u8 = 0x10;
const EVENT_REPORT: u8 = 0x60;
const BST: u8 = 0xC0;
const VST: u8 = 0xD0;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TApdu<C> {
    ActionRequest(ActionRequest<C>),
    ActionResponse(ActionResponse<C>),
    EventReport(EventReport<C>),
    Bst(Bst),
    Vst(Vst),
}

impl<C: Container> TApdu<C> {
    /// Decodes exactly one T-APDU. A VST needs the BST that it answers.
    pub fn decode(bytes: &[u8], bst: Option<&Bst>) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(bytes);
        let apdu = Self::read(&mut reader, bst)?;
        reader.finish()?;
        Ok(apdu)
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.write(&mut out);
        out
    }

    pub(crate) fn read(reader: &mut Reader<'_>, bst: Option<&Bst>) -> Result<Self, DecodeError> {
        let first = reader.u8("T-APDU type")?;
        let flags = first & 0x0F;
        Ok(match (first & 0xF0, bst) {
            (ACTION_REQUEST, _) => Self::ActionRequest(ActionRequest::decode(flags, reader)?),
            (ACTION_RESPONSE, _) => Self::ActionResponse(ActionResponse::decode(flags, reader)?),
            (EVENT_REPORT, _) => {
                Self::EventReport(EventReport(ActionRequest::decode(flags, reader)?))
            }
            (BST, _) => Self::Bst(Bst::decode(flags, reader)?),
            (VST, Some(bst)) => Self::Vst(Vst::decode(bst, reader)?),
            (VST, None) => return Err(reader.invalid("a VST cannot be read without its BST")),
            (other, _) => return Err(reader.invalid(format!("{:X} is unknown", other >> 4))),
        })
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::ActionRequest(request) => request.encode(ACTION_REQUEST, out),
            Self::ActionResponse(response) => response.encode(ACTION_RESPONSE, out),
            Self::EventReport(report) => report.0.encode(EVENT_REPORT, out),
            Self::Bst(bst) => bst.encode(BST, out),
            Self::Vst(vst) => vst.encode(VST, out),
        }
    }
}
