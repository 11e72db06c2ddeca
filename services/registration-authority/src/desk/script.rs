//! The commands of each job (No.35 5.4). Key management builds every protected
//! one, so neither the desk nor this service sees a key.

use wayside_etc::{
    Directory, KeySlot, KeyVersion,
    command::StatusWord,
    files::{RESERVED, SystemFile, TamperState, VehicleFile},
};
use wayside_proto::{
    key_management::v1::{
        BuildUpdateBinaryRequest, BuildUpdateKeyRequest, KeyedObu,
        key_management_service_client::KeyManagementServiceClient,
    },
    registration_authority::v1::JobKind,
};
use wayside_runtime::{Answer, Error, Name, Result, Service, client::Channel};

use super::chip::{Chip, Found, refused};
use crate::{
    job::{Job, State},
    obu::{self, Obu},
    vehicle::Vehicle,
};

pub(super) struct Script<'a> {
    pub(super) keys: KeyManagementServiceClient<Channel>,
    pub(super) chip: &'a mut Chip,
    /// As it is to be when the job is done.
    pub(super) contract: SystemFile,
    /// The other generation that a maintenance key may be of, after half a roll of keys.
    pub(super) fallback: Option<KeyVersion>,
}

pub(super) enum Prepared {
    Ready,
    /// The chip is proven to have taken no key.
    NotABlank(Error),
}

/// The master key that protects the loading of a key.
#[derive(Clone, Copy)]
enum Under<'a> {
    Transport(&'a Name),
    Previous(KeyVersion),
    Own,
}

impl Script<'_> {
    /// Everything but the last write. MF is selected before and after.
    pub(super) async fn prepare(
        &mut self,
        job: &Job,
        obu: &Obu,
        vehicle: &Vehicle,
        found: &Found,
    ) -> Result<Prepared> {
        let (kind, resumed) = (job.kind, job.state != State::Waiting);
        let old_version = obu.contract.key_version;
        if matches!(kind, JobKind::Renew | JobKind::Rearm) {
            return Ok(Prepared::Ready);
        }
        // Once it is void, the old maintenance key may be gone already.
        if kind != JobKind::Issue && SystemFile::decode(&found.system_file).is_ok() {
            let (offset, void) = (SystemFile::SIGNED_ON_OFFSET, SystemFile::UNSIGNED.to_vec());
            self.write(old_version, Directory::Master, offset, void).await?;
        }
        let old_master = match kind {
            JobKind::Issue => Some(Under::Transport(&obu.transport_key)),
            JobKind::RollKeys => Some(Under::Previous(old_version)),
            _ => None,
        };
        if let Some(old) = old_master {
            match self.replace_master_key(Directory::Master, old, resumed).await? {
                // Only these prove that no chip has taken a key, and only in a first run.
                Err(status @ (StatusWord::WRONG_PROOF | StatusWord::KEY_LOCKED))
                    if kind == JobKind::Issue && !resumed =>
                {
                    let key = &obu.transport_key;
                    return Ok(Prepared::NotABlank(Error::Precondition(format!(
                        "the OBU answered {status}: it is not a blank with the transport key {key}"
                    ))));
                }
                replaced => replaced.map_err(|status| refused("UPDATE KEY MK_MF", status))?,
            }
            self.load_other_keys(Directory::Master).await?;
        }

        self.chip.select(Directory::Etc).await?;
        if let Some(old) = old_master {
            let replaced = self.replace_master_key(Directory::Etc, old, resumed).await?;
            replaced.map_err(|status| refused("UPDATE KEY MK_DF01", status))?;
            self.load_other_keys(Directory::Etc).await?;
        }
        let vehicle_file = match kind {
            JobKind::Void => Some(vec![RESERVED; VehicleFile::FILE_LENGTH]),
            JobKind::RollKeys => None,
            _ => Some(obu::vehicle_file(vehicle)?.encode()),
        };
        if let Some(content) = vehicle_file {
            self.write(self.contract.key_version, Directory::Etc, 0, content).await?;
        }
        self.chip.select(Directory::Master).await?;
        Ok(Prepared::Ready)
    }

    /// The write that puts the OBU into service, read back. Only issuing and
    /// re-arming touch the tamper state.
    pub(super) async fn finish(&mut self, kind: JobKind) -> Result<()> {
        let armed = vec![TamperState::ARMED.0];
        let (offset, content) = match kind {
            JobKind::Issue => (0, [self.contract.encode(), armed].concat()),
            JobKind::Rearm => (SystemFile::CONTRACT_LENGTH, armed),
            JobKind::Void => (SystemFile::SIGNED_ON_OFFSET, SystemFile::UNSIGNED.to_vec()),
            _ => (0, self.contract.encode()),
        };
        self.write(self.contract.key_version, Directory::Master, offset, content.clone()).await?;
        let file = self.chip.read_system_file().await?;
        if !file.get(offset.into()..).is_some_and(|rest| rest.starts_with(&content)) {
            return Err(Error::Precondition(
                "the OBU's system file is not what was written".into(),
            ));
        }
        Ok(())
    }

    async fn replace_master_key(
        &mut self,
        directory: Directory,
        old: Under<'_>,
        resumed: bool,
    ) -> Result<Result<(), StatusWord>> {
        let slot = directory.master_key();
        match self.load_key(slot, old).await? {
            // An earlier run may have replaced it. Success also resets the error counter.
            Err(StatusWord::WRONG_PROOF) if resumed => self.load_key(slot, Under::Own).await,
            outcome => Ok(outcome),
        }
    }

    async fn load_other_keys(&mut self, directory: Directory) -> Result<()> {
        for &slot in KeySlot::ALL {
            if slot.directory == directory && !slot.is_master() {
                let loaded = self.load_key(slot, Under::Own).await?;
                loaded.map_err(|status| refused(&format!("UPDATE KEY {slot}"), status))?;
            }
        }
        Ok(())
    }

    async fn load_key(
        &mut self,
        slot: KeySlot,
        under: Under<'_>,
    ) -> Result<Result<(), StatusWord>> {
        let mut request = BuildUpdateKeyRequest {
            obu: Some(self.keyed_obu(self.contract.key_version)),
            slot: slot.name.into(),
            challenge: self.chip.challenge().await?,
            ..Default::default()
        };
        match under {
            Under::Transport(name) => request.transport_key = name.to_string(),
            Under::Previous(version) => request.previous_key_version = version.0.into(),
            Under::Own => {}
        }
        let built = self.keys.build_update_key(request).await;
        Ok(self.chip.transmit(built.answer_of(Service::KeyManagement)?.apdu).await?.map(drop))
    }

    /// Writes into the system file or the vehicle file, whichever `directory` has.
    async fn write(
        &mut self,
        version: KeyVersion,
        directory: Directory,
        offset: u8,
        content: Vec<u8>,
    ) -> Result<()> {
        let short_id = match directory {
            Directory::Master => SystemFile::SHORT_ID,
            Directory::Etc => VehicleFile::SHORT_ID,
        };
        let mut outcome = Err(StatusWord::WRONG_PROOF);
        for version in [version].into_iter().chain(self.fallback.filter(|&it| it != version)) {
            if outcome == Err(StatusWord::WRONG_PROOF) {
                let request = BuildUpdateBinaryRequest {
                    obu: Some(self.keyed_obu(version)),
                    directory: directory as u32,
                    short_file_id: short_id.into(),
                    offset: offset.into(),
                    content: content.clone(),
                    challenge: self.chip.challenge().await?,
                };
                let built = self.keys.build_update_binary(request).await;
                let command = built.answer_of(Service::KeyManagement)?.apdu;
                outcome = self.chip.transmit(command).await?.map(drop);
            }
        }
        outcome.map_err(|status| refused("UPDATE BINARY", status))
    }

    fn keyed_obu(&self, version: KeyVersion) -> KeyedObu {
        KeyedObu { id: Some(self.contract.obu.into()), key_version: version.0.into() }
    }
}
