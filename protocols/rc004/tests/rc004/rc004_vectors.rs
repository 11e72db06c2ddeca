//! Commands that a separate implementation has encoded. They were not captured from hardware.

use std::{fs, path::PathBuf};

use serde_json::{Value, json};
use wayside_rc004::Command;

/// Every value under this name, at any depth.
fn named<'a>(value: &'a Value, name: &str) -> Vec<&'a Value> {
    match value {
        Value::Object(fields) => fields
            .iter()
            .flat_map(|(key, it)| if key == name { vec![it] } else { named(it, name) })
            .collect(),
        Value::Array(items) => items.iter().flat_map(|it| named(it, name)).collect(),
        _ => Vec::new(),
    }
}

fn field(fields: &Value, name: &str) -> Value {
    let found = match (name, fields) {
        ("tags", Value::String(_)) => json!([fields]),
        ("tags", Value::Array(items)) if items.iter().all(Value::is_string) => fields.clone(),
        ("tags", _) => json!(named(fields, "tag")),
        _ => named(fields, name).first().copied().cloned().unwrap_or_default(),
    };
    found["hex"].as_str().map_or(found.clone(), |code| u8::from_str_radix(code, 16).unwrap().into())
}

#[test]
fn each_command_decodes_to_its_fields_and_encodes_unchanged() {
    let ours = || PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../tests/vectors");
    let file = std::env::var_os("WAYSIDE_VECTORS")
        .map_or_else(ours, Into::into)
        .join("rc004_commands.jsonl");
    let text =
        fs::read_to_string(&file).unwrap_or_else(|error| panic!("{}: {error}", file.display()));
    let lines = Vec::from_iter(text.lines().filter(|it| !it.trim().is_empty()));
    assert!(!lines.is_empty(), "{} is empty", file.display());
    for (number, line) in (1..).zip(lines) {
        let vector: Value = serde_json::from_str(line).unwrap();
        let bytes = hex::decode(vector["hex"].as_str().unwrap()).unwrap();
        let command = Command::decode(vector["port"].as_str().unwrap().parse().unwrap(), &bytes)
            .unwrap_or_else(|error| panic!("line {number}: {error}"));
        assert_eq!(command.encode(), bytes, "line {number}");
        let decoded = json!(command);
        assert_eq!(decoded["name"], vector["name"], "line {number}");
        for (name, expected) in vector["fields"].as_object().unwrap() {
            assert_eq!(
                field(&decoded["fields"], name).to_string().to_lowercase(),
                expected.to_string().to_lowercase(),
                "line {number}: {name}"
            );
        }
    }
}
