//! The commands of No.35 annex C, and their replies.

use serde_json::{Value, json};
use wayside_dsrc::{DecodeError, Reader};
use wayside_etc::{
    Directory, KeySlot, TacPara, VehicleClass,
    command::{Command, MAC_LENGTH, StatusWord, ins},
};

use super::{files, hex, join};

pub(super) fn command(bytes: &[u8]) -> Result<Value, DecodeError> {
    let command = Command::decode(bytes)?;
    let (_, data, _) = parts(&command);
    let reader = &mut Reader::at(bytes.len().min(5), data);
    Ok(join([foreign_command(bytes)?, meaning(&command, reader)?]))
}

fn parts(command: &Command) -> (usize, &[u8], Option<&[u8; MAC_LENGTH]>) {
    match command.data().split_last_chunk() {
        Some((data, mac)) if command.cla & 0x04 != 0 => (command.data().len(), data, Some(mac)),
        _ => (command.data().len(), command.data(), None),
    }
}

/// Only what every card's commands have in common.
pub(super) fn foreign_command(bytes: &[u8]) -> Result<Value, DecodeError> {
    let command = Command::decode(bytes)?;
    let (lc, data, mac) = parts(&command);
    Ok(json!({
        "hex": hex(bytes),
        "command": ins::name(command.ins),
        "cla": hex([command.cla]),
        "ins": hex([command.ins]),
        "p1": hex([command.p1]),
        "p2": hex([command.p2]),
        "lc": Some(lc).filter(|&lc| lc > 0),
        "data": Some(data).filter(|data| !data.is_empty()).map(hex),
        "mac": mac.map(hex),
        "le": command.le,
    }))
}

pub(super) fn reply(bytes: &[u8]) -> Result<Value, DecodeError> {
    let mut reader = Reader::new(bytes);
    let data = reader.bytes("data", bytes.len().saturating_sub(2))?;
    let status = StatusWord(reader.u16("status word")?);
    let count = match status.0.to_be_bytes() {
        [0x61, count] => json!({ "bytes_waiting": count }),
        [0x63, tries @ 0xC0..=0xCF] => json!({ "tries_left": tries & 0x0F }),
        [0x6C, count] => json!({ "right_le": count }),
        _ => Value::Null,
    };
    let fields = json!({ "hex": hex(bytes), "data": hex(data), "status": hex(status.0.to_be_bytes()), "meaning": status.meaning() });
    Ok(join([fields, count]))
}

/// What the parameters and data of a command say. `r` reads the data.
fn meaning(command: &Command, r: &mut Reader<'_>) -> Result<Value, DecodeError> {
    let (p1, p2) = (command.p1, command.p2);
    let key = |usage| KeySlot::find(Directory::Etc, usage, p2).map(|slot| slot.name);
    if matches!(command.ins, ins::UPDATE_BINARY | ins::UPDATE_RECORD | ins::UPDATE_KEY) {
        r.u8("command data")?;
    }
    Ok(match command.ins {
        ins::SELECT_FILE if r.is_empty() && p1 == 0 && command.le.unwrap_or(0) == 0 => {
            json!({ "selects": "MF" })
        }
        ins::SELECT_FILE if p1 == 0 => json!({ "file_id": hex(r.array::<2>("file id")?) }),
        ins::SELECT_FILE => {
            json!({ "name": String::from_utf8_lossy(r.bytes("name", r.rest().len().max(1))?) })
        }
        ins::READ_BINARY | ins::UPDATE_BINARY if p1 & 0x80 != 0 => {
            json!({ "short_file_id": p1 & 0x1F, "offset": p2 })
        }
        ins::READ_BINARY | ins::UPDATE_BINARY => json!({ "offset": u16::from_be_bytes([p1, p2]) }),
        ins::READ_RECORD | ins::UPDATE_RECORD => {
            let modes = ["first", "last", "next", "previous", "by number"];
            json!({ "short_file_id": p2 >> 3, "mode": modes.get(usize::from(p2 & 0b111)), "record": p1 })
        }
        ins::EXTERNAL_AUTHENTICATE => {
            json!({ "key_in_df01": key(KeySlot::USAGE_AUTHENTICATION), "proof": hex(r.array::<8>("proof")?) })
        }
        ins::UPDATE_KEY => {
            json!({ "replaces": if p2 == 0 { "the master key" } else { "another key" } })
        }
        ins::GENERATE_AUTHENTICATOR => {
            let random = r.array::<8>("random")?;
            json!({ "key": key(KeySlot::USAGE_AUTHENTICATOR), "random": hex(random), "covered": hex(r.rest()) })
        }
        ins::LANE_TRANSACTION => {
            let random = r.array::<8>("random")?;
            let signed = [r.bytes("amount", 4)?, &[p1], r.bytes("TacPara", 20)?].concat();
            let class = VehicleClass(r.u8("vehicle class")?);
            let written = r.optional(!r.is_empty(), |r| {
                let (offset, length) = (r.u16("offset")?, r.u8("length")?);
                Ok(files::part(offset, r.bytes("toll info", length.into())?, files::entry))
            })?;
            json!({
                "key": key(KeySlot::USAGE_AUTHENTICATOR),
                "random": hex(random),
                "tac_para": files::tac_para(&TacPara::decode(&mut Reader::new(&signed))?),
                "vehicle_class": class.to_string(),
                "toll_info": written,
            })
        }
        _ => Value::Null,
    })
}
