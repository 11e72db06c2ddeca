//! Customizing, commissioning and withdrawing (6.2.5, 6.2.9 to 6.2.11).

use std::sync::Arc;

use wayside_eri::{
    Bits, BoeAuthenticated, BoeCertificationData, Chain, CommissionErtArgument, CommissioningData,
    Count, Dated, Day, Encrypted, EntityRole,
    ErrorCode::{self, *},
    Flags, HashingAlgorithm, PrivateCommissioningData, Secured, SetEriDataArgument, VehicleId,
    WithdrawCommissioningArgument, WithdrawCommissioningResultData, Written,
    chain::ChainError,
    crypto::{CryptoError, PrivateKey},
    per::Per,
};

use super::{Commissioning, Level, Outcome, Tag, read::Reader, require};

impl Tag {
    pub(super) fn set_eri_data(&mut self, argument: SetEriDataArgument) -> Outcome<()> {
        let written = match argument {
            SetEriDataArgument::ClearTextArgument(written) => written,
            SetEriDataArgument::EncryptedArgument(sealed) => self.decipher(&sealed)?,
        };
        let (dated, memory) = (written.data(), &self.memory);
        let was_commissioned = memory.commissionings.latest().is_some();
        require(memory.commissioning.is_some() || !was_commissioned, NotCommissioned)?;
        if let Some(signer) = self.dated_signer(&written)? {
            let is_maker = signer.entity_role == EntityRole::Manufacturer && !was_commissioned;
            require(
                is_maker || signer.entity_role == EntityRole::RegistrationAuthority,
                IllegalEntity,
            )?;
        }
        let id = &dated.to_be_dated.id;
        require(
            id.is_well_formed() && self.vehicle_id().ok().is_none_or(|own| own == id),
            IllegalVehicleId,
        )?;
        let customizer = memory.data.first().map(|first| first.data().issuer);
        let owner = memory.commissioning.as_ref().map(|it| it.authority).or(customizer);
        require(owner.is_none_or(|owner| owner == dated.issuer), IllegalEntity)?;
        require(
            memory.data.latest().is_none_or(|last| last.data().date <= dated.date),
            IllegalDate,
        )?;

        let level = self.model.level;
        require(level.is_writable() || customizer.is_none(), ResourceLimitExceeded)?;
        require(
            level != Level::IdOnly || dated.to_be_dated.additional_eri_data.is_none(),
            ResourceLimitExceeded,
        )?;
        self.require_room(&written)?;
        let capacity = self.model.records;
        self.store(|memory| memory.data.push(written, capacity))
    }

    pub(super) fn public_encipherment_key(
        &mut self,
        argument: BoeAuthenticated<VehicleId>,
    ) -> Outcome<Bits> {
        require(self.model.level.deciphers(), NoDeciphermentCapability)?;
        self.check_vehicle_id(&Written::Authenticated(argument.into()))?;
        require(!self.memory_failing, OtherError)?;
        Ok(self.decipherment_key.public_key().into())
    }

    pub(super) fn commission(&mut self, written: CommissionErtArgument) -> Outcome<()> {
        let own_id = self.vehicle_id()?;
        let (Dated { date, issuer, to_be_dated: data, .. }, signer) =
            (written.data(), self.dated_signer(&written)?);
        require(
            signer.is_none_or(|it| it.entity_role == EntityRole::RegistrationAuthority),
            IllegalEntity,
        )?;
        require(*issuer == data.registration_authority, IllegalEntity)?;
        require(data.vehicle_id == *own_id, IllegalVehicleId)?;
        require(self.latest_date() <= Some(*date), IllegalDate)?;
        // Secrets are sealed afresh each time, so this is a replay. It would undo a withdrawal or a lock-out.
        let is_replay =
            data.private_data.is_some() && self.memory.commissionings.holds(written.data());
        require(!is_replay, IllegalDate)?;
        self.require_room(&written)?;

        let hash = match &written {
            Written::Authenticated(it) => it.signed_parameter.hashing_algorithm,
            Written::NotAuthenticated(_) => HashingAlgorithm::default(),
        };
        let commissioning = Commissioning {
            authority_key: signer.map(|it| it.public_key.clone()),
            ..self.keys(data, hash)?
        };
        let (capacity, resets) = (self.model.records, data.reset_security_flags);
        self.store(|memory| {
            memory.flags = memory.flags.without(Flags::NOT_COMMISSIONED);
            if resets && memory.flags != Flags::NONE {
                memory.flags = Flags::HAVE_BEEN_RESET;
            }
            memory.commissioning = Some(commissioning);
            memory.commissionings.push(written, capacity);
        })?;
        self.wrong_pins = 0;
        Ok(())
    }

    /// Its result is secured with the keys that it then removes.
    pub(super) fn withdraw(
        &mut self,
        withdrawn: WithdrawCommissioningArgument,
    ) -> Outcome<Secured<WithdrawCommissioningResultData>> {
        self.vehicle_id()?;
        let authority = self.memory.commissioning.as_ref().ok_or(NotCommissioned)?.authority;
        require(
            self.check_vehicle_id(&withdrawn)?.is_none_or(|signer| signer.entity_id == authority),
            IllegalEntity,
        )?;
        let data = WithdrawCommissioningResultData {
            withdrawn,
            historic_com_data: self.commissioning_record(Count::LAST)?,
        };
        let result = self.secure(data, None, Reader::OnBehalfOf(None))?;
        self.store(|memory| {
            (memory.commissioning, memory.authorities, memory.service_providers) =
                Default::default();
            memory.flags = memory.flags | Flags::NOT_COMMISSIONED;
            memory.commissionings.take_number();
        })?;
        Ok(result)
    }

    /// The tag signs with the `hash` that its commissioning was signed with.
    fn keys(&self, data: &CommissioningData, hash: HashingAlgorithm) -> Outcome<Commissioning> {
        let encipherment =
            match (data.encipherment_key_id, data.public_encipherment_key_authority.as_deref()) {
                (None, None) => None,
                (Some(_), Some(_)) if !self.model.level.enciphers() => {
                    return Err(NoEnciphermentCapability);
                }
                (Some(id), Some(key)) => Some((id, key.try_into().map_err(|_| IllegalArgument)?)),
                _ => return Err(IllegalArgument),
            };
        let private = data.private_data.as_ref().map(|sealed| self.decipher(sealed)).transpose()?;
        let (key, pin) = match private {
            Some(PrivateCommissioningData { private_signature_key_ert: None, pin: None }) => {
                return Err(IllegalArgument);
            }
            Some(private) => (private.private_signature_key_ert, private.pin),
            None => (None, None),
        };
        let signing = match (key, data.public_verification_key_certificate.clone()) {
            (None, None) => None,
            (Some(_), _) if !self.model.level.authenticates() => return Err(NoSigningCapability),
            (Some(key), Some(certificate)) => Some((
                Arc::new(PrivateKey::from_bytes(&key).map_err(|_| IllegalArgument)?),
                hash,
                certificate,
            )),
            _ => return Err(IllegalArgument),
        };
        let pin = pin.filter(|_| encipherment.is_some());
        Ok(Commissioning {
            authority: data.registration_authority,
            authority_key: None,
            encipherment,
            signing,
            pin,
        })
    }

    fn decipher<T: Per>(&self, sealed: &Encrypted) -> Outcome<T> {
        require(self.model.level.deciphers(), NoDeciphermentCapability)?;
        let plain = self.decipherment_key.decipher(sealed).map_err(|error| match error {
            CryptoError::PublicKeyAlgorithm => PublicKeyEncryptionAlgorithmNotSupported,
            CryptoError::SecretKeyAlgorithm => SecretKeyEncryptionAlgorithmNotSupported,
            _ => IllegalArgument,
        })?;
        T::from_per(&plain).map_err(|_| IllegalArgument)
    }

    /// Who signed, if the tag checks signatures. `is_in_date` judges the certificates.
    fn signer<'a, T: Per>(
        &self,
        written: &'a Written<T>,
        is_in_date: impl Fn(&Chain) -> bool,
    ) -> Outcome<Option<&'a BoeCertificationData>> {
        if !self.model.level.authenticates() {
            return Ok(None);
        }
        let Written::Authenticated(it) = written else { return Err(IllegalArgument) };
        let signer =
            it.certificates.verify(&self.top_level.1, &self.model.hashes).map_err(|error| {
                match error {
                    ChainError::Signature(error) => {
                        unsupported(error).unwrap_or(IllegalCertificate)
                    }
                    ChainError::Signatory => IllegalCertificate,
                }
            })?;
        let signed = it.signed_parameter.verify(&signer.public_key, &self.model.hashes);
        signed.map_err(|error| unsupported(error).unwrap_or(IllegalSignature))?;
        require(is_in_date(&it.certificates), IllegalDate)?;
        Ok(Some(signer))
    }

    fn dated_signer<'a, T: Per>(
        &self,
        written: &'a Written<Dated<T>>,
    ) -> Outcome<Option<&'a BoeCertificationData>> {
        let dated = written.data();
        let signer = self.signer(written, |chain| chain.is_valid_on(dated.date))?;
        require(dated.valid_thru.is_none_or(|end| dated.date <= end), IllegalDate)?;
        require(signer.is_none_or(|it| it.entity_id == dated.issuer), IllegalEntity)?;
        Ok(signer)
    }

    fn latest_date(&self) -> Option<Day> {
        let written = self.memory.data.latest().map(|it| it.data().date);
        written.max(self.memory.commissionings.latest().map(|it| it.data().date))
    }

    /// The argument has no date, so its certificates must outlast the latest that the tag has seen.
    fn check_vehicle_id<'a>(
        &self,
        written: &'a Written<VehicleId>,
    ) -> Outcome<Option<&'a BoeCertificationData>> {
        let latest = self.latest_date();
        let signer = self.signer(written, |chain| latest <= Some(chain.valid_thru()))?;
        require(
            signer.is_none_or(|it| it.entity_role == EntityRole::RegistrationAuthority),
            IllegalEntity,
        )?;
        require(written.data() == self.vehicle_id()?, IllegalVehicleId)?;
        Ok(signer)
    }

    fn require_room(&self, argument: &impl Per) -> Outcome<()> {
        require(
            argument.to_per().len() <= self.model.max_argument_octets as usize,
            ResourceLimitExceeded,
        )
    }
}

fn unsupported(error: CryptoError) -> Option<ErrorCode> {
    match error {
        CryptoError::Hash(_) => Some(HashingAlgorithmNotSupported),
        CryptoError::PublicKeyAlgorithm => Some(SigningAlgorithmNotSupported),
        _ => None,
    }
}
