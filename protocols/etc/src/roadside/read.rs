//! GetTollData, in as many parts as it takes (6.3.2.3.2).

use std::num::NonZeroU8;

use super::{Read, TransactionError, accepted};
use crate::{
    Container, FileRange, GetTollDataRq, KeySlot, ObuId, Request, Response, TransactionType,
    action,
    crypto::{Key, codes_match},
    files::{Build, VehicleFile, VehicleInfo},
};

/// What to read. Both files are read from their start.
#[derive(Clone, Copy, Debug)]
pub struct ReadPlan {
    pub transaction_type: TransactionType,
    /// At least up to the class.
    pub vehicle_length: u8,
    /// Of the transaction type's entry file. Zero for none.
    pub toll_info_length: u8,
    /// The most bytes of the two files together that one answer may carry.
    pub part_length: NonZeroU8,
    /// If given, the OBU must authenticate each part. It must be fresh and unpredictable.
    pub rnd_rse: Option<[u8; 8]>,
}

impl ReadPlan {
    /// The most that fits an air frame beside its headers and an authenticator.
    pub const LONGEST_PART: NonZeroU8 = NonZeroU8::new(105).expect("not zero");

    /// What a lane needs of the vehicle file, and nothing else.
    pub fn new(transaction_type: TransactionType) -> Self {
        Self {
            transaction_type,
            vehicle_length: VehicleFile::LANE_LENGTH,
            toll_info_length: 0,
            part_length: Self::LONGEST_PART,
            rnd_rse: None,
        }
    }
}

/// GetTollData has been sent.
#[derive(Debug)]
pub struct Reading {
    obu: ObuId,
    authenticator_key: Key,
    plan: ReadPlan,
    vehicle_file: Vec<u8>,
    toll_info: Vec<u8>,
    /// How much of each file has come.
    done: (u8, u8),
}

#[derive(Debug)]
pub enum Progress {
    /// Send this request for the next part.
    More(Reading, Request),
    Done(Read),
}

impl Reading {
    pub(super) fn new(obu: ObuId, authenticator_key: Key, mut plan: ReadPlan) -> Self {
        plan.part_length = plan.part_length.min(ReadPlan::LONGEST_PART);
        let (vehicle_file, toll_info) = (Vec::new(), Vec::new());
        Self { obu, authenticator_key, plan, vehicle_file, toll_info, done: (0, 0) }
    }

    /// Only the first request carries `access`: its challenge is spent, and the link stays open.
    pub(super) fn request(&self, access: Option<(KeySlot, [u8; 8])>) -> Request {
        let (vehicle_info, toll_info) = self.part();
        let rnd_rse = self.random();
        let parameter = Container::GetTollDataRq(GetTollDataRq {
            transaction_type: self.plan.transaction_type,
            vehicle_info,
            toll_info,
            rnd_rse,
            access_key_id: access.map(|(slot, _)| slot.id),
            authenticator_key_id: rnd_rse.map(|_| KeySlot::LTK_DF01.id),
        });
        parameter.into_request(action::GET_TOLL_DATA, access.map(|(_, credentials)| credentials))
    }

    pub fn answered(mut self, response: Response) -> Result<Progress, TransactionError> {
        let wrong = TransactionError::WrongParameter("GetTollData");
        let Some(Container::GetTollDataRs(data)) = accepted("GetTollData", response)? else {
            return Err(wrong);
        };
        let (vehicle_range, toll_range) = self.part();
        let (vehicle_info, toll_info) = (data.vehicle_info, data.toll_info.unwrap_or_default());
        let lengths = (vehicle_info.length(), toll_info.length());
        if lengths != (vehicle_range.length, toll_range.map_or(0, |range| range.length)) {
            return Err(wrong);
        }
        if let Some(random) = self.random() {
            let covered = [&*vehicle_info, &*toll_info].concat();
            let expected = self.authenticator_key.authenticator(random, &covered);
            if !data.authenticator.is_some_and(|found| codes_match(&found, &expected)) {
                return Err(TransactionError::WrongAuthenticator);
            }
        }
        if self.done.0 < self.plan.vehicle_length {
            self.vehicle_file.extend(&*vehicle_info);
            self.done.0 += lengths.0;
        }
        self.toll_info.extend(&*toll_info);
        self.done.1 += lengths.1;
        if self.done != (self.plan.vehicle_length, self.plan.toll_info_length) {
            let request = self.request(None);
            return Ok(Progress::More(self, request));
        }
        let Self { obu, authenticator_key, vehicle_file, toll_info, .. } = self;
        let vehicle = VehicleInfo::decode(&vehicle_file).map_err(TransactionError::VehicleFile)?;
        let build = Build::decode(&vehicle_file).unwrap_or_default();
        Ok(Progress::Done(Read { vehicle, build, vehicle_file, toll_info, obu, authenticator_key }))
    }

    /// The vehicle file comes first. Every request must name a range of it, so once it
    /// is read they ask for its first byte, which is dropped: a length of zero means
    /// "to the end" to an OBE-SAM.
    fn part(&self) -> (FileRange, Option<FileRange>) {
        let room = self.plan.part_length.get();
        let vehicle = match self.plan.vehicle_length - self.done.0 {
            0 => FileRange { offset: 0, length: 1 },
            left => FileRange { offset: self.done.0.into(), length: left.min(room) },
        };
        let least = u8::from(self.done.0 == self.plan.vehicle_length);
        let length =
            (self.plan.toll_info_length - self.done.1).min((room - vehicle.length).max(least));
        (vehicle, (length > 0).then_some(FileRange { offset: self.done.1.into(), length }))
    }

    /// Differs from part to part, so that one cannot be passed off as another. The
    /// change is at its end, because the authenticator ignores the first two bytes.
    fn random(&self) -> Option<[u8; 8]> {
        let [a, b, c, d, e, f, g, h] = self.plan.rnd_rse?;
        Some([a, b, c, d, e, f, g ^ self.done.0, h ^ self.done.1])
    }
}
