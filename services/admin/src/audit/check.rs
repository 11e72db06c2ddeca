//! Checking a trail against its checkpoints. It trusts nothing but the public key.

use std::{collections::BTreeMap, time::Duration};

use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1, UnparsedPublicKey};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use wayside_proto::{
    audit_checkpoint_message,
    key_management::v1::{AuditCheckpoint, ListAuditCheckpointsResponse},
    time,
};

use super::{PRUNE, Record};

const MOST_FINDINGS: usize = 20;

#[derive(Debug, Default, Serialize)]
pub struct Verdict {
    pub intact: bool,
    pub records: u64,
    pub checkpoints: usize,
    /// When the last checkpoint was signed. Records since then could be cut off unnoticed.
    pub signed_until: Option<Timestamp>,
    /// Records up to this time have been removed for their age. Compare it with the retention period.
    pub pruned_until: Option<Timestamp>,
    /// `RECORD:HASH` of the last checkpoint. Keep it, to require that later trails lead through it.
    pub last_signed: Option<String>,
    /// Keep it, to hold later checks to the same key.
    pub public_key: String,
    pub findings: Vec<String>,
}

/// Give it every checkpoint, and only then fetch the records and give them in order.
#[derive(Default)]
pub struct Check {
    signed: BTreeMap<i64, (Vec<u8>, Timestamp)>,
    last: Option<(i64, Vec<u8>)>,
    /// The records up to this one are gone, and no record has yet said that they were pruned.
    unexplained: Option<i64>,
    retention: Duration,
    since: Option<(i64, String)>,
    verdict: Verdict,
}

impl Check {
    /// No record may have been removed that is younger than `retention`. `since` is an earlier verdict's `last_signed`.
    pub fn new(retention: Duration, since: Option<(i64, String)>) -> Self {
        Self { retention, since, ..Self::default() }
    }

    /// Takes a page of checkpoints or of records, as the REST API gives it. Without a
    /// `public_key`, the one that comes with the checkpoints is believed.
    pub fn page(&mut self, page: &Value, public_key: Option<&[u8]>) -> serde_json::Result<()> {
        if page.get("public_key").is_some() {
            let page = ListAuditCheckpointsResponse::deserialize(page)?;
            self.verdict.public_key = hex::encode_upper(public_key.unwrap_or(&page.public_key));
            page.items
                .into_iter()
                .for_each(|it| self.checkpoint(public_key.unwrap_or(&page.public_key), it));
        } else {
            Vec::deserialize(&page["items"])?.into_iter().for_each(|it| self.record(it));
        }
        Ok(())
    }

    fn checkpoint(&mut self, public_key: &[u8], it: AuditCheckpoint) {
        let signed_at = time::from_wire(it.signed_at).unwrap_or_default();
        let message = audit_checkpoint_message(it.record, &it.hash, signed_at);
        match UnparsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, public_key)
            .verify(message.as_bytes(), &it.signature)
        {
            Ok(()) => drop(self.signed.insert(it.record.cast_signed(), (it.hash, signed_at))),
            Err(_) => self
                .find(format!("the checkpoint of record {} is not signed by this key", it.record)),
        }
    }

    fn record(&mut self, record: Record) {
        let (id, before) = (record.id, record.id.saturating_sub(1));
        let (last, previous) = self.last.take().unwrap_or_else(|| match self.signed.get(&before) {
            Some((hash, signed_at)) => {
                (self.unexplained, self.verdict.pruned_until) = (Some(before), Some(*signed_at));
                (before, hash.clone())
            }
            None => (0, Vec::new()),
        });
        if last != before {
            self.find(format!("{} been removed", span(last.saturating_add(1), before)));
        } else if record.digest(&previous) != record.hash {
            self.find(format!("record {id} has been altered"));
        }
        if self.signed.get(&id).is_some_and(|(hash, _)| *hash != record.hash) {
            self.find(format!("the trail up to record {id} is not the one that was signed"));
        }
        self.unexplained.take_if(|thru| record.action == PRUNE && record.path == thru.to_string());
        self.verdict.records += 1;
        self.last = Some((id, record.hash));
    }

    pub fn finish(mut self) -> Verdict {
        if let Some(thru) = self.unexplained {
            self.find(format!("the records up to {thru} have been removed, and not for their age"));
        }
        if let Some(until) =
            self.verdict.pruned_until.filter(|&it| it + self.retention > Timestamp::now())
        {
            self.find(format!(
                "records up to {until} have been removed before their retention period was over"
            ));
        }
        if let Some((id, hash)) = self.since.take()
            && self.signed.get(&id).is_none_or(|it| !hex::encode(&it.0).eq_ignore_ascii_case(&hash))
        {
            self.find(format!("the checkpoint of record {id} that an earlier check saw is gone"));
        }
        self.verdict.last_signed = self
            .signed
            .last_key_value()
            .map(|(id, it)| format!("{id}:{}", hex::encode_upper(&it.0)));
        let (end, signed) = (
            self.last.as_ref().map_or(0, |it| it.0),
            self.signed.last_key_value().map(|(id, it)| (*id, it.1)),
        );
        if let Some((id, _)) = signed.filter(|(id, _)| *id > end) {
            self.find(format!("the trail has been truncated: {} been signed", span(end + 1, id)));
        }
        Verdict {
            intact: self.verdict.findings.is_empty(),
            checkpoints: self.signed.len(),
            signed_until: signed.map(|it| it.1),
            ..self.verdict
        }
    }

    fn find(&mut self, finding: String) {
        self.verdict.findings.push(finding);
        self.verdict.findings.truncate(MOST_FINDINGS);
    }
}

fn span(first: i64, last: i64) -> String {
    if first == last {
        format!("record {first} has")
    } else {
        format!("records {first} to {last} have")
    }
}

#[cfg(test)]
mod tests {
    use aws_lc_rs::{
        rand::SystemRandom,
        signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, KeyPair},
    };

    use super::*;

    fn chain(records: &mut [Record]) {
        let mut previous = Vec::new();
        for record in records {
            record.hash = record.digest(&previous);
            previous.clone_from(&record.hash);
        }
    }

    /// Of six records with checkpoints at the second and the last. The fifth says that two were pruned, if `prunes`.
    fn findings(prunes: bool, tamper: impl FnOnce(&mut Vec<Record>)) -> Vec<String> {
        let mut records = Vec::from_iter((1..=6).map(|id| Record { id, ..Record::default() }));
        if prunes {
            (records[4].action, records[4].path) = (PRUNE.into(), "2".into());
        }
        chain(&mut records);
        let (key, mut check) =
            (EcdsaKeyPair::generate(&ECDSA_P256_SHA256_ASN1_SIGNING).unwrap(), Check::default());
        for record in [2_u8, 6] {
            let (hash, now) = (records[usize::from(record) - 1].hash.clone(), Timestamp::now());
            let record = u64::from(record);
            let signature = key
                .sign(&SystemRandom::new(), audit_checkpoint_message(record, &hash, now).as_bytes())
                .unwrap();
            let signed = AuditCheckpoint {
                record,
                hash,
                signed_at: Some(time::to_wire(now)),
                signature: signature.as_ref().into(),
            };
            check.checkpoint(key.public_key().as_ref(), signed);
        }
        tamper(&mut records);
        records.into_iter().for_each(|it| check.record(it));
        check.finish().findings
    }

    #[test]
    fn every_kind_of_tampering_is_named() {
        assert_eq!(findings(false, |_| {}), [""; 0]);
        assert_eq!(
            findings(false, |it| it[2].person = "other".into()),
            ["record 3 has been altered"]
        );
        assert_eq!(findings(false, |it| drop(it.remove(3))), ["record 4 has been removed"]);
        assert_eq!(findings(false, |it| drop(it.remove(0))), ["record 1 has been removed"]);
        assert_eq!(
            findings(false, |it| it.truncate(4)),
            ["the trail has been truncated: records 5 to 6 have been signed"]
        );
        let rewritten = findings(false, |it| {
            it[2].outcome = "refused".into();
            chain(it);
        });
        assert_eq!(rewritten, ["the trail up to record 6 is not the one that was signed"]);
    }

    #[test]
    fn start_may_be_missing_only_if_the_trail_says_so() {
        assert_eq!(findings(true, |it| drop(it.drain(..2))), [""; 0]);
        assert_eq!(
            findings(false, |it| drop(it.drain(..2))),
            ["the records up to 2 have been removed, and not for their age"]
        );
    }
}
