//! The ACTION and EVENT-REPORT T-APDUs (No.35 6.2.3 to 6.2.6).

use crate::{DecodeError, Reader, Short};

/// The parameters that an application defines. A container carries no length,
/// so only its application can tell where it ends.
pub trait Container: Sized {
    /// Reads the container's type octet and its content.
    fn decode(reader: &mut Reader<'_>) -> Result<Self, DecodeError>;
    fn encode(&self, out: &mut Vec<u8>);
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ActionRequest<C> {
    /// The `mode` bit: whether a response is expected.
    pub confirmed: bool,
    pub did: u8,
    pub action_type: u8,
    pub credentials: Option<Short>,
    pub parameter: Option<C>,
    pub iid: Option<u8>,
}

impl<C: Container> ActionRequest<C> {
    pub(crate) fn decode(flags: u8, reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        Ok(Self {
            confirmed: flags & 0b0001 != 0,
            did: reader.small("did")?,
            action_type: reader.small("actionType")?,
            credentials: reader.optional(flags & 0b1000 != 0, |r| r.short("accessCredentials"))?,
            parameter: reader.optional(flags & 0b0100 != 0, C::decode)?,
            iid: reader.optional(flags & 0b0010 != 0, |r| r.small("iid"))?,
        })
    }

    pub(crate) fn encode(&self, tag: u8, out: &mut Vec<u8>) {
        let flags = u8::from(self.credentials.is_some()) << 3
            | u8::from(self.parameter.is_some()) << 2
            | u8::from(self.iid.is_some()) << 1
            | u8::from(self.confirmed);
        out.extend([tag | flags, self.did, self.action_type]);
        if let Some(credentials) = &self.credentials {
            credentials.encode(out);
        }
        if let Some(parameter) = &self.parameter {
            parameter.encode(out);
        }
        out.extend(self.iid);
    }
}

/// Laid out as an action request whose `action_type` is the event type.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EventReport<C>(pub ActionRequest<C>);

impl<C> EventReport<C> {
    const RELEASE: u8 = 0;

    /// Ends the link and lets the OBU sleep (6.2.6).
    pub fn release() -> Self {
        Self(ActionRequest {
            confirmed: false,
            did: 0,
            action_type: Self::RELEASE,
            credentials: None,
            parameter: None,
            iid: None,
        })
    }

    pub fn is_release(&self) -> bool {
        self.0.action_type == Self::RELEASE
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ActionResponse<C> {
    pub did: u8,
    pub parameter: Option<C>,
    pub iid: Option<u8>,
    pub ret: ReturnStatus,
}

impl<C: Container> ActionResponse<C> {
    pub(crate) fn decode(flags: u8, reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        Ok(Self {
            did: reader.small("did")?,
            parameter: reader.optional(flags & 0b1000 != 0, C::decode)?,
            iid: reader.optional(flags & 0b0100 != 0, |r| r.small("iid"))?,
            ret: ReturnStatus(reader.small("ret")?),
        })
    }

    pub(crate) fn encode(&self, tag: u8, out: &mut Vec<u8>) {
        let flags = u8::from(self.parameter.is_some()) << 3 | u8::from(self.iid.is_some()) << 2;
        out.extend([tag | flags, self.did]);
        if let Some(parameter) = &self.parameter {
            parameter.encode(out);
        }
        out.extend(self.iid);
        out.push(self.ret.0);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReturnStatus(pub u8);

impl ReturnStatus {
    pub const OK: Self = Self(0);
    pub const ACCESS_DENIED: Self = Self(1);
    pub const ARGUMENT_ERROR: Self = Self(2);
    pub const COMPLEXITY_LIMIT: Self = Self(3);
    pub const PROCESSING_FAILURE: Self = Self(4);
}

impl std::fmt::Display for ReturnStatus {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        const NAMES: [&str; 7] = [
            "ok",
            "access denied",
            "argument error",
            "complexity limit",
            "processing failure",
            "processing",
            "chaining error",
        ];
        match NAMES.get(usize::from(self.0)) {
            Some(name) => f.write_str(name),
            None => write!(f, "status {}", self.0),
        }
    }
}
