//! The actions that an OBU serves, each as commands to its OBE-SAM.

use wayside_dsrc::{ReturnStatus, Short};

use super::{Event, Obu};
use crate::{
    Container, FileRange, GetTollDataRq, GetTollDataRs, KeySlot, Request, SetTollDataRq,
    SetTollDataRs, Tac, TransactionType, Transfer, VehicleClass, action,
    command::{Command, Sam, StatusWord, ins},
    files::VehicleFile,
};

type Outcome<T> = Result<T, ReturnStatus>;

impl<S: Sam> Obu<S> {
    /// `access_granted` belongs to the link.
    pub(super) fn act(
        &mut self,
        access_granted: &mut bool,
        request: &Request,
    ) -> Outcome<Option<Container>> {
        let credentials = request.credentials.as_ref();
        match (request.action_type, &request.parameter) {
            (action::GET_TOLL_DATA, Some(Container::GetTollDataRq(get))) => {
                self.admit(access_granted, credentials, get.access_key_id, get.transaction_type)?;
                Ok(Some(Container::GetTollDataRs(self.get_toll_data(get)?)))
            }
            (action::SET_TOLL_DATA, Some(Container::SetTollDataRq(set))) => {
                self.admit(
                    access_granted,
                    credentials,
                    set.access_key_id,
                    set.tac_para.transaction_type,
                )?;
                Ok(Some(Container::SetTollDataRs(self.set_toll_data(set)?)))
            }
            (action::SET_MMI, Some(Container::SetMmiRq(signal))) => {
                self.events.push(Event::Signalled(*signal));
                Ok(None)
            }
            // A blank has no access key yet, so only the OBE-SAM's own rules apply.
            (action::TRANSFER_CHANNEL, Some(Container::TransferChannelRq(transfer)))
                if transfer.channel == Transfer::SAM =>
            {
                // Selecting a directory ends the OBE-SAM's own grant.
                *access_granted &=
                    !transfer.apdus.iter().any(|it| it.get(1) == Some(&ins::SELECT_FILE));
                let replies = transfer.apdus.iter().map(|command| self.sam.exchange(command));
                let apdus = replies.map(Short::try_from).collect::<Result<_, _>>();
                let apdus = apdus.map_err(|_| ReturnStatus::COMPLEXITY_LIMIT)?;
                Ok(Some(Container::TransferChannelRs(Transfer { channel: Transfer::SAM, apdus })))
            }
            _ => Err(ReturnStatus::ARGUMENT_ERROR),
        }
    }

    /// 4.7: the first request of a link must carry access credentials.
    fn admit(
        &mut self,
        access_granted: &mut bool,
        credentials: Option<&Short>,
        key_id: Option<u8>,
        transaction_type: TransactionType,
    ) -> Outcome<()> {
        if !*access_granted {
            // Any other key has an error counter, which a roadside could run down.
            let is_access = |&id: &u8| KeySlot::ALL.iter().any(|it| it.is_access() && it.id == id);
            let usual = transaction_type.application().map(|it| it.access_keys()[0].id);
            let key_id = key_id.or(usual).filter(is_access);
            let proof = credentials.and_then(|bytes| <[u8; 8]>::try_from(&**bytes).ok());
            let (proof, key_id) = proof.zip(key_id).ok_or(ReturnStatus::ACCESS_DENIED)?;
            let command = Command::external_authenticate(key_id, proof);
            self.sam.execute(&command).map_err(|_| ReturnStatus::ACCESS_DENIED)?;
            *access_granted = true;
        }
        Ok(())
    }

    fn get_toll_data(&mut self, get: &GetTollDataRq) -> Outcome<GetTollDataRs> {
        let application = get.transaction_type.application().ok_or(ReturnStatus::ARGUMENT_ERROR)?;
        let vehicle_info = self.read(VehicleFile::SHORT_ID, get.vehicle_info)?;
        let toll_info = get.toll_info.map(|range| self.read(application.entry_file(), range));
        let toll_info = toll_info.transpose()?;
        let authenticator = get.rnd_rse.map(|random| {
            let covered = [&*vehicle_info, toll_info.as_deref().unwrap_or_default()].concat();
            let key_id = get.authenticator_key_id.unwrap_or(KeySlot::LTK_DF01.id);
            let command = Command::generate_authenticator(key_id, random, &covered);
            self.execute_exact(&command.map_err(|_| ReturnStatus::COMPLEXITY_LIMIT)?)
        });
        Ok(GetTollDataRs { authenticator: authenticator.transpose()?, vehicle_info, toll_info })
    }

    fn set_toll_data(&mut self, set: &SetTollDataRq) -> Outcome<SetTollDataRs> {
        let transaction = set.tac_para;
        let read_class = Command::read_binary(VehicleFile::SHORT_ID, VehicleFile::CLASS_OFFSET, 1);
        let [class] = self.execute_exact(&read_class)?;
        let sign = Command::lane_transaction(
            &transaction,
            VehicleClass(class),
            set.toll_info.as_ref(),
            set.rnd_rse,
            set.authenticator_key_id,
        );
        let [authenticator @ .., a, b, c, d] = self.execute_exact::<12>(&sign)?;
        let tac = Tac([a, b, c, d]);
        // 6.2.4.3.2 has the log written after the answer, so it cannot hold that back.
        self.execute(&Command::log_transaction(&transaction)).ok();
        self.events.push(Event::Signed(transaction, tac));
        Ok(SetTollDataRs { tac, authenticator })
    }

    fn read(&mut self, short_id: u8, FileRange { offset, length }: FileRange) -> Outcome<Short> {
        if length == 0 {
            return Ok(Short::default());
        }
        let offset = u8::try_from(offset).map_err(|_| ReturnStatus::ARGUMENT_ERROR)?;
        let content = self.execute(&Command::read_binary(short_id, offset, length))?;
        content.try_into().map_err(|_| ReturnStatus::PROCESSING_FAILURE)
    }

    fn execute(&mut self, command: &Command) -> Outcome<Vec<u8>> {
        self.sam.execute(command).map_err(|status| match status {
            StatusWord::NOT_PERMITTED => ReturnStatus::ACCESS_DENIED,
            StatusWord::MEMORY_FAILURE => ReturnStatus::PROCESSING_FAILURE,
            _ => ReturnStatus::ARGUMENT_ERROR,
        })
    }

    fn execute_exact<const N: usize>(&mut self, command: &Command) -> Outcome<[u8; N]> {
        self.execute(command)?.try_into().map_err(|_| ReturnStatus::PROCESSING_FAILURE)
    }
}
