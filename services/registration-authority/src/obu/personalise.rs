//! Turning a blank OBU into a vehicle's own (No.35 5.4). Key management builds
//! every protected command, so neither the desk nor this service sees a key.
//! Each step can be repeated, so a run that was cut off is simply run again.

use wayside_etc::{
    Directory, KeySlot,
    command::{Command, StatusWord},
    files::{SystemFile, VehicleFile},
};
use wayside_proto::key_management::v1::{
    BuildUpdateBinaryRequest, BuildUpdateKeyRequest, KeyedObu,
};
use wayside_runtime::{Answer, Error, Result, Service};

use super::{
    Order,
    desk::{Desk, refused},
    store,
};
use crate::grpc::RegistrationAuthority;

pub(super) struct Personalisation<'a> {
    pub(super) authority: &'a RegistrationAuthority,
    pub(super) desk: &'a mut Desk,
    pub(super) order: &'a Order,
}

impl Personalisation<'_> {
    pub(super) async fn run(&mut self, vehicle: &VehicleFile) -> Result<()> {
        let (database, obu) = (&self.authority.database, self.order.contract.obu);
        store::bind_chip(database, obu, self.desk.chip_serial().await?).await?;

        self.select(Directory::Master).await?;
        match self.replace_master_key(Directory::Master).await? {
            // Only these prove that the chip took no key. After any other answer it may have.
            Err(status @ (StatusWord::WRONG_PROOF | StatusWord::KEY_LOCKED)) => {
                store::unbind_chip(database, obu).await?;
                let key = &self.order.transport_key;
                return Err(Error::Precondition(format!(
                    "the OBU answered {status}: it is not a blank with the transport key {key}"
                )));
            }
            replaced => replaced.map_err(|status| refused("UPDATE KEY MK_MF", status))?,
        }
        self.load_other_keys(Directory::Master).await?;

        self.select(Directory::Etc).await?;
        let replaced = self.replace_master_key(Directory::Etc).await?;
        replaced.map_err(|status| refused("UPDATE KEY MK_DF01", status))?;
        self.load_other_keys(Directory::Etc).await?;
        self.write(Directory::Etc, VehicleFile::SHORT_ID, vehicle.encode()).await?;

        // The contract goes last: until it is there, no gantry takes the OBU for issued.
        self.select(Directory::Master).await?;
        let contract = [self.order.contract.encode(), vec![SystemFile::TAMPER_ARMED]].concat();
        self.write(Directory::Master, SystemFile::SHORT_ID, contract.clone()).await?;
        let read = Command::read_binary(SystemFile::SHORT_ID, 0, SystemFile::CONTRACT_LENGTH + 1);
        if self.desk.execute("READ BINARY", read.encode()).await? != contract {
            return Err(Error::Precondition(
                "the OBU's system file is not what was written".into(),
            ));
        }
        Ok(())
    }

    async fn select(&mut self, directory: Directory) -> Result<()> {
        self.desk.execute("SELECT FILE", Command::select(directory).encode()).await.map(drop)
    }

    async fn replace_master_key(&mut self, directory: Directory) -> Result<Result<(), StatusWord>> {
        let slot = directory.master_key();
        match self.load_key(slot, self.order.transport_key.to_string()).await? {
            // An earlier run may have replaced it. Success also resets the error counter.
            Err(StatusWord::WRONG_PROOF) => self.load_key(slot, String::new()).await,
            outcome => Ok(outcome),
        }
    }

    async fn load_other_keys(&mut self, directory: Directory) -> Result<()> {
        for &slot in KeySlot::ALL {
            if slot.directory == directory && !slot.is_master() {
                let loaded = self.load_key(slot, String::new()).await?;
                loaded.map_err(|status| refused(&format!("UPDATE KEY {slot}"), status))?;
            }
        }
        Ok(())
    }

    async fn load_key(
        &mut self,
        slot: KeySlot,
        transport_key: String,
    ) -> Result<Result<(), StatusWord>> {
        let request = BuildUpdateKeyRequest {
            obu: Some(self.keyed_obu()),
            slot: slot.name.into(),
            challenge: self.desk.challenge().await?,
            transport_key,
        };
        let built = self.authority.keys.clone().build_update_key(request).await;
        Ok(self.desk.transmit(built.answer_of(Service::KeyManagement)?.apdu).await?.map(drop))
    }

    async fn write(&mut self, directory: Directory, short_id: u8, content: Vec<u8>) -> Result<()> {
        let request = BuildUpdateBinaryRequest {
            obu: Some(self.keyed_obu()),
            directory: directory as u32,
            short_file_id: short_id.into(),
            offset: 0,
            content,
            challenge: self.desk.challenge().await?,
        };
        let built = self.authority.keys.clone().build_update_binary(request).await;
        self.desk
            .execute("UPDATE BINARY", built.answer_of(Service::KeyManagement)?.apdu)
            .await
            .map(drop)
    }

    fn keyed_obu(&self) -> KeyedObu {
        let contract = &self.order.contract;
        KeyedObu { id: Some(contract.obu.into()), key_version: contract.key_version.0.into() }
    }
}
