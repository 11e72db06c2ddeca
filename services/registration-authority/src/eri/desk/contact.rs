//! What a tag is, what it says of itself, and whether that is proven.

use aws_lc_rs::digest::{SHA256, digest};
use jiff::ToSpan;
use wayside_eri::{
    CiphertextHistoryArgument, Count, Day, EntityId, ErrorCode, ErtCapabilities,
    GetEriDataArgument, HashingAlgorithm, Secured,
    opened::{Form, Opened, Reading},
    per::Per,
    transaction::{
        GetCiphertextHistoricComData, GetEriData, GetErtCapabilities,
        GetPublicCertificateVerificationKeyId,
    },
};
use wayside_proto::registration_authority::v1::TagJobState;
use wayside_runtime::{Error, Result};

use super::link::Link;
use crate::eri::{
    Eri,
    authority::{Authority, Needs, Signer},
    job::{self, Job},
    tag::{self, Commissioning, Tag},
    trust::Trust,
};

pub(super) struct Contact<'a> {
    pub(super) eri: &'a Eri,
    pub(super) link: &'a mut Link,
    pub(super) authority: Authority,
    pub(super) trust: Trust,
    pub(super) capabilities: ErtCapabilities,
    /// `None` for a tag that checks no signature.
    top_level_key_id: Option<u32>,
    /// As of the last read.
    pub(super) found: Found,
}

pub(super) enum Found {
    Blank,
    /// Sealed for this other authority.
    Foreign(EntityId),
    Read(Box<Seen>),
}

pub(super) struct Seen {
    pub(super) authority: Option<EntityId>,
    pub(super) form: Form,
    pub(super) reading: Reading,
    challenge: Count,
}

impl<'a> Contact<'a> {
    pub(super) async fn open(eri: &'a Eri, link: &'a mut Link) -> Result<Self> {
        let authority = eri.authority().await?;
        let trust = eri.trust([authority.id]).await?;
        let capabilities = link
            .try_to::<GetErtCapabilities>(&())
            .await?
            .unwrap_or_else(|_| ErtCapabilities::least());
        let top_level_key_id = match capabilities.verifies() {
            true => Some(link.must::<GetPublicCertificateVerificationKeyId>(&()).await?.into()),
            false => None,
        };
        let mut contact = Self {
            eri,
            link,
            authority,
            trust,
            capabilities,
            top_level_key_id,
            found: Found::Blank,
        };
        contact.read().await?;
        Ok(contact)
    }

    pub(super) async fn read(&mut self) -> Result<()> {
        let challenge = Count::random();
        let argument =
            GetEriDataArgument { on_behalf_of: None, challenge, include_additional_data: true };
        self.found = match self.link.try_to::<GetEriData>(&argument).await? {
            Err(ErrorCode::NotCustomized) => Found::Blank,
            Err(error) => return Err(self.link.refused::<GetEriData>(error)),
            Ok(result) => match (result.registration_authority, result.eri_result_data.form()) {
                (Some(other), form) if other != self.authority.id && form.enciphered => {
                    Found::Foreign(other)
                }
                (authority, form) => {
                    let reading = self.unseal(&result.eri_result_data).await?;
                    Found::Read(Seen { authority, form, reading, challenge }.into())
                }
            },
        };
        Ok(())
    }

    pub(super) fn seen(&self) -> Option<&Seen> {
        if let Found::Read(seen) = &self.found { Some(seen) } else { None }
    }

    /// The authority that the tag says has commissioned it.
    pub(super) fn commissioner(&self) -> Option<EntityId> {
        match &self.found {
            Found::Blank => None,
            Found::Foreign(other) => Some(*other),
            Found::Read(seen) => seen.authority,
        }
    }

    pub(super) async fn unseal<T: Per + Clone>(&self, secured: &Secured<T>) -> Result<Opened<T>> {
        let plain =
            match self.eri.decipher(self.authority.id, secured.sealed().as_slice()).await?.pop() {
                Some(plain) => plain.ok_or_else(|| {
                    Error::Precondition("the tag's answer does not open with our keys".into())
                })?,
                None => Vec::new(),
            };
        secured
            .open(&plain)
            .map_err(|error| Error::Precondition(format!("the tag's answer is malformed: {error}")))
    }

    /// Whether the tag said this under that commissioning, as far as its form can show.
    /// A revoked certificate does not matter here, or such a tag could not be given new keys.
    pub(super) fn is_from<T: Per>(
        &self,
        tag: &Tag,
        commissioning: &Commissioning,
        opened: &Opened<T>,
        challenge: Option<Count>,
    ) -> bool {
        let is_its_number =
            tag.ert_number.as_ref().is_none_or(|it| *it == opened.tagged().ert_number.to_string());
        let Some(key) = &commissioning.verification_key else {
            return is_its_number && opened.answers(challenge);
        };
        let signer =
            self.authority.signing_keys.iter().find(|(id, _)| *id == commissioning.signing_key_id);
        is_its_number
            && opened.certificate().is_some_and(|it| *it.public_verification_key == **key)
            && signer.is_some_and(|(_, it)| {
                opened.verify(it.as_bytes(), &tag.vehicle, challenge, self.eri.hashes).is_ok()
            })
    }

    /// Whether the last read shows the tag in that state.
    pub(super) fn shows(&self, tag: &Tag, commissioning: &Commissioning) -> bool {
        self.seen().is_some_and(|seen| {
            seen.form == commissioning.form()
                && *seen.reading.content().vehicle_id() == tag.vehicle
                && self.is_from(tag, commissioning, &seen.reading, Some(seen.challenge))
        })
    }

    /// Confirms the commissioning that the tag took, if an earlier contact was cut off before it knew.
    /// A tag that signs shows that by its key, and any other by its history.
    pub(super) async fn reconcile(&mut self, tag: &mut Tag) -> Result<()> {
        let mut possible = Vec::from_iter(tag.in_doubt().filter(|it| self.shows(tag, it)));
        if possible.iter().any(|it| it.verification_key.is_none()) {
            let argument = CiphertextHistoryArgument {
                on_behalf_of: None,
                challenge: Count::random(),
                number: Count::LAST,
            };
            let Ok(latest) = self.link.try_to::<GetCiphertextHistoricComData>(&argument).await?
            else {
                return Ok(());
            };
            let latest = digest_of(&self.unseal(&latest).await?.content().historic_record);
            possible.retain(|it| it.digest == latest);
        }
        match possible.last().map(|it| it.id) {
            Some(id) => self.confirm(tag, id).await,
            None => Ok(()),
        }
    }

    pub(super) async fn confirm(&self, tag: &mut Tag, commissioning: i64) -> Result<()> {
        let mut transaction = self.eri.database.begin().await?;
        let mut locked = tag::store::lock(&mut transaction, tag.id).await?;
        locked.ert_number =
            locked.ert_number.or(self.seen().map(|it| it.reading.tagged().ert_number.to_string()));
        tag::commissioning::confirm(&mut transaction, &locked, commissioning).await?;
        *tag = tag::store::get(&mut transaction, tag.id).await?;
        Ok(transaction.commit().await?)
    }

    /// Call this before the first request that may change the tag.
    pub(super) async fn begin(&self, job: &Job) -> Result<()> {
        // Of two blanks that found one waiting order at once, only one may be customized.
        let is_first_come = matches!(self.found, Found::Blank) && job.state == TagJobState::Waiting;
        let is_begun = job::store::begin(&self.eri.database, job.id, is_first_come).await?;
        is_begun.then_some(()).ok_or_else(|| {
            Error::Unavailable("the job has ended meanwhile, or has gone to another tag".into())
        })
    }

    /// A key and certificate that this tag accepts: that key if one is named.
    pub(super) fn signer(&self, key_id: Option<u16>) -> Result<Signer<'a>> {
        let accepts = |hash: &&HashingAlgorithm| {
            self.top_level_key_id.is_none() || self.capabilities.hashes().contains(hash)
        };
        let hashes = Vec::from_iter(self.eri.hashes.iter().filter(accepts).copied());
        if hashes.is_empty() {
            return Err(Error::Precondition(
                "the tag has no SHA-256, and SHA-1 needs the setting `allow_sha1`".into(),
            ));
        }
        // A maker further east may have written tomorrow's date, and dates never go back.
        let (today, written) =
            (self.eri.today(), self.seen().and_then(|it| it.reading.content().dated()));
        let day =
            written.map_or(today, |it| it.date.clamp(today, Day(today.0.saturating_add(1.day()))));
        let needs = Needs { day, hashes: &hashes, top_level_key_id: self.top_level_key_id, key_id };
        self.eri.signer(&self.authority, &self.trust, needs)
    }
}

pub(super) fn digest_of(argument: &impl Per) -> Vec<u8> {
    digest(&SHA256, &argument.to_per()).as_ref().to_vec()
}
