//! The commands of RC-004, whose port says which application's they are.

use anyhow::{Context, anyhow, ensure};
use serde_json::{Value, json};
use wayside_rc004::{Command, Port};

use super::join;

pub(super) fn commands(port: &str, commands: &[Vec<u8>]) -> anyhow::Result<Vec<Value>> {
    let port: Port = port.parse().map_err(|problem| anyhow!("the first argument {problem}"))?;
    ensure!(commands.iter().any(|it| !it.is_empty()), "give a command after the port");
    let describe = |(number, bytes): (u32, &Vec<u8>)| {
        let command = Command::decode(port, bytes).with_context(|| format!("frame {number}"))?;
        let at = json!({ "port": port.to_string(), "application": port.application(), "secure": port.is_secure() });
        let meaning = command.refusal().map(|it| json!({ "meaning": it })).unwrap_or_default();
        Ok(join([at, json!(command), meaning]))
    };
    (1..).zip(commands).map(describe).collect()
}
