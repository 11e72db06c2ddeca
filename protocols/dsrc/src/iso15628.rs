//! The T-APDUs of ISO 15628, which GB/T 20851 derives from and numbers differently.
//! They are unaligned PER. Only a BST's beacon id does not start on an octet.

use crate::{ActionRequest, Container, DecodeError, EventReport, Reader, ReturnStatus, Short};

const ACTION_REQUEST: u8 = 0x00;
const ACTION_RESPONSE: u8 = 0x10;
const EVENT_REPORT: u8 = 0x20;
const BST: u8 = 0x80;
const VST: u8 = 0x90;
const INDIVIDUAL_ID_BITS: u32 = 27;

/// An action request and an event report are laid out as in GB/T 20851, and their `did` is the eid.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TApdu<C> {
    ActionRequest(ActionRequest<C>),
    ActionResponse(ActionResponse<C>),
    EventReport(EventReport<C>),
    Bst(Bst<C>),
    Vst(Vst<C>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ActionResponse<C> {
    pub eid: u8,
    pub iid: Option<u8>,
    pub parameter: Option<C>,
    pub ret: Option<ReturnStatus>,
}

/// Each list holds at most 127 items.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bst<C> {
    pub manufacturer: u16,
    /// 27 bits.
    pub individual_id: u32,
    pub unix_time: u32,
    pub profile: u8,
    pub mandatory: Vec<Application<C>>,
    pub others: Option<Vec<Application<C>>>,
    pub profiles: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Vst<C> {
    pub profile: u8,
    pub applications: Vec<Application<C>>,
    /// 15 bits.
    pub equipment_class: u16,
    pub manufacturer: u16,
    pub status: Option<u16>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Application<C> {
    /// 5 bits.
    pub aid: u8,
    pub eid: Option<u8>,
    pub parameter: Option<C>,
}

/// Container 2, the one that means the same to every application.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OctetString(pub Short);

impl Container for OctetString {
    fn decode(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        match reader.small("container type")? {
            2 => Ok(Self(reader.short("octet string")?)),
            other => Err(reader.invalid(format!("{other:02X} is not supported"))),
        }
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.push(2);
        self.0.encode(out);
    }
}

impl<C: Container> TApdu<C> {
    /// Decodes exactly one T-APDU.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(bytes);
        let r = &mut reader;
        let first = r.u8("T-APDU type")?;
        let flags = first & 0x0F;
        let apdu = match first & 0xF0 {
            ACTION_REQUEST => Self::ActionRequest(ActionRequest::decode(flags, r)?),
            ACTION_RESPONSE => Self::ActionResponse(ActionResponse {
                eid: r.small("eid")?,
                iid: r.optional(flags & 0b1000 != 0, |r| r.small("iid"))?,
                parameter: r.optional(flags & 0b0100 != 0, C::decode)?,
                ret: r.optional(flags & 0b0010 != 0, |r| r.small("ret").map(ReturnStatus))?,
            }),
            EVENT_REPORT => Self::EventReport(EventReport(ActionRequest::decode(flags, r)?)),
            BST => Self::Bst(Bst::decode(flags, r)?),
            VST => Self::Vst(Vst::decode(r)?),
            other => return Err(r.invalid(format!("{:X} is not supported", other >> 4))),
        };
        reader.finish()?;
        Ok(apdu)
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        match self {
            Self::ActionRequest(request) => request.encode(ACTION_REQUEST, &mut out),
            Self::ActionResponse(ActionResponse { eid, iid, parameter, ret }) => {
                let flags = u8::from(iid.is_some()) << 3
                    | u8::from(parameter.is_some()) << 2
                    | u8::from(ret.is_some()) << 1;
                out.extend([ACTION_RESPONSE | flags, *eid]);
                out.extend(iid);
                parameter.iter().for_each(|parameter| parameter.encode(&mut out));
                out.extend(ret.map(|ret| ret.0));
            }
            Self::EventReport(report) => report.0.encode(EVENT_REPORT, &mut out),
            Self::Bst(bst) => bst.encode(&mut out),
            Self::Vst(vst) => vst.encode(&mut out),
        }
        out
    }
}

impl<C: Container> Bst<C> {
    fn decode(flags: u8, r: &mut Reader<'_>) -> Result<Self, DecodeError> {
        // The first three of the beacon id's 43 bits share an octet with the type.
        let [a, b, c, d, e] = r.array("beacon id")?;
        let shifted =
            u64::from_be_bytes([0, 0, flags & 0b0111, a, b, c, d, e]) >> INDIVIDUAL_ID_BITS;
        let [.., high, low] = shifted.to_be_bytes();
        Ok(Self {
            manufacturer: u16::from_be_bytes([high, low]),
            individual_id: u32::from_be_bytes([b & 0b0111, c, d, e]),
            unix_time: r.u32("time")?,
            profile: r.small("profile")?,
            mandatory: Application::decode_list(r)?,
            others: r.optional(flags & 0b1000 != 0, Application::decode_list)?,
            profiles: r.list("profile count", |r| r.small("profile"))?,
        })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let beacon = u64::from(self.manufacturer) << INDIVIDUAL_ID_BITS
            | u64::from(self.individual_id) & ((1 << INDIVIDUAL_ID_BITS) - 1);
        let [_, _, first, rest @ ..] = beacon.to_be_bytes();
        out.push(BST | u8::from(self.others.is_some()) << 3 | first);
        out.extend(rest);
        out.extend(self.unix_time.to_be_bytes());
        out.push(self.profile);
        for list in [&self.mandatory].into_iter().chain(&self.others) {
            Short::encode_list(list, out, Application::encode);
        }
        Short::encode_list(&self.profiles, out, |&profile, out| out.push(profile));
    }
}

impl<C: Container> Vst<C> {
    fn decode(r: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let profile = r.small("profile")?;
        let applications = Application::decode_list(r)?;
        let class = r.u16("equipment class")?;
        Ok(Self {
            profile,
            applications,
            equipment_class: class & 0x7FFF,
            manufacturer: r.u16("manufacturer")?,
            status: r.optional(class & 0x8000 != 0, |r| r.u16("obeStatus"))?,
        })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.extend([VST, self.profile]);
        Short::encode_list(&self.applications, out, Application::encode);
        let class = u16::from(self.status.is_some()) << 15 | self.equipment_class & 0x7FFF;
        let words = [class, self.manufacturer].into_iter().chain(self.status);
        out.extend(words.flat_map(u16::to_be_bytes));
    }
}

impl<C: Container> Application<C> {
    fn decode_list(reader: &mut Reader<'_>) -> Result<Vec<Self>, DecodeError> {
        reader.list("application count", |r| {
            let first = r.u8("aid")?;
            if first & 0x20 != 0 {
                return Err(r.invalid(format!("{first:02X} has its extension bit set")));
            }
            Ok(Self {
                aid: first & 0x1F,
                eid: r.optional(first & 0x80 != 0, |r| r.small("eid"))?,
                parameter: r.optional(first & 0x40 != 0, C::decode)?,
            })
        })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let present = u8::from(self.eid.is_some()) << 7 | u8::from(self.parameter.is_some()) << 6;
        out.push(present | self.aid & 0x1F);
        out.extend(self.eid);
        self.parameter.iter().for_each(|parameter| parameter.encode(out));
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, option, prelude::*, sample::Index, test_runner::RngSeed};

    use super::*;

    fn application() -> impl Strategy<Value = Application<OctetString>> {
        let parameter = vec(any::<u8>(), 0..20).prop_map(|it| OctetString(it.try_into().unwrap()));
        (0..32u8, option::of(0..128u8), option::of(parameter))
            .prop_map(|(aid, eid, parameter)| Application { aid, eid, parameter })
    }

    fn apdu() -> impl Strategy<Value = TApdu<OctetString>> {
        let list = || vec(application(), 0..4);
        let bst = (any::<(u16, u32)>(), 0..1u32 << 27, list(), option::of(list())).prop_map(
            |((manufacturer, unix_time), individual_id, mandatory, others)| {
                let (profile, profiles) = (1, vec![0, 127]);
                TApdu::Bst(Bst {
                    manufacturer,
                    individual_id,
                    unix_time,
                    profile,
                    mandatory,
                    others,
                    profiles,
                })
            },
        );
        let vst = (list(), 0..0x8000u16, any::<(u16, Option<u16>)>()).prop_map(
            |(applications, equipment_class, (manufacturer, status))| {
                TApdu::Vst(Vst { profile: 0, applications, equipment_class, manufacturer, status })
            },
        );
        let response = (application(), option::of(0..7u8)).prop_map(|(it, ret)| {
            let (eid, iid, parameter, ret) = (it.aid, it.eid, it.parameter, ret.map(ReturnStatus));
            TApdu::ActionResponse(ActionResponse { eid, iid, parameter, ret })
        });
        prop_oneof![bst, vst, response, Just(TApdu::EventReport(EventReport::release()))]
    }

    #[test]
    fn release_and_beacon_id_have_their_known_bytes() {
        assert_eq!(
            TApdu::<OctetString>::EventReport(EventReport::release()).encode(),
            [0x20, 0, 0]
        );
        let bytes = hex::decode("84000C00000100000000000000").unwrap();
        let Ok(TApdu::<OctetString>::Bst(bst)) = TApdu::decode(&bytes) else { panic!("no BST") };
        assert_eq!((bst.manufacturer, bst.individual_id), (0x8001, 0x400_0001));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(35), ..Default::default() })]

        #[test]
        fn encode_and_decode_agree_and_damage_never_panics(apdu in apdu(), at: Index, byte: u8) {
            let mut bytes = apdu.encode();
            prop_assert_eq!(TApdu::decode(&bytes), Ok(apdu));
            *at.get_mut(&mut bytes) = byte;
            match TApdu::<OctetString>::decode(&bytes) {
                Ok(decoded) => prop_assert_eq!(TApdu::decode(&decoded.encode()), Ok(decoded)),
                Err(error) => prop_assert!(error.offset <= bytes.len()),
            }
        }
    }
}
