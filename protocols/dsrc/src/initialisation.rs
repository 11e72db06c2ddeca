//! The beacon's BST and the OBU's VST (No.35 6.2.2), for the one ETC application.

use crate::{DecodeError, Reader};

/// Application id 1, with a parameter and no directory id.
const BST_APPLICATION: u8 = 0x41;
/// Application id 1, with a directory id and a parameter.
const VST_APPLICATION: u8 = 0xC1;
const CONTAINER_PRE_READ_REQUEST: u8 = 0x29;
const CONTAINER_SYSTEM_FILE: u8 = 0x27;
/// Older OBUs send the system file in this container.
const CONTAINER_SYSTEM_FILE_OLD: u8 = 0x20;
const CONTAINER_RANDOM: u8 = 0x1D;
const CONTAINER_PRE_READ: u8 = 0x28;

/// A card file that a two-piece OBU can send with its VST.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CardFile {
    F0002 = 0x80,
    F0012 = 0x40,
    F0015 = 0x20,
    F0019 = 0x10,
}

impl CardFile {
    const IN_WIRE_ORDER: [Self; 4] = [Self::F0002, Self::F0012, Self::F0015, Self::F0019];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PreRead {
    pub file: CardFile,
    pub offset: u8,
    pub length: u8,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bst {
    pub beacon_id: u32,
    pub unix_time: u32,
    pub profile: u8,
    /// Seven bits that tell a two-piece OBU how to treat its card.
    pub card_mode: u8,
    /// How much of the system file the VST is to carry.
    pub system_file_length: u8,
    /// At most one for each file, in the order of [`CardFile`].
    pub pre_reads: Vec<PreRead>,
}

impl Bst {
    pub(crate) fn decode(flags: u8, reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        if flags & 0b1000 != 0 {
            return Err(reader.invalid("optional applications are not supported"));
        }
        let beacon_id = reader.u32("beaconID")?;
        let unix_time = reader.u32("time")?;
        let profile = reader.small("profile")?;
        reader.constant("application count", 1)?;
        reader.constant("application", BST_APPLICATION)?;
        let mode = reader.u8("card mode")?;
        if mode & 0x80 == 0 {
            return Err(reader.invalid("the BST must say how much of the system file to send"));
        }
        reader.constant("pre-read container", CONTAINER_PRE_READ_REQUEST)?;
        let files = reader.u8("pre-read bitmap")?;
        let system_file_length = reader.u8("system file length")?;
        let mut pre_reads = Vec::new();
        for file in CardFile::IN_WIRE_ORDER {
            if files & file as u8 != 0 {
                let [offset, length] = reader.array("pre-read range")?;
                pre_reads.push(PreRead { file, offset, length });
            }
        }
        reader.constant("profile list", 0)?;
        let card_mode = mode & 0x7F;
        Ok(Self { beacon_id, unix_time, profile, card_mode, system_file_length, pre_reads })
    }

    pub(crate) fn encode(&self, tag: u8, out: &mut Vec<u8>) {
        let files = self.pre_reads.iter().fold(0, |bits, read| bits | read.file as u8);
        out.push(tag);
        out.extend(self.beacon_id.to_be_bytes());
        out.extend(self.unix_time.to_be_bytes());
        out.extend([self.profile, 1, BST_APPLICATION, 0x80 | self.card_mode]);
        out.extend([CONTAINER_PRE_READ_REQUEST, files, self.system_file_length]);
        out.extend(self.pre_reads.iter().flat_map(|read| [read.offset, read.length]));
        out.push(0);
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Vst {
    pub profile: u8,
    pub did: u8,
    /// As many bytes as the BST asked for.
    pub system_file: Vec<u8>,
    /// The challenge for the roadside's access credentials.
    pub rnd_obe: Option<[u8; 8]>,
    /// The ranges that the BST asked for, joined.
    pub pre_read: Option<Vec<u8>>,
    pub mac_id: u32,
    /// Four bits.
    pub equipment_class: u8,
    /// Four bits.
    pub equipment_version: u8,
    pub status: ObuStatus,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ObuStatus {
    pub flags: u8,
    /// Byte 27 of the system file.
    pub tamper_state: u8,
}

impl ObuStatus {
    pub const NO_CARD: u8 = 0x80;
    pub const CARD_ERROR: u8 = 0x08;
    pub const LOCKED: u8 = 0x04;
    pub const TAMPERED: u8 = 0x02;
    pub const LOW_BATTERY: u8 = 0x01;

    pub fn has(self, flag: u8) -> bool {
        self.flags & flag != 0
    }
}

impl Vst {
    pub(crate) fn decode(bst: &Bst, reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let profile = reader.small("profile")?;
        reader.constant("application count", 1)?;
        reader.constant("application", VST_APPLICATION)?;
        let did = reader.small("did")?;
        let present = reader.u8("parameter bitmap")?;
        if present & !0xA0 != 0 {
            return Err(reader.invalid(format!("{present:02X} announces unknown parameters")));
        }
        match reader.u8("system file container")? {
            CONTAINER_SYSTEM_FILE | CONTAINER_SYSTEM_FILE_OLD => {}
            other => return Err(reader.invalid(format!("expected 27 or 20, found {other:02X}"))),
        }
        let system_file = reader.bytes("system file", bst.system_file_length.into())?.to_vec();
        let rnd_obe = reader.optional(present & 0x80 != 0, |reader| {
            reader.constant("rndOBE container", CONTAINER_RANDOM)?;
            reader.array("rndOBE")
        })?;
        let pre_read = reader.optional(present & 0x20 != 0, |reader| {
            reader.constant("pre-read container", CONTAINER_PRE_READ)?;
            let length = bst.pre_reads.iter().map(|read| usize::from(read.length)).sum();
            Ok(reader.bytes("pre-read data", length)?.to_vec())
        })?;
        let mac_id = reader.u32("macID")?;
        let equipment = reader.u8("equipment class")?;
        let [flags, tamper_state] = reader.array("obuStatus")?;
        Ok(Self {
            profile,
            did,
            system_file,
            rnd_obe,
            pre_read,
            mac_id,
            equipment_class: equipment >> 4,
            equipment_version: equipment & 0x0F,
            status: ObuStatus { flags, tamper_state },
        })
    }

    pub(crate) fn encode(&self, tag: u8, out: &mut Vec<u8>) {
        let present =
            u8::from(self.rnd_obe.is_some()) << 7 | u8::from(self.pre_read.is_some()) << 5;
        out.extend([tag, self.profile, 1, VST_APPLICATION, self.did, present]);
        out.push(CONTAINER_SYSTEM_FILE);
        out.extend(&self.system_file);
        if let Some(random) = self.rnd_obe {
            out.push(CONTAINER_RANDOM);
            out.extend(random);
        }
        if let Some(data) = &self.pre_read {
            out.push(CONTAINER_PRE_READ);
            out.extend(data);
        }
        out.extend(self.mac_id.to_be_bytes());
        out.push(self.equipment_class << 4 | self.equipment_version & 0x0F);
        out.extend([self.status.flags, self.status.tamper_state]);
    }
}
