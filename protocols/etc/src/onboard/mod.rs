//! The OBU's end of the link (6.2, 6.3). It holds no key: every check and code
//! is a command to its OBE-SAM.

mod actions;

use wayside_dsrc::{Address, Bst, Control, ObuStatus, ReturnStatus, SequenceBit, Vst};

use crate::{
    DID, Directory, Frame, MAX_FRAME_OCTETS, Mmi, Response, TApdu, Tac, TacPara,
    command::{Command, Sam},
    files::{SystemFile, TamperState},
};

/// 6.2.2.3.
const ONE_PIECE: u8 = 0b0100;
/// For how long, by the BST's clock, a released OBU ignores the same beacon.
const RELEASE_SECONDS: u32 = 255;
/// Address, MAC control, LLC control, status and fragment header.
const RESPONSE_HEADER_OCTETS: usize = 8;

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
    /// Reported in every VST.
    pub battery_low: bool,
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
        Self { sam, address, battery_low: false, link: None, released: None, events: Vec::new() }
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

    /// Trips the tamper switch (4.3.5). Only the issuer can arm it again.
    pub fn take_off_windscreen(&mut self) {
        self.link = None;
        // A counter that is at zero already refuses.
        self.sam.execute(&Command::decrease_counter()).ok();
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
        let flags = (u8::from(TamperState(tamper_state).is_tripped()) * ObuStatus::TAMPERED)
            | (u8::from(self.battery_low) * ObuStatus::LOW_BATTERY);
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
            status: ObuStatus { flags, tamper_state },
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
        let response = |parameter, ret| {
            TApdu::ActionResponse(Response { did: DID, parameter, iid: None, ret })
        };
        let result = match apdu {
            TApdu::ActionRequest(request) if request.did == DID => {
                self.act(&mut link.access_granted, request)
            }
            _ => Err(ReturnStatus::ARGUMENT_ERROR),
        };
        match result.map(|parameter| response(parameter, ReturnStatus::OK)) {
            Ok(done) if RESPONSE_HEADER_OCTETS + done.encode().len() <= MAX_FRAME_OCTETS => done,
            Ok(_) => response(None, ReturnStatus::COMPLEXITY_LIMIT),
            Err(ret) => response(None, ret),
        }
    }
}
