//! `wayside decode`: every field of a frame, by name.

mod air;
mod apdu;
mod eri;
mod files;
mod gantry;
mod iso15628;
mod rc004;

use anyhow::{Context, bail};
use jiff::Timestamp;
use serde_json::{Value, json};
use wayside_dsrc::{Bst, DecodeError};
use wayside_etc::{Frame, TApdu};

use crate::{print, staff::output};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// What the bytes are
    kind: Kind,
    /// One frame each; spaces and colons are ignored. Give a VST's BST as well. For rc004, the port comes first
    #[arg(required = true)]
    hex: Vec<String>,
    /// Whose T-APDUs they are, where an action could be either's
    #[arg(long)]
    standard: Option<Standard>,
    /// The APDUs or ERI PDUs are replies, and not commands
    #[arg(long)]
    reply: bool,
    /// Print only JSON: a list with an object for each frame
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Kind {
    /// A GB/T 20851 air frame, without flags and FCS
    Air,
    /// A T-APDU of GB/T 20851 or ISO 15628
    TApdu,
    /// A frame of the 2019 gantry interface
    Gantry,
    /// A command to an OBE-SAM, or its reply
    Apdu,
    /// A request to an ERI tag, or its response
    Eri,
    /// An RC-004 command, after its port, such as 0C09. For a secure port, give what is inside the seal
    Rc004,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Standard {
    Gbt20851,
    Iso15628,
}

impl Options {
    pub(crate) fn run(&self) -> anyhow::Result<()> {
        let described = match (self.kind, self.hex.split_first()) {
            (Kind::Rc004, Some((port, commands))) => rc004::commands(port, &frames(commands)?)?,
            _ => self.describe_all(&frames(&self.hex)?)?,
        };
        if self.json {
            return print(format_args!("{:#}", Value::Array(described)));
        }
        print(Vec::from_iter(described.iter().map(output::fields)).join("\n\n"))
    }

    fn describe_all(&self, frames: &[Vec<u8>]) -> anyhow::Result<Vec<Value>> {
        // A VST goes with the last BST before it, or else with the first that is given.
        let mut bst = frames.iter().find_map(|bytes| find_bst(bytes));
        let (mut described, mut asked) = (Vec::new(), air::Asked::default());
        for (number, bytes) in (1..).zip(frames) {
            bst = find_bst(bytes).or(bst);
            let fields = self.describe(bytes, bst.as_ref(), &mut asked);
            described.push(fields.with_context(|| format!("frame {number}"))?);
        }
        Ok(described)
    }

    fn describe(
        &self,
        bytes: &[u8],
        bst: Option<&Bst>,
        asked: &mut air::Asked,
    ) -> anyhow::Result<Value> {
        let mut gbt = || {
            let apdu = TApdu::decode(bytes, bst)?;
            Ok(join([json!({ "standard": "GB/T 20851" }), air::t_apdu(&apdu, asked)]))
        };
        Ok(match (self.kind, self.standard, bytes) {
            (Kind::Eri, ..) if self.reply => return Ok(eri::response(bytes)?),
            (Kind::Eri, ..) => return Ok(eri::pdu(bytes)?),
            (Kind::Rc004, ..) => bail!("give its port first"),
            (Kind::Air, ..) => air::frame(bytes, bst, asked),
            (Kind::Gantry, ..) => gantry::frame(bytes),
            (Kind::Apdu, ..) if self.reply => apdu::reply(bytes),
            (Kind::Apdu, _, [0x60..=0x6F | 0x90..=0x9F, _]) => apdu::reply(bytes),
            (Kind::Apdu, ..) => apdu::command(bytes),
            (Kind::TApdu, Some(Standard::Iso15628), _) => iso15628::t_apdu(bytes),
            // In ISO 15628 these two would be responses with neither a parameter nor a status.
            (Kind::TApdu, Some(Standard::Gbt20851), _) | (Kind::TApdu, _, [0x10 | 0x18, ..]) => {
                gbt()
            }
            (Kind::TApdu, None, [0x12 | 0x16 | 0x1A | 0x1E | 0x20..=0x2F | 0x80..=0x9F, ..]) => {
                iso15628::t_apdu(bytes)
            }
            // Of two failures, the reading that got further is the likelier one.
            (Kind::TApdu, None, _) => gbt().or_else(|first: DecodeError| {
                iso15628::t_apdu(bytes)
                    .map_err(|second| if second.offset > first.offset { second } else { first })
            }),
        }?)
    }
}

fn frames(arguments: &[String]) -> anyhow::Result<Vec<Vec<u8>>> {
    let mut frames = Vec::new();
    for (number, argument) in (1..).zip(arguments) {
        let words = argument.split(|c: char| c.is_whitespace() || ":-,".contains(c));
        let digits: String = words.map(|word| word.trim_start_matches("0x")).collect();
        if let Some((at, found)) = digits.chars().enumerate().find(|(_, c)| !c.is_ascii_hexdigit())
        {
            bail!("frame {number}: offset {}: {found:?} is not a hex digit", at / 2);
        }
        let half_a_byte = || {
            format!("frame {number}: offset {}: the last byte has one hex digit", digits.len() / 2)
        };
        frames.push(hex::decode(&digits).ok().with_context(half_a_byte)?);
    }
    // No frame is a single byte, so these are the bytes of one that was not quoted.
    Ok(if frames.iter().all(|frame| frame.len() == 1) { vec![frames.concat()] } else { frames })
}

fn find_bst(bytes: &[u8]) -> Option<Bst> {
    let in_frame = Frame::decode(bytes, None).map(|mut frame| frame.apdus.remove(0));
    match in_frame.or_else(|_| TApdu::decode(bytes, None)) {
        Ok(TApdu::Bst(bst)) => Some(bst),
        _ => None,
    }
}

fn hex(bytes: impl AsRef<[u8]>) -> String {
    hex::encode_upper(bytes)
}

/// A coded byte, and what it means if that is known.
fn coded(code: u8, names: &[(u8, &str)]) -> Value {
    json!({ "hex": hex([code]), "name": names.iter().find(|(it, _)| *it == code).map(|(_, name)| name) })
}

fn unix_time(seconds: u32) -> Value {
    let utc = Timestamp::from_second(seconds.into()).ok();
    json!({ "hex": hex(seconds.to_be_bytes()), "seconds": seconds, "utc": utc })
}

/// The fields of several objects, in order.
fn join<const N: usize>(objects: [Value; N]) -> Value {
    let fields = objects
        .into_iter()
        .filter_map(|it| if let Value::Object(fields) = it { Some(fields) } else { None });
    Value::Object(fields.flatten().collect())
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};
    use wayside_dsrc::envelope::Packet;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(35),
            cases: 2048,
            failure_persistence: None,
            ..Default::default()
        })]

        /// The starts lead random bytes past the first checks, into each kind of content.
        #[test]
        fn any_bytes_are_described_or_refused_at_an_offset_within_them(
            start in select(vec![
                "", "80FC8141", "80FA0041", "00A40400", "80", "90", "D00001C10180", "0501062C",
                "18012B", "00000001407791050103180201", "00000001C00391D00001C101", "B0", "B1", "B4", "B5",
                "800101", "000101", "800108", "0500770046800101",
            ]),
            rest in vec(prop_oneof![any::<u8>(), 0..4u8], 0..200),
        ) {
            let plain = [hex::decode(start).unwrap(), rest].concat();
            let sealed = wayside_gantry::ENVELOPE.seal(&Packet { tag: 1, payload: plain.clone() }).unwrap();
            let mut counted = plain.clone();
            if let Some(lc) = counted.get_mut(4) {
                *lc = (plain.len() - 5).try_into().unwrap();
            }
            for (kind, bytes) in [(Kind::Air, &plain), (Kind::TApdu, &plain), (Kind::Apdu, &counted), (Kind::Gantry, &sealed), (Kind::Eri, &plain)] {
                let options = Options { kind, hex: Vec::new(), standard: None, reply: false, json: false };
                match options.describe(bytes, Some(&wayside_etc::roadside::bst(0, 0)), &mut Default::default()) {
                    Ok(fields) => prop_assert!(!output::fields(&fields).is_empty()),
                    Err(error) => {
                        let of_eri = error.downcast_ref().map(|it: &wayside_eri::per::DecodeError| it.offset);
                        let offset = of_eri.unwrap_or_else(|| error.downcast::<DecodeError>().unwrap().offset);
                        prop_assert!(offset <= bytes.len());
                    }
                }
            }
        }
    }
}
