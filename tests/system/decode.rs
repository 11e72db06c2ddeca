//! `wayside decode`.

use std::{env, fs, path::Path};

use serde_json::{Value, json};

use crate::harness::process::{WAYSIDE, command, run};

pub fn decode(kind: &str, frames: &[&str]) -> Result<Value, String> {
    run(command(WAYSIDE, ["decode", "--json", kind]).args(frames))
        .map(|json| serde_json::from_str(&json).unwrap())
}

/// For each frame of the file in order: fields by their paths, as its line describes them.
fn stated_meanings() -> Vec<Value> {
    let apdu = |fields: Value| {
        let fields = fields.as_object().unwrap().iter();
        fields.map(|(path, value)| (format!("t_apdus/0/{path}"), value.clone())).collect()
    };
    vec![
        apdu(
            json!({ "beacon_id": "0108FE01", "time/hex": "530F2081", "pre_reads/1/file": "0015", "system_file_length": 26 }),
        ),
        apdu(json!({ "type": "BST", "pre_reads": [], "system_file_length": 37 })),
        apdu(json!({ "type": "BST", "system_file_length": 44, "pre_reads/0/length": 43 })),
        apdu(
            json!({ "type": "VST", "equipment_class/name": "two-piece", "rnd_obe": null, "mac_id": "08284F76" }),
        ),
        apdu(json!({ "type": "action request", "action_type/name": "GetSecure" })),
        apdu(json!({ "action_type/name": "TransferChannel", "parameter/apdus/1/ins": "5C" })),
        apdu(
            json!({ "parameter/channel/name": "SAM", "parameter/apdus/0/command": "SELECT FILE", "parameter/apdus/0/file_id": "3F00" }),
        ),
        json!({ "t_apdus/0/parameter/channel/name": "card", "t_apdus/1/parameter/channel/name": "SAM" }),
        apdu(
            json!({ "fragment_header": "91", "action_type/name": "SetMMI", "parameter/value/name": "ok" }),
        ),
        apdu(
            json!({ "fragment_header": "99", "action_type/name": "SetMMI", "parameter/value/name": "ok" }),
        ),
        apdu(json!({ "event_type/name": "Release" })),
        json!({ "type/hex": "B0", "psams/0/terminal_id": "01370004727F", "extra": null }),
        json!({ "type/name": "heartbeat", "antennas/0/id": 1, "extra": null }),
        json!({ "obu": "0A0B0C0D", "device/name": "two-piece", "system_file/signed_on": "2020-11-24", "system_file/expires_on": "2030-11-24" }),
        json!({ "type/hex": "B4", "vehicle_file/plate": "鲁A00001" }),
        json!({ "terminal_id": "01370004727F", "time/local": "2021-01-04 17:13:56", "transaction_type/hex": "09", "tac": "570BF7DC" }),
        json!({
            "standard": "ISO 15628", "manufacturer": 4095, "individual_id": 256, "time/seconds": 1_733_233_720,
            "mandatory_applications/0/aid": 1, "mandatory_applications/1/aid": 20, "mandatory_applications/2/aid": 29,
        }),
        json!({
            "applications/0/aid": 1, "applications/0/eid": 4, "applications/1/aid": 20, "applications/1/eid": 3,
            "equipment_class": 1, "manufacturer": 2,
        }),
    ]
}

#[test]
fn every_frame_of_real_equipment_decodes_to_its_stated_meaning() {
    let folder = env::var_os("WAYSIDE_DATA").unwrap_or_else(|| "../shared/data".into());
    let path =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder).join("device-frames.txt");
    let Ok(text) = fs::read_to_string(path) else {
        return eprintln!("skipped: no device-frames.txt in WAYSIDE_DATA");
    };
    let lines: Vec<Vec<_>> = text
        .lines()
        .filter(|line| !line.starts_with('#'))
        .map(|line| line.split(' ').collect())
        .collect();
    let meanings = stated_meanings();
    assert_eq!(lines.len(), meanings.len());
    for (index, meaning) in meanings.iter().enumerate() {
        let (kind, frame) = (lines[index][0], lines[index][1]);
        let bst = (lines[index][2] == "VST").then(|| lines[index - 1][1]);
        let decoded = decode(kind, &Vec::from_iter([frame].into_iter().chain(bst))).unwrap();
        for (path, value) in meaning.as_object().unwrap() {
            assert_eq!(decoded[0].pointer(&format!("/{path}")), Some(value), "{path} of {frame}");
        }
    }
}

#[test]
fn bad_frame_fails_and_names_its_offset() {
    for (kind, frames, cause) in [
        (
            "air",
            &["00000001400391600000", "0000000140039160"][..],
            "frame 2: did at offset 8: cut short",
        ),
        ("t-apdu", &["D000"], "T-APDU type at offset 0: a VST cannot be read without its BST"),
        ("t-apdu", &["9000 01 E1"], "aid at offset 3: E1 has its extension bit set"),
        ("gantry", &["FFFF0001 00000002 CF00 0000"], "CRC at offset 10: expected"),
        ("apdu", &["00A4000005 3F00"], "command data at offset 5: cut short, 2 of 5 bytes"),
        ("t-apdu", &["18012D"], "at offset 3: cut short"),
        ("t-apdu", &["1001"], "at offset 2: cut short"),
        ("apdu", &["00A4"], "command header at offset 0: cut short"),
        ("apdu", &["00A4000002"], "file id at offset 5: cut short"),
        ("apdu", &["00D6810010"], "command data at offset 5: cut short"),
        ("apdu", &["80FC804103010203"], "random at offset 5: cut short"),
        ("apdu", &["00A4zz"], "offset 2: 'z' is not a hex digit"),
        ("apdu", &["00A40"], "offset 2: the last byte has one hex digit"),
    ] {
        let error = decode(kind, frames).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn frames_are_read_however_their_hex_is_spelled_and_printed_for_people() {
    let expected = decode("t-apdu", &["0501041A01"]).unwrap();
    for spelling in
        [&["05", "01", "04", "1a", "01"][..], &["05:01:04:1A:01"], &["0x05 0x01 0x04 0x1A 0x01"]]
    {
        assert_eq!(decode("t-apdu", spelling).unwrap(), expected);
    }
    assert_eq!(decode("t-apdu", &["0501770201AB"]).unwrap()[0]["standard"], "ISO 15628");
    let text =
        run(&mut command(WAYSIDE, ["decode", "apdu", "0082004408 0102030405060708", "63C2"]))
            .unwrap();
    for line in [
        "command      EXTERNAL AUTHENTICATE",
        "key_in_df01  OPNK11_DF01",
        "meaning     authentication failed",
        "tries_left  2",
    ] {
        assert!(text.contains(line), "{text}");
    }
}

#[test]
fn part_of_a_file_is_described_only_from_the_files_start() {
    let answer = format!("18012B0010{}00", "00".repeat(16));
    let part = |request| {
        decode("t-apdu", &[request, &answer]).unwrap()[1]["parameter"]["vehicle_info"].clone()
    };
    assert_eq!(part("0501052A0080000010")["user_type"], "00");
    assert_eq!(part("0501052A0080001B10"), json!({ "offset": 27, "hex": "00".repeat(16) }));
}

#[test]
fn rc004_command_is_read_by_its_port_or_refused_with_the_cause() {
    let [question, denial] = [("0C09", "10 0101 00 01 1E"), ("0x0c18", "10FF0A00")]
        .map(|(port, hex)| decode("rc004", &[port, hex]).unwrap()[0].clone());
    assert_eq!(
        [&question["application"], &question["name"], &question["fields"]["seconds"]],
        [&json!("instruction"), &json!("confirmationRequest"), &json!(30)]
    );
    assert_eq!(denial["meaning"], "the password is wrong");
    for (arguments, cause) in [
        (&["0C09"][..], "give a command after the port"),
        (&["port", "10"], "must be a port in hex"),
        (&["0C55", "10"], "port 0C55 is no application's"),
        (&["0C09", "1001"], "frame 1: it ends too soon"),
    ] {
        assert!(decode("rc004", arguments).unwrap_err().contains(cause), "{cause}");
    }
}
