//! The transactions that read, and how their results are secured (6.2.18.1).

use wayside_eri::{
    CiphertextHistoryArgument, CleartextEntryArgument, CleartextEriData, Count, EntityId,
    EriDataOrId, ErrorCode::*, ErtAuthenticated, ErtHolderCredentials, Flags,
    GetAuthenticatedEriDataArgument, GetEriDataArgument, GetEriDataResult, HistoricComData,
    HistoricEriData, Secured, Signed, Tagged, Written, crypto::PublicKey, per::Per,
};

use super::{Outcome, Tag, require};

/// Whom a result is for.
#[derive(Clone, Copy)]
pub(super) enum Reader {
    /// The entity of that id in the access list, or else the registration authority.
    OnBehalfOf(Option<EntityId>),
    Holder,
}

impl Tag {
    pub(super) fn get_eri_data(&mut self, it: GetEriDataArgument) -> Outcome<GetEriDataResult> {
        self.eri_data(it.include_additional_data, it.challenge, Reader::OnBehalfOf(it.on_behalf_of))
    }

    pub(super) fn get_authenticated_eri_data(
        &mut self,
        it: GetAuthenticatedEriDataArgument,
    ) -> Outcome<GetEriDataResult> {
        self.vehicle_id()?;
        self.admit_holder(&it.credentials)?;
        self.eri_data(it.include_additional_data, it.challenge, Reader::Holder)
    }

    pub(super) fn ciphertext_data_history(
        &mut self,
        it: CiphertextHistoryArgument,
    ) -> Outcome<Secured<HistoricEriData>> {
        let record = self.memory.data.get(it.number).ok_or(NotCustomized)?;
        self.secure(record, Some(it.challenge), Reader::OnBehalfOf(it.on_behalf_of))
    }

    pub(super) fn cleartext_data_history(
        &mut self,
        it: CleartextEntryArgument,
    ) -> Outcome<Secured<HistoricEriData>> {
        let record = self.memory.data.get(it.number).ok_or(NotCustomized)?;
        self.admit_holder(&it.credentials)?;
        self.secure(record, Some(it.challenge), Reader::Holder)
    }

    pub(super) fn ciphertext_commissioning_history(
        &mut self,
        it: CiphertextHistoryArgument,
    ) -> Outcome<Secured<HistoricComData>> {
        self.secure(
            self.commissioning_record(it.number)?,
            Some(it.challenge),
            Reader::OnBehalfOf(it.on_behalf_of),
        )
    }

    pub(super) fn cleartext_commissioning_history(
        &mut self,
        it: CleartextEntryArgument,
    ) -> Outcome<Secured<HistoricComData>> {
        require(self.memory.commissioning.is_some(), NotCommissioned)?;
        self.admit_holder(&it.credentials)?;
        self.secure(self.commissioning_record(it.number)?, Some(it.challenge), Reader::Holder)
    }

    pub(super) fn commissioning_record(&self, number: Count) -> Outcome<HistoricComData> {
        let record = self.memory.commissionings.get(number).ok_or(NotCommissioned)?;
        // 6.2.12.3, which 6.2.6.3 does not repeat.
        let has_history = self.model.records > Count::FIRST;
        Ok(if has_history {
            record
        } else {
            HistoricComData { number: Count::FIRST, out_of: Count::FIRST, ..record }
        })
    }

    /// A wrong vehicle id gets the same answer as a wrong PIN, and does not count as a try.
    pub(super) fn admit_holder(&mut self, given: &ErtHolderCredentials) -> Outcome<()> {
        require(given.vehicle_id.is_well_formed(), IllegalVehicleId)?;
        require(self.vehicle_id() == Ok(&given.vehicle_id), IllegalHolderAccess)?;
        let pin = self.memory.commissioning.as_ref().and_then(|it| it.pin.as_ref());
        let is_right = pin == Some(&given.pin) && self.wrong_pins < self.model.pin_tries;
        // A try that cannot be counted is not judged.
        require(!self.memory_failing, OtherError)?;
        self.wrong_pins = if is_right { 0 } else { self.wrong_pins.saturating_add(1) };
        require(is_right, IllegalHolderAccess)
    }

    fn eri_data(
        &mut self,
        with_additional: bool,
        challenge: Count,
        reader: Reader,
    ) -> Outcome<GetEriDataResult> {
        let eri_data_or_id = match self.memory.data.latest().ok_or(NotCustomized)? {
            written if !with_additional => {
                EriDataOrId::VehicleId(written.data().to_be_dated.id.clone())
            }
            Written::Authenticated(it) => {
                EriDataOrId::DatedAndSignedEriData(it.signed_parameter.clone())
            }
            Written::NotAuthenticated(dated) => EriDataOrId::UnsignedDatedEriData(dated.clone()),
        };
        let ert_security_status =
            (self.model.sensed_flags() != Flags::NONE).then_some(self.memory.flags);
        Ok(GetEriDataResult {
            registration_authority: self.memory.commissioning.as_ref().map(|it| it.authority),
            eri_result_data: self.secure(
                CleartextEriData { eri_data_or_id, ert_security_status },
                Some(challenge),
                reader,
            )?,
        })
    }

    pub(super) fn secure<T: Per>(
        &mut self,
        to_be_tagged: T,
        challenge: Option<Count>,
        reader: Reader,
    ) -> Outcome<Secured<T>> {
        // The simplest tags have nothing to compute with, and leave both out.
        let is_active = self.model.level.is_writable();
        let (challenge, sequence_number) =
            (challenge.filter(|_| is_active), is_active.then_some(self.sequence));
        self.sequence = self.sequence.next();
        let tagged = Tagged { ert_number: self.number, challenge, sequence_number, to_be_tagged };

        let recipient = self.recipient(reader);
        let seal = |plain: Vec<u8>| {
            recipient.map(|(id, key)| key.encipher(id, &plain).map_err(|_| OtherError)).transpose()
        };
        let Some((key, hash, certificate)) =
            self.memory.commissioning.as_ref().and_then(|it| it.signing.as_ref())
        else {
            return Ok(
                seal(tagged.to_per())?.map_or(Secured::Cleartext(tagged), Secured::Encrypted)
            );
        };
        let signed = ErtAuthenticated {
            ert_signed: Signed::new(tagged, *hash, key).map_err(|_| OtherError)?,
            public_verification_key_certificate: certificate.clone(),
        };
        Ok(seal(signed.to_per())?
            .map_or(Secured::Authenticated(signed.into()), Secured::AuthenticatedAndEncrypted))
    }

    /// While encipherment is off, the access list is ignored (5.3.5.1.1).
    fn recipient(&self, reader: Reader) -> Option<(u16, PublicKey)> {
        let Reader::OnBehalfOf(entity) = reader else { return None };
        let own = self.memory.commissioning.as_ref()?.encipherment?;
        let mut entries = self.memory.authorities.iter().chain(&self.memory.service_providers);
        let listed = entries.find(|entry| Some(entry.id) == entity).and_then(|entry| {
            Some((
                entry.encipherment_key_id?,
                entry.public_encipherment_key_reader.as_deref()?.try_into().ok()?,
            ))
        });
        Some(listed.unwrap_or(own))
    }
}
