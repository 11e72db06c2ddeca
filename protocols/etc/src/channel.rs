//! The parameters of GB/T 20851.4's actions. A desk writes OBUs with TransferChannel.
//! GetSecure is for two-piece OBUs, and is here so that their frames can be read.

use wayside_dsrc::{DecodeError, Reader, Short};

use crate::FileRange;

/// Commands for a chip in the OBU, or its replies.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transfer {
    pub channel: u8,
    /// At most 127.
    pub apdus: Vec<Short>,
}

impl Transfer {
    pub const CARD: u8 = 1;
    pub const SAM: u8 = 2;

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let channel = reader.u8("channelID")?;
        Ok(Self { channel, apdus: reader.list("APDU count", |reader| reader.short("APDU"))? })
    }

    pub(crate) fn encode(&self, container: u8, out: &mut Vec<u8>) {
        out.extend([container, self.channel]);
        Short::encode_list(&self.apdus, out, Short::encode);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GetSecureRq {
    pub file_id: u8,
    pub range: FileRange,
    pub rnd_rse: [u8; 8],
    pub authenticator_key_id: u8,
    pub encryption_key_id: Option<u8>,
}

impl GetSecureRq {
    pub(crate) fn decode(r: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let encrypted = r.u8("presence bits")? & 0x80 != 0;
        Ok(Self {
            file_id: r.small("fileID")?,
            range: FileRange::decode(r)?,
            rnd_rse: r.array("rndRsuForAuthen")?,
            authenticator_key_id: r.u8("keyIdForAuthen")?,
            encryption_key_id: r.optional(encrypted, |r| r.u8("keyIdForEncrypt"))?,
        })
    }

    pub(crate) fn encode(&self, container: u8, out: &mut Vec<u8>) {
        out.extend([container, u8::from(self.encryption_key_id.is_some()) << 7, self.file_id]);
        out.extend(self.range.encode());
        out.extend(self.rnd_rse);
        out.push(self.authenticator_key_id);
        out.extend(self.encryption_key_id);
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GetSecureRs {
    pub file_id: u8,
    pub file: Short,
    pub authenticator: [u8; 8],
}

impl GetSecureRs {
    pub(crate) fn decode(r: &mut Reader<'_>) -> Result<Self, DecodeError> {
        Ok(Self {
            file_id: r.small("fileID")?,
            file: r.short("file")?,
            authenticator: r.array("authenticator")?,
        })
    }

    pub(crate) fn encode(&self, container: u8, out: &mut Vec<u8>) {
        out.extend([container, self.file_id]);
        self.file.encode(out);
        out.extend(self.authenticator);
    }
}
