//! Both ends of the short-range air interface: ISO 15628, in fragments (6.3.3).

use std::num::NonZeroU8;

use wayside_dsrc::{
    ActionRequest, Address, Control, DecodeError, EventReport, Reader, ReturnStatus, SequenceBit,
    fragment::{Fragment, PduNumber, Reassembler},
    iso15628::{self, ActionResponse, Application, Bst, OctetString, Vst},
};

use crate::{Ert, Request, Response, per::Per};

/// automatic-vehicle-identification.
pub const AID: u8 = 11;
const REQUEST: u8 = 70;
const RESPONSE: u8 = 71;
/// For how long, by the BST's clock, a released unit ignores the same beacon.
const RELEASE_SECONDS: u32 = 255;

pub type TApdu = iso15628::TApdu<Container>;

/// A PDU is kept as its octets, since a relay passes on what it does not understand.
#[derive(Clone, PartialEq, Eq)]
pub enum Container {
    Request(Vec<u8>),
    Response(Vec<u8>),
    Octets(OctetString),
}

impl wayside_dsrc::Container for Container {
    fn decode(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        fn pdu<T: Per>(reader: &mut Reader<'_>) -> Result<Vec<u8>, DecodeError> {
            reader.u8("container type")?;
            match T::from_per_prefix(reader.rest()) {
                Ok((_, length)) => Ok(reader.bytes("ERI PDU", length)?.to_vec()),
                Err(error) => {
                    reader.bytes("ERI PDU", error.offset)?;
                    reader.bytes("ERI PDU", 0)?;
                    Err(reader.invalid(error.problem))
                }
            }
        }
        match reader.rest().first() {
            Some(&REQUEST) => pdu::<Request>(reader).map(Self::Request),
            Some(&RESPONSE) => pdu::<Response>(reader).map(Self::Response),
            _ => OctetString::decode(reader).map(Self::Octets),
        }
    }

    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Request(pdu) => out.extend([REQUEST].iter().chain(pdu)),
            Self::Response(pdu) => out.extend([RESPONSE].iter().chain(pdu)),
            Self::Octets(octets) => octets.encode(out),
        }
    }
}

/// What the two ends must agree on, and no standard at hand fixes.
#[derive(Clone, Copy, Debug)]
pub struct Profile {
    /// The number of `eriTransaction`, up to 127.
    pub action_type: u8,
    pub frame_octets: NonZeroU8,
}

impl Profile {
    pub const USUAL: Self = Self { action_type: 119, frame_octets: NonZeroU8::new(128).unwrap() };

    fn frames(
        self,
        address: Address,
        control: Control,
        number: PduNumber,
        apdu: &TApdu,
    ) -> Vec<Vec<u8>> {
        let fragments = Fragment::split(
            address,
            control,
            number,
            &apdu.encode(),
            self.frame_octets.get().into(),
        );
        fragments.iter().map(Fragment::encode).collect()
    }
}

fn whole(address: Address, control: Control, apdu: &TApdu) -> Vec<u8> {
    Fragment::whole(address, control, apdu.encode()).encode()
}

fn eri_application() -> Vec<Application<Container>> {
    vec![Application { aid: AID, eid: None, parameter: None }]
}

/// The frame that wakes tags. Only the low 27 bits of `beacon_id` are sent.
pub fn beacon(beacon_id: u32, unix_time: u32) -> Vec<u8> {
    let (mandatory, others, profiles) = (eri_application(), None, Vec::new());
    let bst = Bst {
        manufacturer: 0,
        individual_id: beacon_id,
        unix_time,
        profile: 0,
        mandatory,
        others,
        profiles,
    };
    whole(Address::BROADCAST, Control::Broadcast, &TApdu::Bst(bst))
}

pub fn release(address: Address) -> Vec<u8> {
    whole(address, Control::Downlink, &TApdu::EventReport(EventReport::release()))
}

/// Whether this is the VST of a unit that has a tag.
pub fn announces_tag(frame: &Fragment) -> bool {
    let has_tag = |vst: &Vst<_>| vst.applications.iter().any(|it| it.aid == AID);
    frame.control == Control::Uplink
        && frame.address != Address::BROADCAST
        && matches!(TApdu::decode(&frame.data), Ok(TApdu::Vst(vst)) if has_tag(&vst))
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ExchangeError {
    #[error("the unit could not reach its tag: {0}")]
    NotTransferred(ReturnStatus),
    #[error("the unit's answer holds no ERI response")]
    NoResponse,
    #[error("the unit's answer is malformed: {0}")]
    Malformed(#[from] DecodeError),
}

/// The reader's end of one transaction.
pub struct Exchange {
    address: Address,
    bit: SequenceBit,
    /// To send, and to send again while no answer is whole. Each end keeps the
    /// fragments that it has, so every try fills some gaps.
    pub frames: Vec<Vec<u8>>,
    answer: Reassembler,
}

impl Exchange {
    /// `count` is how many transactions this link has had.
    pub fn new(profile: Profile, address: Address, count: usize, request: Vec<u8>) -> Self {
        let bit = if count.is_multiple_of(2) {
            SequenceBit::default()
        } else {
            SequenceBit::default().next()
        };
        let apdu = TApdu::ActionRequest(ActionRequest {
            confirmed: true,
            did: 0,
            action_type: profile.action_type,
            credentials: None,
            parameter: Some(Container::Request(request)),
            iid: None,
        });
        let number = PduNumber::nth(count);
        let frames = profile.frames(address, Control::Command(bit), number, &apdu);
        Self { address, bit, frames, answer: Reassembler::new(number) }
    }

    /// The `EriResponsePdu`, once this frame makes it whole.
    pub fn receive(&mut self, frame: Fragment) -> Option<Result<Vec<u8>, ExchangeError>> {
        let is_ours = frame.address == self.address
            && matches!(frame.control, Control::Response { to, .. } if to == self.bit);
        let apdu = is_ours.then(|| self.answer.push(frame))??;
        Some(match TApdu::decode(&apdu) {
            Ok(TApdu::ActionResponse(ActionResponse {
                parameter: Some(Container::Response(pdu)),
                ..
            })) => Ok(pdu),
            Ok(TApdu::ActionResponse(ActionResponse { ret: Some(ret), .. })) => {
                Err(ExchangeError::NotTransferred(ret))
            }
            Ok(_) => Err(ExchangeError::NoResponse),
            Err(error) => Err(error.into()),
        })
    }
}

/// The vehicle's DSRC unit, which passes PDUs to its tag.
#[derive(Debug)]
pub struct Unit {
    profile: Profile,
    link: Option<Link>,
    /// The beacon and time of the link that was last released.
    released: Option<((u16, u32), u32)>,
}

#[derive(Debug)]
struct Link {
    beacon: ((u16, u32), u32),
    /// Drawn for each link, or it would single the vehicle out.
    address: Address,
    request: Option<Reassembler>,
    /// Sent again if the request is repeated, so that the tag does nothing twice.
    last_answer: Option<(PduNumber, Vec<Vec<u8>>)>,
}

impl Unit {
    pub fn new(profile: Profile) -> Self {
        Self { profile, link: None, released: None }
    }

    pub fn is_linked(&self) -> bool {
        self.link.is_some()
    }

    /// Drops the link, as a unit does when the roadside falls silent.
    pub fn sleep(&mut self) {
        self.link = None;
    }

    /// The frames with which it answers.
    pub fn receive(&mut self, frame: Fragment, tag: &mut impl Ert) -> Vec<Vec<u8>> {
        let is_for_us = self.link.as_ref().is_some_and(|link| link.address == frame.address);
        let answer = match frame.control {
            Control::Command(bit) if is_for_us => self.answer(bit, frame, tag),
            _ => match TApdu::decode(&frame.data) {
                Ok(TApdu::Bst(bst)) if frame.control == Control::Broadcast => self.announce(&bst),
                Ok(TApdu::EventReport(report)) if is_for_us && report.is_release() => {
                    self.released = self.link.take().map(|link| link.beacon);
                    None
                }
                _ => None,
            },
        };
        answer.unwrap_or_default()
    }

    fn announce(&mut self, bst: &Bst<Container>) -> Option<Vec<Vec<u8>>> {
        let (id, time) = ((bst.manufacturer, bst.individual_id), bst.unix_time);
        bst.mandatory.iter().chain(bst.others.iter().flatten()).find(|it| it.aid == AID)?;
        if self
            .released
            .is_some_and(|(beacon, at)| beacon == id && time.abs_diff(at) < RELEASE_SECONDS)
        {
            return None;
        }
        self.link.take_if(|link| link.beacon.0 != id);
        let link = self.link.get_or_insert_with(|| {
            let address = Address(rand::random_range(..Address::BROADCAST.0));
            Link { beacon: (id, time), address, request: None, last_answer: None }
        });
        let vst = Vst {
            profile: bst.profile,
            applications: eri_application(),
            equipment_class: 0,
            manufacturer: 0,
            status: None,
        };
        // Until a request arrives, the VST may have been lost.
        link.request.is_none().then(|| vec![whole(link.address, Control::Uplink, &TApdu::Vst(vst))])
    }

    fn answer(
        &mut self,
        bit: SequenceBit,
        frame: Fragment,
        tag: &mut impl Ert,
    ) -> Option<Vec<Vec<u8>>> {
        let (link, number) = (self.link.as_mut()?, frame.number);
        if let Some((_, answer)) = link.last_answer.as_ref().filter(|(last, _)| *last == number) {
            return frame.is_last.then(|| answer.clone());
        }
        link.request.take_if(|request| request.number() != number);
        let apdu = link.request.get_or_insert_with(|| Reassembler::new(number)).push(frame)?;
        let result = match TApdu::decode(&apdu) {
            Ok(TApdu::ActionRequest(ActionRequest {
                did: 0,
                action_type,
                parameter: Some(Container::Request(pdu)),
                ..
            })) if action_type == self.profile.action_type => {
                tag.transact(&pdu).ok_or(ReturnStatus::PROCESSING_FAILURE)
            }
            _ => Err(ReturnStatus::ARGUMENT_ERROR),
        };
        let (ret, parameter) =
            (result.as_ref().err().copied(), result.ok().map(Container::Response));
        let response = TApdu::ActionResponse(ActionResponse { eid: 0, iid: None, parameter, ret });
        let frames = self.profile.frames(
            link.address,
            Control::Response { to: bit, status: 0 },
            number,
            &response,
        );
        link.last_answer = Some((number, frames.clone()));
        Some(frames)
    }
}
