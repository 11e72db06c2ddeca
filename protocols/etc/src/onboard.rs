//! The OBU's end of the free-flow transaction (6.2). It holds no key: every
//! check and code is a command to its OBE-SAM.

use wayside_dsrc::{Address, Bst, Control, ObuStatus, ReturnStatus, SequenceBit, Short, Vst};

use crate::{
    Container, DID, Directory, FileRange, Frame, GetTollDataRq, GetTollDataRs, Mmi, Request,
    Response, SetTollDataRq, SetTollDataRs, TApdu, Tac, TacPara, TransactionType, VehicleClass,
    command::{Command, Sam, StatusWord},
    container::{ACTION_GET_TOLL_DATA, ACTION_SET_MMI, ACTION_SET_TOLL_DATA},
    files::{SystemFile, VehicleFile},
};

/// 6.2.2.3.
const ONE_PIECE: u8 = 0b0100;
/// For how long, by the BST's clock, a released OBU ignores the same beacon.
const RELEASE_SECONDS: u32 = 255;

/// What an OBU did that is not a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Signed(TacPara, Tac),
    Signalled(Mmi),
    Released,
}

#[derive(Debug)]
pub struct Obu<S> {
    sam: S,
    address: Address,
    link: Option<Link>,
    /// The beacon id and time of the link that was last released.
    released: Option<(u32, u32)>,
    events: Vec<Event>,
}

#[derive(Debug)]
struct Link {
    beacon: (u32, u32),
    vst: Frame,
    access_granted: bool,
    /// Sent again if the command is repeated, so that nothing is signed twice.
    last_answer: Option<(SequenceBit, Frame)>,
}

impl<S: Sam> Obu<S> {
    pub fn new(sam: S, address: Address) -> Self {
        Self { sam, address, link: None, released: None, events: Vec::new() }
    }

    pub fn address(&self) -> Address {
        self.address
    }

    pub fn sam(&mut self) -> &mut S {
        &mut self.sam
    }

    /// What has happened since the last call.
    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    /// Drops the link, as an OBU does when the roadside falls silent (4.2.2).
    pub fn sleep(&mut self) {
        self.link = None;
    }

    /// Handles a frame from the roadside and returns the answer, if one is due.
    pub fn receive(&mut self, frame: &Frame) -> Option<Frame> {
        match (frame.control, frame.apdus.as_slice()) {
            (Control::Broadcast, [TApdu::Bst(bst)]) => self.announce(bst),
            _ if frame.address != self.address => None,
            (Control::Downlink, [TApdu::EventReport(report)]) if report.is_release() => {
                self.released = Some(self.link.take()?.beacon);
                self.events.push(Event::Released);
                None
            }
            (Control::Command(bit), apdus) => self.answer(bit, apdus),
            _ => None,
        }
    }

    fn announce(&mut self, bst: &Bst) -> Option<Frame> {
        if let Some(link) = self.link.as_ref().filter(|link| link.beacon.0 == bst.beacon_id) {
            // Until a command arrives, the VST may have been lost.
            return link.last_answer.is_none().then(|| link.vst.clone());
        }
        if self.released.is_some_and(|(beacon_id, time)| {
            beacon_id == bst.beacon_id && bst.unix_time.abs_diff(time) < RELEASE_SECONDS
        }) {
            return None;
        }
        let vst = Frame::new(self.address, Control::Uplink, TApdu::Vst(self.vst(bst)?));
        let beacon = (bst.beacon_id, bst.unix_time);
        self.link =
            Some(Link { beacon, vst: vst.clone(), access_granted: false, last_answer: None });
        Some(vst)
    }

    fn vst(&mut self, bst: &Bst) -> Option<Vst> {
        let mut execute = |command| self.sam.execute(&command).ok();
        let read = |offset, length| Command::read_binary(SystemFile::SHORT_ID, offset, length);
        execute(Command::select(Directory::Master))?;
        let system_file = execute(read(0, bst.system_file_length))?;
        let tamper_state = *execute(read(SystemFile::CONTRACT_LENGTH, 1))?.first()?;
        execute(Command::select(Directory::Etc))?;
        // Last, because a challenge serves only the next command.
        let rnd_obe = execute(Command::get_challenge(8))?.try_into().ok()?;
        Some(Vst {
            profile: bst.profile,
            did: DID,
            system_file,
            rnd_obe: Some(rnd_obe),
            pre_read: None,
            mac_id: self.address.0,
            equipment_class: ONE_PIECE,
            equipment_version: 0,
            status: ObuStatus { flags: 0, tamper_state },
        })
    }

    fn answer(&mut self, bit: SequenceBit, apdus: &[TApdu]) -> Option<Frame> {
        let mut link = self.link.take()?;
        let answer = match link.last_answer.take() {
            Some((last, answer)) if last == bit => answer,
            _ => Frame {
                address: self.address,
                control: Control::Response { to: bit, status: 0 },
                apdus: apdus.iter().map(|apdu| self.respond(&mut link, apdu)).collect(),
            },
        };
        link.last_answer = Some((bit, answer.clone()));
        self.link = Some(link);
        Some(answer)
    }

    fn respond(&mut self, link: &mut Link, apdu: &TApdu) -> TApdu {
        let result = match apdu {
            TApdu::ActionRequest(request) if request.did == DID => self.act(link, request),
            _ => Err(ReturnStatus::ARGUMENT_ERROR),
        };
        let (parameter, ret) = match result {
            Ok(parameter) => (parameter, ReturnStatus::OK),
            Err(ret) => (None, ret),
        };
        TApdu::ActionResponse(Response { did: DID, parameter, iid: None, ret })
    }

    fn act(
        &mut self,
        link: &mut Link,
        request: &Request,
    ) -> Result<Option<Container>, ReturnStatus> {
        match (request.action_type, &request.parameter) {
            (ACTION_GET_TOLL_DATA, Some(Container::GetTollDataRq(get))) => {
                self.admit(link, request.credentials.as_ref(), get.access_key_id)?;
                Ok(Some(Container::GetTollDataRs(self.get_toll_data(get)?)))
            }
            (ACTION_SET_TOLL_DATA, Some(Container::SetTollDataRq(set))) => {
                self.admit(link, request.credentials.as_ref(), set.access_key_id)?;
                Ok(Some(Container::SetTollDataRs(self.set_toll_data(set)?)))
            }
            (ACTION_SET_MMI, Some(Container::SetMmiRq(signal))) => {
                self.events.push(Event::Signalled(*signal));
                Ok(None)
            }
            _ => Err(ReturnStatus::ARGUMENT_ERROR),
        }
    }

    /// 4.7: the first request of a link must carry access credentials.
    fn admit(
        &mut self,
        link: &mut Link,
        credentials: Option<&Short>,
        key_id: Option<u8>,
    ) -> Result<(), ReturnStatus> {
        if !link.access_granted {
            let proof = credentials.and_then(|bytes| <[u8; 8]>::try_from(&**bytes).ok());
            let (proof, key_id) = proof.zip(key_id).ok_or(ReturnStatus::ACCESS_DENIED)?;
            let command = Command::external_authenticate(key_id, proof);
            self.sam.execute(&command).map_err(|_| ReturnStatus::ACCESS_DENIED)?;
            link.access_granted = true;
        }
        Ok(())
    }

    fn get_toll_data(&mut self, get: &GetTollDataRq) -> Result<GetTollDataRs, ReturnStatus> {
        if get.toll_info.is_some() || get.rnd_rse.is_some() {
            return Err(ReturnStatus::COMPLEXITY_LIMIT);
        }
        let FileRange { offset, length } = get.vehicle_info;
        let offset = u8::try_from(offset).map_err(|_| ReturnStatus::ARGUMENT_ERROR)?;
        let content = self.execute(&Command::read_binary(VehicleFile::SHORT_ID, offset, length))?;
        let vehicle_info = content.try_into().map_err(|_| ReturnStatus::PROCESSING_FAILURE)?;
        Ok(GetTollDataRs { vehicle_info, toll_info: None, authenticator: None })
    }

    fn set_toll_data(&mut self, set: &SetTollDataRq) -> Result<SetTollDataRs, ReturnStatus> {
        let transaction = set.tac_para;
        if set.toll_info.is_some() || transaction.transaction_type != TransactionType::FREE_FLOW {
            return Err(ReturnStatus::COMPLEXITY_LIMIT);
        }
        let read_class = Command::read_binary(VehicleFile::SHORT_ID, VehicleFile::CLASS_OFFSET, 1);
        let [class] = self.execute_exact(&read_class)?;
        let key_id = set.authenticator_key_id;
        let sign =
            Command::lane_transaction(&transaction, VehicleClass(class), set.rnd_rse, key_id);
        let [authenticator @ .., a, b, c, d] = self.execute_exact::<12>(&sign)?;
        let tac = Tac([a, b, c, d]);
        self.execute(&Command::log_transaction(&transaction))?;
        self.events.push(Event::Signed(transaction, tac));
        Ok(SetTollDataRs { tac, authenticator })
    }

    fn execute(&mut self, command: &Command) -> Result<Vec<u8>, ReturnStatus> {
        self.sam.execute(command).map_err(|status| match status {
            StatusWord::NOT_PERMITTED => ReturnStatus::ACCESS_DENIED,
            _ => ReturnStatus::ARGUMENT_ERROR,
        })
    }

    fn execute_exact<const N: usize>(
        &mut self,
        command: &Command,
    ) -> Result<[u8; N], ReturnStatus> {
        self.execute(command)?.try_into().map_err(|_| ReturnStatus::PROCESSING_FAILURE)
    }
}
