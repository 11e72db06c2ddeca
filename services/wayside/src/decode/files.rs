//! The files of an OBU, as far as the bytes at hand go.

use serde_json::{Value, json};
use wayside_dsrc::ObuStatus;
use wayside_etc::{
    LocalTime, TacPara, TransactionType,
    files::{EntryRecord, TamperState, VehicleInfo},
};

use super::{coded, hex, join, unix_time};

/// Field by field, since the file of a blank or a voided OBU has no dates.
pub(super) fn system(bytes: &[u8]) -> Value {
    let field = |start, end| bytes.get(start..end).map(hex);
    let date = |start: usize| {
        let [a, b, c, d] = *bytes.get(start..)?.first_chunk()?;
        let time = LocalTime([a, b, c, d, 0, 0, 0]).to_datetime();
        Some(time.map_or(hex([a, b, c, d]), |time| time.date().to_string()))
    };
    json!({
        "hex": hex(bytes),
        "issuer_id": field(0, 8),
        "contract_type": field(8, 9),
        "contract_version": field(9, 10),
        "contract_serial": field(10, 18),
        "signed_on": date(18),
        "expires_on": date(22),
        "tamper_state": field(26, 27),
    })
}

/// Only a part that starts where its file does is given to `describe`.
pub(super) fn part(offset: u16, bytes: &[u8], describe: fn(&[u8]) -> Value) -> Value {
    let fields = if offset == 0 { describe(bytes) } else { json!({ "hex": hex(bytes) }) };
    join([json!({ "offset": offset }), fields])
}

pub(super) fn vehicle(bytes: &[u8]) -> Value {
    let number = |start, end| {
        Some(bytes.get(start..end)?.iter().fold(0, |sum, &byte| sum << 8 | u32::from(byte)))
    };
    let build = json!({
        "user_type": bytes.get(15..16).map(hex),
        "length_dm": number(16, 18),
        "width_dm": number(18, 19),
        "height_dm": number(19, 20),
        "axles": number(20, 21),
        "wheels": number(21, 22),
        "wheelbase_dm": number(22, 24),
        "load_or_seats": number(24, 27),
    });
    let vin = bytes.get(43..60).map(|vin| match vin.iter().all(u8::is_ascii_alphanumeric) {
        true => String::from_utf8_lossy(vin).into_owned(),
        false => hex(vin),
    });
    let info = VehicleInfo::decode(bytes).map_or(Value::Null, plate_and_class);
    join([
        json!({ "hex": hex(bytes) }),
        info,
        build,
        json!({ "description": bytes.get(27..43).map(hex), "vin": vin }),
    ])
}

pub(super) fn entry(bytes: &[u8]) -> Value {
    let Ok(record) = EntryRecord::decode(bytes) else { return json!({ "hex": hex(bytes) }) };
    let states = [(1, "manual entry"), (2, "manual exit"), (3, "entry"), (4, "exit")];
    let place = json!({
        "hex": hex(bytes),
        "network": record.network,
        "station": record.station,
        "lane": record.lane,
        "time": unix_time(record.unix_time),
        "state": coded(record.movement.0, &states),
    });
    let load = json!({ "axles": record.axles, "dimensions": hex(record.dimensions), "weight_kg": record.weight_kg });
    join([place, plate_and_class(record.vehicle), load])
}

fn plate_and_class(VehicleInfo { plate, plate_colour, class }: VehicleInfo) -> Value {
    json!({ "plate": plate.to_string(), "plate_colour": plate_colour.to_string(), "vehicle_class": class.to_string() })
}

pub(super) fn status(status: ObuStatus) -> Value {
    json!({
        "hex": hex([status.flags, status.tamper_state]),
        "no_card": status.has(ObuStatus::NO_CARD),
        "card_error": status.has(ObuStatus::CARD_ERROR),
        "locked": status.has(ObuStatus::LOCKED),
        "tampered": status.has(ObuStatus::TAMPERED) || TamperState(status.tamper_state).is_tripped(),
        "low_battery": status.has(ObuStatus::LOW_BATTERY),
    })
}

pub(super) fn tac_para(signed: &TacPara) -> Value {
    json!({
        "amount_minor": signed.amount_minor,
        "transaction_type": transaction_type(signed.transaction_type),
        "terminal_id": hex(signed.terminal.0),
        "terminal_serial": signed.terminal_serial,
        "time": local_time(signed.time),
        "station_id": hex(signed.station.0),
    })
}

pub(super) fn transaction_type(TransactionType(code): TransactionType) -> Value {
    coded(
        code,
        &[
            (0x09, "card purchase"),
            (0x80, "free flow"),
            (0x81, "closed toll road"),
            (0x90, "other closed"),
        ],
    )
}

pub(super) fn local_time(time: LocalTime) -> Value {
    json!({ "hex": hex(time.0), "local": time.to_datetime().map(|it| it.strftime("%F %T").to_string()) })
}
