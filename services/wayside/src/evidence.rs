//! `wayside evidence`: checking a read with nothing but a public key.

use std::path::PathBuf;

use anyhow::Context;
use serde_json::{Value, json};
use wayside_eri::{
    crypto::{PublicKey, hashes},
    evidence::{Evidence, Proven},
};
use wayside_etc::VehicleClass;
use wayside_runtime::settings::Sha1;

use crate::{
    print,
    staff::{output, read_import},
};

const MEANING: &str = "\
The tag's signature proves the first group: a key that its authority certified for this
vehicle answered this challenge. A tag has no clock and no position, and signs neither.
The second group is the word of the reading authority, signed by it and by nobody else.
Not proven: who drove, that the tag was in that vehicle, that its key was never copied,
that it was still the vehicle's tag, or that no certificate has been revoked since.";

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Check every signature in a file, and say what they prove
    Verify {
        /// From `wayside eri reads evidence`
        file: PathBuf,
        /// The top-level public key, from a source that you trust. Give two if the authorities have different ones
        #[arg(
            long,
            env = "WAYSIDE_TOP_LEVEL_KEY",
            value_name = "HEX",
            value_delimiter = ',',
            required = true
        )]
        top_level_key: Vec<PublicKey>,
        #[command(flatten)]
        sha1: Sha1,
        /// Print only JSON
        #[arg(long)]
        json: bool,
    },
}

impl Command {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        let Self::Verify { file, top_level_key, sha1, json } = self;
        let not_evidence = || format!("{} is not an evidence file", file.display());
        let text = wayside_table::to_text(&read_import(&file)?).with_context(not_evidence)?;
        let evidence = serde_json::from_str(&text).with_context(not_evidence)?;
        let findings = verify(&evidence, &top_level_key, sha1.allow_sha1)
            .with_context(|| format!("{} proves nothing", file.display()))?;
        print(if json { format!("{findings:#}") } else { in_words(&findings) })
    }
}

pub(crate) fn verify(
    evidence: &Evidence,
    top_level: &[PublicKey],
    allow_sha1: bool,
) -> anyhow::Result<Value> {
    let Proven { reading, tag_authority, reading_authority } =
        evidence.verify(top_level, hashes(allow_sha1))?;
    let (tagged, data) = (reading.tagged(), reading.content());
    let additional = data.dated().and_then(|it| it.to_be_dated.additional()).unwrap_or_default();
    Ok(json!({
        "signed_by_the_tag": {
            "vehicle": data.vehicle_id(),
            "plate": additional.plate,
            "vehicle_class": additional.vehicle_class.map(|it| VehicleClass(it).to_string()),
            "security_flags": data.flags().names(),
            "ert_number": tagged.ert_number,
            "sequence_number": tagged.sequence_number,
            "challenge": tagged.challenge,
            "certified_by": tag_authority,
            "certified_on": reading.certificate().map(|it| it.date),
        },
        "stated_by_the_reader": {
            "authority": reading_authority,
            "site": evidence.site,
            "gateway": evidence.gateway,
            "read_at": evidence.read_at,
            "clock_was_right": evidence.clock_was_right,
            "stated_at": evidence.stated_at,
        },
    }))
}

pub(crate) fn in_words(findings: &Value) -> String {
    format!("Every signature holds.\n\n{}\n\n{MEANING}", output::fields(findings))
}
