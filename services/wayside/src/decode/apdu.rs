//! The commands of No.35 annex C, and their replies.

use serde_json::{Value, json};
use wayside_dsrc::{DecodeError, Reader};
use wayside_etc::{
    Directory, KeySlot, TacPara,
    command::{Command, MAC_LENGTH, StatusWord, ins},
};

use super::{files, hex, join};

pub(super) fn command(bytes: &[u8]) -> Result<Value, DecodeError> {
    let command = Command::decode(bytes)?;
    let has_mac = command.cla & 0x04 != 0;
    let (data, mac) = match command.data().split_last_chunk::<MAC_LENGTH>() {
        Some((data, mac)) if has_mac => (data, Some(mac)),
        _ => (command.data(), None),
    };
    let header = json!({
        "hex": hex(bytes),
        "command": ins::name(command.ins),
        "cla": hex([command.cla]),
        "ins": hex([command.ins]),
        "p1": hex([command.p1]),
        "p2": hex([command.p2]),
        "lc": Some(command.data().len()).filter(|&lc| lc > 0),
        "data": Some(data).filter(|data| !data.is_empty()).map(hex),
        "mac": mac.map(hex),
        "le": command.le,
    });
    Ok(join([header, meaning(&command, data).unwrap_or_default()]))
}

pub(super) fn reply(bytes: &[u8]) -> Result<Value, DecodeError> {
    let mut reader = Reader::new(bytes);
    let data = reader.bytes("data", bytes.len().saturating_sub(2))?;
    let status = StatusWord(reader.u16("status word")?);
    Ok(
        json!({ "hex": hex(bytes), "data": hex(data), "status": hex(status.0.to_be_bytes()), "meaning": status.meaning() }),
    )
}

/// What the parameters and data of a command say.
fn meaning(command: &Command, data: &[u8]) -> Option<Value> {
    let (p1, p2) = (command.p1, command.p2);
    let key = |usage| KeySlot::find(Directory::Etc, usage, p2).map(|slot| slot.name);
    Some(match command.ins {
        ins::SELECT_FILE if p1 == 0 => {
            json!({ "file_id": if data.is_empty() { "3F00".into() } else { hex(data) } })
        }
        ins::SELECT_FILE => json!({ "name": String::from_utf8_lossy(data) }),
        ins::READ_BINARY | ins::UPDATE_BINARY if p1 & 0x80 != 0 => {
            json!({ "short_file_id": p1 & 0x1F, "offset": p2 })
        }
        ins::READ_BINARY | ins::UPDATE_BINARY => json!({ "offset": u16::from_be_bytes([p1, p2]) }),
        ins::READ_RECORD | ins::UPDATE_RECORD => {
            let modes = ["first", "last", "next", "previous", "by number"];
            json!({ "short_file_id": p2 >> 3, "mode": modes.get(usize::from(p2 & 0b111)), "record": p1 })
        }
        ins::EXTERNAL_AUTHENTICATE => json!({ "key_in_df01": key(KeySlot::USAGE_AUTHENTICATION) }),
        ins::UPDATE_KEY => {
            json!({ "replaces": if p2 == 0 { "the master key" } else { "another key" } })
        }
        ins::GENERATE_AUTHENTICATOR => {
            let (random, covered) = data.split_at_checked(8)?;
            json!({ "key": key(KeySlot::USAGE_AUTHENTICATOR), "random": hex(random), "covered": hex(covered) })
        }
        ins::LANE_TRANSACTION => {
            let signed = [data.get(8..12)?, &[p1], data.get(12..32)?].concat();
            let written = data.get(36..).map(|content| {
                join([
                    json!({ "offset": u16::from_be_bytes([data[33], data[34]]) }),
                    files::entry(content),
                ])
            });
            json!({
                "key": key(KeySlot::USAGE_AUTHENTICATOR),
                "random": hex(&data[..8]),
                "tac_para": files::tac_para(&TacPara::decode(&mut Reader::new(&signed)).ok()?),
                "vehicle_class": wayside_etc::VehicleClass(*data.get(32)?).to_string(),
                "toll_info": written,
            })
        }
        _ => return None,
    })
}
