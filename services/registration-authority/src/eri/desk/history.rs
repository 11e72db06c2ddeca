//! Reading a tag's two histories and its access list, and checking them.

use wayside_eri::{
    AccessControlListEntry, CiphertextEntryArgument, CiphertextHistoryArgument,
    CleartextEntryArgument, CommissioningData, Count, Dated, EntityRole, EriData,
    ErtHolderCredentials, Historic, Secured, Written, per::Per, transaction::*,
};
use wayside_etc::VehicleClass;
use wayside_proto::registration_authority::v1::{AlertKind, TagRecord, TagReport};
use wayside_runtime::{Error, Result};

use super::contact::{Contact, digest_of};
use crate::eri::{
    alert::{self, Alert},
    tag::{self, Tag},
    trust::Trust,
};

/// Of each history and of the list, whatever a tag claims to have.
const MAX_RECORDS: usize = 64;

/// Each oldest first.
struct Contents {
    data: Vec<Historic<Dated<EriData>>>,
    commissionings: Vec<Historic<Dated<CommissioningData>>>,
    list: Vec<AccessControlListEntry>,
}

/// A record that has a number among others.
trait Numbered: Per + Clone {
    fn number(&self) -> u32;
}

impl<T: Per + Clone> Numbered for Historic<T> {
    fn number(&self) -> u32 {
        self.number.get()
    }
}

impl Numbered for AccessControlListEntry {
    fn number(&self) -> u32 {
        self.number
    }
}

impl Contact<'_> {
    /// A tag takes the word of any maker that was ever certified. The register does not.
    pub(super) async fn require_good_maker(&mut self) -> Result<()> {
        if !self.capabilities.verifies()
            || !self.capabilities.supports::<GetCiphertextHistoricEriData>()
        {
            return Ok(());
        }
        let argument = CiphertextHistoryArgument {
            on_behalf_of: None,
            challenge: Count::random(),
            number: Count::FIRST,
        };
        let first = self.link.must::<GetCiphertextHistoricEriData>(&argument).await?;
        let fault = fault(&self.trust, &self.unseal(&first).await?.content().historic_record, true);
        fault.map_or(Ok(()), |why| {
            Err(Error::Precondition(format!("the tag's customization is refused: {why}")))
        })
    }

    /// What it finds wrong is also raised as an alert.
    pub(super) async fn check(&mut self, tag: &Tag) -> Result<TagReport> {
        let history =
            |challenge, number| CiphertextHistoryArgument { on_behalf_of: None, challenge, number };
        let entry = |challenge, number| CiphertextEntryArgument { challenge, number };
        let contents = Contents {
            data: self.walk::<GetCiphertextHistoricEriData, _>(tag, history).await?,
            commissionings: self.walk::<GetCiphertextHistoricComData, _>(tag, history).await?,
            list: self.walk::<GetCiphertextAccessControlListEntry, _>(tag, entry).await?,
        };
        let report = self.report(tag, &contents).await?;
        if !report.findings.is_empty() {
            let (detail, vehicle) = (report.findings.join("; "), tag.vehicle.to_string());
            let alert = Alert {
                kind: AlertKind::HistoryDiffers,
                detail,
                vehicle,
                authenticated: report.authenticated,
                reads: (None, None),
            };
            alert::raise(&mut *self.eri.database.acquire().await?, &[alert]).await?;
        }
        Ok(report)
    }

    pub(super) async fn holder_history(
        &mut self,
        tag: &Tag,
        credentials: &ErtHolderCredentials,
    ) -> Result<TagReport> {
        let entry = |challenge, number| CleartextEntryArgument {
            credentials: credentials.clone(),
            challenge,
            number,
        };
        let contents = Contents {
            data: self.walk::<GetCleartextHistoricEriData, _>(tag, entry).await?,
            commissionings: self.walk::<GetCleartextHistoricComData, _>(tag, entry).await?,
            list: self.walk::<GetCleartextAccessControlListEntry, _>(tag, entry).await?,
        };
        self.report(tag, &contents).await
    }

    /// From the last record backwards. A number that is gone gets the first, which ends the walk,
    /// unless it is only that of a withdrawal.
    async fn walk<T, R>(
        &mut self,
        tag: &Tag,
        argument: impl Fn(Count, Count) -> T::Argument,
    ) -> Result<Vec<R>>
    where
        T: Transaction<Result = Secured<R>>,
        R: Numbered,
    {
        let (mut records, mut misses) = (std::collections::BTreeMap::new(), 0);
        let mut next = self.capabilities.supports::<T>().then_some(Count::LAST);
        while let Some(number) = next.filter(|_| records.len() < MAX_RECORDS && misses < 2) {
            let challenge = Count::random();
            let secured = self.link.must::<T>(&argument(challenge, number)).await?;
            let opened = self.unseal(&secured).await?;
            if !tag.confirmed().is_some_and(|it| self.is_from(tag, it, &opened, Some(challenge))) {
                return Err(Error::Precondition(format!(
                    "the tag's answer to {} does not verify",
                    T::NAME
                )));
            }
            let found = opened.content().number();
            let at = if number == Count::LAST { found } else { number.get() };
            misses = if found == at { 0 } else { misses + 1 };
            records.extend((found > 0).then(|| (found, opened.content().clone())));
            next = Count::new(at.saturating_sub(1));
        }
        Ok(records.into_values().collect())
    }

    async fn report(&self, tag: &Tag, contents: &Contents) -> Result<TagReport> {
        let mut report = TagReport {
            authenticated: tag.confirmed().is_some_and(|it| it.form().signed),
            ..Default::default()
        };
        let mut add = |record: TagRecord, number: u32, fault: Option<String>| {
            report
                .findings
                .extend(fault.as_ref().map(|why| format!("{} {number}: {why}", record.kind)));
            report.records.push(TagRecord { number, verified: fault.is_none(), ..record });
        };
        for Historic { number, historic_record: written, .. } in &contents.data {
            let is_another = written.data().to_be_dated.id != tag.vehicle;
            let fault = fault(&self.trust, written, true)
                .or(is_another.then(|| "it is of another vehicle".into()));
            add(data_record(written.data()), number.get(), fault);
        }
        for Historic { number, historic_record: written, .. } in &contents.commissionings {
            let is_known = || tag.commissionings.iter().any(|it| it.digest == digest_of(written));
            // Of an earlier life of the tag the register may know under another order.
            let is_last = contents.commissionings.last().is_some_and(|last| last.number == *number);
            let unknown = (is_last && !is_known()).then(|| "the register did not send it".into());
            add(
                record("commissioning", written.data()),
                number.get(),
                unknown.or(fault(&self.trust, written, false)),
            );
        }
        let mut granted = tag::store::readers(&self.eri.database, &[tag.id]).await?;
        for listed in &contents.list {
            let Some(entry) = listed.authority_entry.as_ref().or(listed.holder_entry.as_ref())
            else {
                continue;
            };
            let (entity, key) = (
                entry.id.to_string(),
                entry.public_encipherment_key_reader.as_deref().unwrap_or_default(),
            );
            let is_ours = listed.authority_entry.is_some();
            let is_granted = is_ours
                && granted.extract_if(.., |(_, it, held)| *it == entity && held == key).count() > 0;
            let fault = match self.trust.revoked.contains(key) {
                true => Some(format!("the key of {entity} is revoked")),
                false => {
                    (is_ours && !is_granted).then(|| format!("the register did not grant {entity}"))
                }
            };
            let kind = if is_ours { "reader" } else { "service_provider" }.into();
            add(TagRecord { kind, entity, ..Default::default() }, listed.number, fault);
        }
        report.findings.extend(
            granted.iter().map(|(_, reader, _)| format!("the tag lacks the reader {reader}")),
        );
        let held = contents.data.last().map(|it| {
            it.historic_record.data().to_be_dated.additional_eri_data.as_deref().unwrap_or_default()
        });
        if held.zip(tag.data.as_deref()).is_some_and(|(held, written)| held != written) {
            report.findings.push("its data is not what the register last wrote".into());
        }
        Ok(report)
    }
}

/// Why a record is not proven to be its issuer's, if it is not.
fn fault<T: Per>(
    trust: &Trust,
    written: &Written<Dated<T>>,
    may_be_a_makers: bool,
) -> Option<String> {
    let Written::Authenticated(it) = written else { return Some("it is not signed".into()) };
    let (dated, subject) = (written.data(), it.certificates.subject());
    let may_write = subject.entity_role == EntityRole::RegistrationAuthority
        || (may_be_a_makers && subject.entity_role == EntityRole::Manufacturer);
    if let Err(doubt) = trust.accept(&it.certificates) {
        Some(doubt.to_string())
    } else if !may_write
        || subject.entity_id != dated.issuer
        || !it.certificates.is_valid_on(dated.date)
    {
        Some(format!("{} was not certified to write it", dated.issuer))
    } else {
        it.signed_parameter
            .verify(&subject.public_key, trust.hashes)
            .err()
            .map(|error| error.to_string())
    }
}

fn record<T>(kind: &str, dated: &Dated<T>) -> TagRecord {
    TagRecord {
        kind: kind.into(),
        date: dated.date.to_string(),
        entity: dated.issuer.to_string(),
        ..Default::default()
    }
}

pub(super) fn data_record(dated: &Dated<EriData>) -> TagRecord {
    let additional = dated.to_be_dated.additional().unwrap_or_default();
    TagRecord {
        plate: additional.plate.map(|it| it.as_str().into()).unwrap_or_default(),
        vehicle_class: additional
            .vehicle_class
            .map(|it| VehicleClass(it).to_string())
            .unwrap_or_default(),
        ..record("data", dated)
    }
}
