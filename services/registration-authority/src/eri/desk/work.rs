//! Each kind of job.

use wayside_eri::{
    AccessControlEntry, AccessControlListUpdate, Count, Day, EntityId, EntityRole, ErrorCode,
    ErtHolderCredentials, GetAuthenticatedEriDataArgument, HolderAccessControlListUpdate,
    UpdateAccessControlListArgument, UpdateMode, Written,
    opened::Opened,
    per::Per,
    transaction::{GetAuthenticatedEriData, UpdateAccessControlList, WithdrawCommissioning},
};
use wayside_proto::{
    key_management::v1::RedeemPinTicketRequest,
    registration_authority::v1::{TagJobKind::*, TagJobState, TagRecord, TagReport, TagState},
};
use wayside_runtime::{Answer, Error, Result, Service};

use super::{contact::Contact, history::data_record};
use crate::eri::{
    job::{self, Job},
    tag::{self, Commissioning, Tag},
    trust::Trust,
};

/// The entry for `reader`, with the key of its newest certificate in that role.
pub(in crate::eri) fn reader_entry(
    trust: &Trust,
    reader: EntityId,
    role: EntityRole,
    key_id: u16,
    today: Day,
) -> Result<AccessControlEntry> {
    let missing =
        || Error::Precondition(format!("{reader} has no certificate in force for the role {role}"));
    let (_, chain) = trust.in_force(reader, role, today).next().ok_or_else(missing)?;
    let key = Some(chain.subject().public_key.clone());
    Ok(AccessControlEntry {
        encipherment_key_id: Some(key_id),
        public_encipherment_key_reader: key,
        ..AccessControlEntry::of(reader)
    })
}

impl Contact<'_> {
    pub(super) async fn work(&mut self, tag: &mut Tag, job: &Job) -> Result<Option<TagReport>> {
        let kind = job.order.kind;
        match (kind, self.commissioner()) {
            (Issue | TakeOver, _) => return self.make_ours(tag, job).await,
            (_, Some(other)) if other != self.authority.id => {
                return Err(Error::Precondition(format!("{other} has commissioned this tag")));
            }
            // An earlier try got through, or the tag cannot be commissioned at all.
            (Withdraw, None) => return self.end(tag, job).await,
            (Withdraw, _) => return self.withdraw(tag, job).await,
            // These mend a tag that has lost its keys. Only the real one can open the new ones.
            (RotateKeys | ResetPin, _) => {}
            _ => drop(self.require_genuine(tag)?),
        }
        let current = tag
            .confirmed()
            .cloned()
            .ok_or_else(|| Error::Precondition("the tag has not been commissioned".into()))?;
        match kind {
            Check => return self.check(tag).await.map(Some),
            HolderRead => return self.holder_read(tag, job, &current).await.map(Some),
            HolderHistory => {
                return self
                    .holder_history(tag, &self.credentials(tag, job).await?)
                    .await
                    .map(Some);
            }
            _ => self.begin(job).await?,
        }
        match kind {
            UpdateData => self.update_data(tag).await?,
            RotateKeys => self.commission(tag, job, current.form(), current.pin_id).await?,
            ResetPin => {
                self.commission(tag, job, current.form(), Some(uuid::Uuid::now_v7())).await?
            }
            _ => self.change_list(tag, job, &current).await?,
        }
        Ok(None)
    }

    /// The tag's commissioning, if the last read proves it. A PIN is sent to nothing less.
    pub(super) fn require_genuine(&self, tag: &Tag) -> Result<Commissioning> {
        let current = tag.confirmed().filter(|it| self.shows(tag, it)).cloned();
        current.ok_or_else(|| Error::Precondition("the tag does not answer as it was commissioned to: if it is the right one, rotate its keys".into()))
    }

    /// In whichever state it is, since it may have been retired with one in doubt.
    async fn withdraw(&mut self, tag: &Tag, job: &Job) -> Result<Option<TagReport>> {
        let shown = tag.commissionings.iter().rfind(|it| self.shows(tag, it)).cloned();
        let shown = shown.map_or_else(|| self.require_genuine(tag), Ok)?;
        self.begin(job).await?;
        let argument = Written::Authenticated(
            self.signer(None)?.authenticate(tag.vehicle.clone()).await?.into(),
        );
        let receipt = self.link.must::<WithdrawCommissioning>(&argument).await?;
        if !self.is_from(tag, &shown, &self.unseal(&receipt).await?, None) {
            return Err(Error::Precondition(
                "the tag's receipt for its withdrawal does not verify".into(),
            ));
        }
        self.end(tag, job).await
    }

    async fn end(&self, tag: &Tag, job: &Job) -> Result<Option<TagReport>> {
        let mut transaction = self.eri.database.begin().await?;
        tag::store::lock(&mut transaction, tag.id).await?;
        job::store::end(&mut *transaction, job.id, TagJobState::Done, "", None).await?;
        tag::store::end(&mut transaction, tag.id, TagState::Withdrawn).await?;
        transaction.commit().await?;
        Ok(None)
    }

    /// Granting and revoking, by the authority or the holder.
    async fn change_list(&mut self, tag: &Tag, job: &Job, current: &Commissioning) -> Result<()> {
        let (order, database) = (&job.order, &self.eri.database);
        let update = match (order.kind, order.reader) {
            (GrantReader | HolderGrant, Some(reader)) => {
                let role = if order.is_the_holders() {
                    EntityRole::ServiceProvider
                } else {
                    EntityRole::Authority
                };
                let entry = reader_entry(
                    &self.eri.trust([reader]).await?,
                    reader,
                    role,
                    order.reader_key_id,
                    self.eri.today(),
                )?;
                AccessControlListUpdate { mode: UpdateMode::Add, entry: Some(entry) }
            }
            (_, Some(reader)) => AccessControlListUpdate {
                mode: UpdateMode::Delete,
                entry: Some(AccessControlEntry::of(reader)),
            },
            (_, None) => AccessControlListUpdate { mode: UpdateMode::DeleteAllAndAdd, entry: None },
        };
        let outcome = match update.entry.clone().filter(|_| !order.is_the_holders()) {
            // The holder's grants are the holder's own affair, and the register lists none.
            None => {
                let update = HolderAccessControlListUpdate {
                    credentials: self.credentials(tag, job).await?,
                    entry: update,
                };
                self.link
                    .try_to::<UpdateAccessControlList>(
                        &UpdateAccessControlListArgument::HolderUpdate(update),
                    )
                    .await?
            }
            Some(entry) => {
                let key = entry.public_encipherment_key_reader.as_deref();
                let before = tag::store::readers(database, &[tag.id])
                    .await?
                    .into_iter()
                    .find(|(_, it, _)| *it == entry.id.to_string());
                if key.is_some() {
                    self.signer(Some(current.signing_key_id))?;
                    tag::store::set_reader(database, tag.id, entry.id, key).await?;
                }
                let outcome = self.update_list(current, update).await?;
                let after = if matches!(outcome, Ok(()) | Err(ErrorCode::NoEntry)) {
                    key
                } else {
                    before.as_ref().map(|(.., key)| &key[..])
                };
                tag::store::set_reader(database, tag.id, entry.id, after).await?;
                outcome
            }
        };
        match outcome {
            Ok(()) | Err(ErrorCode::NoEntry) => Ok(()),
            Err(error) => Err(self.link.refused::<UpdateAccessControlList>(error)),
        }
    }

    /// It must be signed by the key that commissioned the tag (6.2.14.2).
    pub(super) async fn update_list(
        &mut self,
        current: &Commissioning,
        update: AccessControlListUpdate,
    ) -> Result<Result<(), ErrorCode>> {
        let signed = self.signer(Some(current.signing_key_id))?.sign(update).await?;
        self.link
            .try_to::<UpdateAccessControlList>(&UpdateAccessControlListArgument::AuthorityUpdate(
                signed,
            ))
            .await
    }

    async fn holder_read(
        &mut self,
        tag: &Tag,
        job: &Job,
        current: &Commissioning,
    ) -> Result<TagReport> {
        let (credentials, challenge) =
            (self.credentials(tag, job).await?, job.order.challenge.unwrap_or_else(Count::random));
        let argument = GetAuthenticatedEriDataArgument {
            credentials,
            challenge,
            include_additional_data: true,
        };
        let result = self.link.must::<GetAuthenticatedEriData>(&argument).await?;
        let reading = self.unseal(&result.eri_result_data).await?;
        if !self.is_from(tag, current, &reading, Some(challenge)) {
            return Err(Error::Precondition("the tag's answer does not verify".into()));
        }
        let record = reading.content().dated().map(data_record);
        Ok(TagReport {
            authenticated: current.form().signed,
            records: Vec::from_iter(
                record.map(|it| TagRecord { verified: current.form().signed, ..it }),
            ),
            findings: Vec::new(),
            signed_answer: if let Opened::Signed(signed) = &reading {
                signed.to_per()
            } else {
                Vec::new()
            },
        })
    }

    async fn credentials(&self, tag: &Tag, job: &Job) -> Result<ErtHolderCredentials> {
        let request =
            RedeemPinTicketRequest { ticket: job.order.pin_ticket.clone().unwrap_or_default() };
        let pin = self
            .eri
            .keys
            .clone()
            .redeem_pin_ticket(request)
            .await
            .answer_of(Service::KeyManagement)?
            .pin;
        Ok(ErtHolderCredentials {
            vehicle_id: tag.vehicle.clone(),
            pin: pin.parse().map_err(Error::internal)?,
        })
    }
}
