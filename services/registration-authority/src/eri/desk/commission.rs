//! Making a tag ours, giving it keys, and writing the vehicle's data (C.1).

use uuid::Uuid;
use wayside_eri::{
    AccessControlListUpdate, Bits, CommissioningData, Encrypted, EriData, ErrorCode,
    ErtCertificationData, SetEriDataArgument, UpdateMode,
    crypto::PublicKey,
    opened::Form,
    per::Per,
    transaction::{
        CommissionErt, GetPublicEnciphermentKeyErt, SetEriData, UpdateAccessControlList,
    },
};
use wayside_proto::{
    key_management::v1::MakeTagSecretsRequest,
    registration_authority::v1::{TagJobKind, TagReport},
};
use wayside_runtime::{Answer, Error, Result, Service};

use super::contact::{Contact, Found, digest_of};
use crate::{
    eri::{
        authority::Signer,
        job::{self, Job},
        tag::{self, Commissioning, Tag},
    },
    vehicle,
};

impl Contact<'_> {
    /// Issuing and taking over. Each step is skipped if an earlier try got past it.
    pub(super) async fn make_ours(
        &mut self,
        tag: &mut Tag,
        job: &Job,
    ) -> Result<Option<TagReport>> {
        let (is_writable, takes_over) =
            (self.capabilities.supports::<CommissionErt>(), job.order.kind == TagJobKind::TakeOver);
        if tag.confirmed().is_none() {
            let form = tag::form_for(&self.capabilities, tag.cleartext, &self.eri.policy)?;
            let signer = self.signer(None)?;
            match self.commissioner() {
                Some(other) if other != self.authority.id && !takes_over => {
                    return Err(Error::Precondition(format!(
                        "{other} has commissioned this tag: order a take-over"
                    )));
                }
                None if self.seen().is_some() => self.require_good_maker().await?,
                _ => {}
            }
            self.begin(job).await?;
            if matches!(self.found, Found::Blank) {
                self.write_data(tag, &signer).await?;
                self.read().await?;
            }
            if is_writable {
                self.commission(tag, job, form, Some(Uuid::now_v7())).await?;
            } else {
                let id = self.record(tag, &draft(job, &signer)).await?;
                self.confirm(tag, id).await?;
            }
        }
        let current = self.require_genuine(tag)?;
        if takes_over
            && current.form().enciphered
            && self.capabilities.supports::<UpdateAccessControlList>()
        {
            // Readers that the last authority granted.
            let clear = AccessControlListUpdate { mode: UpdateMode::DeleteAllAndAdd, entry: None };
            self.update_list(&current, clear)
                .await?
                .map_err(|error| self.link.refused::<UpdateAccessControlList>(error))?;
        }
        if is_writable {
            self.update_data(tag).await?;
        }
        // Until now, the history of a sealed tag could not be read.
        if takes_over { self.check(tag).await.map(Some) } else { Ok(None) }
    }

    /// Writes nothing if the tag has it all, and from us.
    pub(super) async fn update_data(&mut self, tag: &mut Tag) -> Result<()> {
        let wanted =
            tag::additional_data(&vehicle::store::get(&self.eri.database, tag.vehicle_id).await?)?;
        let held = self.seen().and_then(|it| it.reading.content().dated());
        if held.is_some_and(|it| {
            it.issuer == self.authority.id && it.to_be_dated.additional().as_ref() == Some(&wanted)
        }) {
            tag.data = Some(wanted.to_per());
            return tag::store::set_data(&self.eri.database, tag).await;
        }
        self.write_data(tag, &self.signer(None)?).await
    }

    async fn write_data(&mut self, tag: &mut Tag, signer: &Signer<'_>) -> Result<()> {
        let wanted =
            tag::additional_data(&vehicle::store::get(&self.eri.database, tag.vehicle_id).await?)?;
        for additional in [Some(&wanted), None] {
            let written =
                signer.date_and_sign(EriData::new(tag.vehicle.clone(), additional)).await?;
            let argument = match tag_key(tag)? {
                Some(key) => SetEriDataArgument::EncryptedArgument(
                    key.encipher(0, &written.to_per()).map_err(Error::internal)?,
                ),
                None => SetEriDataArgument::ClearTextArgument(written),
            };
            match self.link.try_to::<SetEriData>(&argument).await? {
                Ok(()) => {
                    tag.data = Some(additional.map(Per::to_per).unwrap_or_default());
                    break;
                }
                // The simplest tag takes the id alone.
                Err(ErrorCode::ResourceLimitExceeded)
                    if additional.is_some() && matches!(self.found, Found::Blank) => {}
                Err(error) => return Err(self.link.refused::<SetEriData>(error)),
            }
        }
        tag::store::set_data(&self.eri.database, tag).await
    }

    /// A commissioning counts once the tag's next answer shows it, which for a tag that
    /// signs proves that it opened what was sealed for it.
    pub(super) async fn commission(
        &mut self,
        tag: &mut Tag,
        job: &Job,
        form: Form,
        pin_id: Option<Uuid>,
    ) -> Result<()> {
        let signer = self.signer(None)?;
        let pin_id = pin_id.filter(|_| form.enciphered && self.capabilities.max_octets_pin >= 4);
        let (private_data, verification_key) =
            self.secrets(tag, &signer, form.signed, pin_id).await?;
        let certificate = match &verification_key {
            Some(key) => {
                let (vehicle_id, public_verification_key) =
                    (tag.vehicle.clone(), Bits(key.clone()));
                let data = ErtCertificationData {
                    vehicle_id,
                    public_verification_key,
                    signatory_id: self.authority.id,
                    date: signer.day,
                };
                Some(signer.sign(data).await?)
            }
            None => None,
        };
        let (key_id, key) =
            self.authority.encipherment_keys.first().copied().filter(|_| form.enciphered).unzip();
        let data = CommissioningData {
            vehicle_id: tag.vehicle.clone(),
            registration_authority: self.authority.id,
            reset_security_flags: job.order.reset_flags,
            encipherment_key_id: key_id,
            public_encipherment_key_authority: key.map(Into::into),
            public_verification_key_certificate: certificate,
            private_data,
        };
        let argument = signer.date_and_sign(data).await?;
        let sent = Commissioning {
            digest: digest_of(&argument),
            verification_key,
            encipherment_key_id: key_id,
            pin_id,
            ..draft(job, &signer)
        };
        let id = self.record(tag, &sent).await?;
        if let Err(error) = self.link.try_to::<CommissionErt>(&argument).await? {
            tag::commissioning::void(&self.eri.database, tag.id, id).await?;
            return Err(self.link.refused::<CommissionErt>(error));
        }
        self.read().await?;
        if !self.shows(tag, &sent) || self.commissioner() != Some(self.authority.id) {
            return Err(Error::Precondition(
                "the tag does not answer as it was just commissioned to".into(),
            ));
        }
        self.confirm(tag, id).await
    }

    /// The tag's private data, and the public half of its signature key.
    async fn secrets(
        &mut self,
        tag: &mut Tag,
        signer: &Signer<'_>,
        signs: bool,
        pin_id: Option<Uuid>,
    ) -> Result<(Option<Encrypted>, Option<Vec<u8>>)> {
        if !signs && pin_id.is_none() {
            return Ok((None, None));
        }
        // Asked only until it is ours. So no impostor can later have a key sealed for itself, and
        // this argument, which would also do for a withdrawal, is not sent again.
        if tag.confirmed().is_none() {
            let key = self
                .link
                .must::<GetPublicEnciphermentKeyErt>(
                    &signer.authenticate(tag.vehicle.clone()).await?,
                )
                .await?;
            PublicKey::try_from(&*key)
                .map_err(|problem| Error::Precondition(format!("the tag's key {problem}")))?;
            tag.encipherment_key = Some(key.to_vec());
        }
        let request = MakeTagSecretsRequest {
            tag_key: tag.encipherment_key.clone().unwrap_or_default(),
            with_signature_key: signs,
            pin_id: pin_id.map(Into::into).unwrap_or_default(),
        };
        let made = self
            .eri
            .keys
            .clone()
            .make_tag_secrets(request)
            .await
            .answer_of(Service::KeyManagement)?;
        Ok((
            Some(Per::from_per(&made.private_data).map_err(Error::internal)?),
            signs.then_some(made.verification_key),
        ))
    }

    /// Ties an order to this tag, and records what is about to be sent to it.
    async fn record(&self, tag: &mut Tag, commissioning: &Commissioning) -> Result<i64> {
        let mut transaction = self.eri.database.begin().await?;
        let locked = tag::store::lock(&mut transaction, tag.id).await?;
        let number = self.seen().map(|it| it.reading.tagged().ert_number.to_string());
        let is_another = locked.ert_number.is_some() && locked.ert_number != number;
        if is_another || !job::store::get(&mut *transaction, commissioning.job_id).await?.is_open()
        {
            return Err(Error::Precondition(
                "the job has ended meanwhile, or has gone to another tag".into(),
            ));
        }
        tag.ert_number = number;
        tag::store::tie(&mut transaction, tag.id, Some(tag)).await?;
        let id = tag::commissioning::record(&mut transaction, tag.id, commissioning).await?;
        transaction.commit().await?;
        Ok(id)
    }
}

fn draft(job: &Job, signer: &Signer<'_>) -> Commissioning {
    let (id, digest, verification_key, encipherment_key_id, pin_id, confirmed_at, ended_at) =
        Default::default();
    Commissioning {
        id,
        job_id: job.id,
        digest,
        verification_key,
        signing_key_id: signer.key_id,
        encipherment_key_id,
        pin_id,
        confirmed_at,
        ended_at,
    }
}

fn tag_key(tag: &Tag) -> Result<Option<PublicKey>> {
    tag.encipherment_key.as_deref().map(PublicKey::try_from).transpose().map_err(Error::internal)
}
