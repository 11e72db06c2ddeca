//! The frames of the 2019 gantry interface.

use serde_json::{Value, json};
use wayside_dsrc::{Address, DecodeError};
use wayside_etc::TransactionType;
use wayside_gantry::{ErrorCode, Frame, Heartbeat, Message, Status, Vehicle};

use super::{coded, files, hex, join, unix_time};

const TYPES: [(u8, &str); 11] = [
    (0xC0, "initialise"),
    (0xC1, "continue"),
    (0xC2, "stop"),
    (0xC4, "antenna"),
    (0xC6, "charge"),
    (0xCF, "heartbeat reply"),
    (0xB0, "status"),
    (0xB1, "heartbeat"),
    (0xB2, "OBU seen"),
    (0xB4, "vehicle"),
    (0xB5, "result"),
];

pub(super) fn frame(bytes: &[u8]) -> Result<Value, DecodeError> {
    let Frame { sequence, message, extra } = Frame::decode(bytes)?;
    let length = bytes.len() - wayside_gantry::ENVELOPE.header_octets() - 2;
    let head = json!({ "type": coded(message.code(), &TYPES), "reserved": bytes.get(2..3).map(hex), "sequence": hex([sequence]), "length": length });
    // The lists that are shown may be of another length.
    let count_at = match message {
        Message::Status(_) => Some(10),
        Message::Heartbeat(_) => Some(12),
        _ => None,
    };
    let count = count_at.map_or(Value::Null, |at| json!({ "stated_psam_count": bytes.get(at) }));
    let tail = json!({ "extra": (!extra.is_empty()).then(|| hex(extra)), "crc": bytes.last_chunk::<2>().map(hex) });
    Ok(join([head, count, fields(message), tail]))
}

fn fields(message: Message) -> Value {
    match message {
        Message::Initialise(it) => json!({
            "unix_time": unix_time(it.unix_time),
            "time": files::local_time(it.local_time),
            "mode": coded(it.mode, &[(0x11, "section"), (0x12, "province entry"), (0x13, "province exit")]),
            "bst_interval_ms": it.bst_interval_ms,
            "power": it.power,
            "channel": it.channel,
            "gantry_id": hex(it.gantry.0),
            "row": it.row,
        }),
        Message::Continue { obu: address, factor } => {
            json!({ "obu": obu(address), "factor": hex(factor) })
        }
        Message::Stop(it) => json!({
            "obu": obu(it.obu),
            "stop_type": coded(it.kind, &[(1, "end"), (2, "resend"), (3, "freeze")]),
            "unix_time": it.unix_time.map(unix_time),
        }),
        Message::Antenna { on } => json!({ "on": on }),
        Message::Charge(it) => json!({
            "obu": obu(it.obu),
            "factor": hex(it.factor),
            "amount_minor": it.amount_minor,
            "time": files::local_time(it.local_time),
            "station_record": one_piece_record(&it.station_record),
        }),
        Message::HeartbeatReply { status } => json!({ "status": hex([status]) }),
        Message::Status(it) => status(it),
        Message::Heartbeat(it) => heartbeat(it),
        Message::ObuSeen(it) => json!({
            "obu": obu(it.obu),
            "error": error(it.error),
            "antenna": it.antenna,
            "device": coded(it.device.0, &[(1, "two-piece"), (2, "one-piece"), (3, "toll card")]),
            "system_file": files::system(&it.system_file),
            "equipment_class": it.equipment >> 4,
            "equipment_version": it.equipment & 0x0F,
            "status": files::status(it.status),
        }),
        Message::Vehicle(it) => vehicle(it),
        Message::Outcome(it) => json!({
            "obu": obu(it.obu),
            "error": error(it.error),
            "terminal_id": hex(it.terminal.0),
            "time": files::local_time(it.local_time),
            "transaction_type": files::transaction_type(it.transaction_type),
            "algorithm": coded(it.algorithm, &[(0x00, "3DES"), (0x04, "SM4")]),
            "key_version": it.key_version,
            "tac": hex(it.tac.0),
            "card_serial": it.card_serial,
            "psam_serial": it.psam_serial,
            "balance_minor": it.balance_minor,
        }),
    }
}

fn status(it: Status) -> Value {
    let psams = it.psams.iter().map(|psam| {
        json!({ "channel": psam.channel, "version": psam.version, "authorised": psam.authorised, "terminal_id": hex(psam.terminal.0) })
    });
    json!({
        "status": hex([it.status]),
        "psams": Vec::from_iter(psams),
        "algorithm": hex([it.algorithm]),
        "maker": hex([it.maker]),
        "rsu_id": hex(it.rsu_id),
        "version": hex(it.version.to_be_bytes()),
        "work_status": hex([it.work_status]),
        "gantry_id": hex(it.gantry.0),
        "interface_version": hex(it.interface_version.to_be_bytes()),
    })
}

fn heartbeat(it: Heartbeat) -> Value {
    let [first, second] = it.psams.map(|psams| Vec::from_iter(psams.iter().map(hex)));
    let antennas = it.antennas.iter().map(|antenna| {
        json!({ "id": antenna.id, "state": hex([antenna.state]), "channel": antenna.channel, "power": antenna.power })
    });
    json!({
        "controller_states": hex(it.controller_states),
        "first_psams": first,
        "second_psams": second,
        "working_antennas": it.working_antennas,
        "antennas": Vec::from_iter(antennas),
    })
}

fn vehicle(it: Vehicle) -> Value {
    let read = it.files.map_or(Value::Null, |read| {
        json!({
            "transaction_type": files::transaction_type(TransactionType(read.transaction_type)),
            "vehicle_file": files::vehicle(&read.vehicle_file),
            "balance_minor": read.balance_minor,
            "totals_file": read.totals_file.map(hex),
            "card_file": hex(read.card_file),
            "station_record": match read.transaction_type {
                0x80 | 0x81 => files::entry(&read.station_record),
                _ => json!({ "hex": hex(read.station_record) }),
            },
        })
    });
    join([json!({ "obu": obu(it.obu), "error": error(it.error) }), read])
}

/// A card's record has no run of zeros to its end, and we lack its layout.
fn one_piece_record(record: &[u8; 43]) -> Value {
    let [a, b, c, d, e, f, g, ref rest @ ..] = *record;
    if rest.iter().any(|&byte| byte != 0) {
        return json!({ "hex": hex(record) });
    }
    json!({ "hex": hex(record), "gantry_id": hex([a, b, c]), "time": unix_time(u32::from_be_bytes([d, e, f, g])) })
}

fn obu(address: Address) -> String {
    format!("{address:?}")
}

fn error(ErrorCode(code): ErrorCode) -> Value {
    coded(code, &[(0, "none"), (1, "no reply"), (9, "authentication failed")])
}
