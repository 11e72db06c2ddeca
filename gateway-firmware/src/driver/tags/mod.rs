//! The driver for a radio that reads ERI tags (ISO 24534-4 6.3.3). It challenges each tag
//! once and stores the answer unopened, so it needs no key and no state from the back office.

#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use tokio::time::Instant;
use wayside_dsrc::{Address, DecodeError, envelope::Packet, fragment::Fragment, link::Message};
use wayside_eri::{
    Count, EntityId, GetEriDataArgument, Request,
    link::dsrc::{self, Exchange, Profile},
    per::Per,
    transaction::GetEriData,
};
use wayside_proto::{registration_authority::v1::RoadsideRead, time};

use super::{Driver, Output};
use crate::{
    TagReader, Tuning,
    lane::{MAX_VEHICLES, Now},
    spool::Record,
};

const SENDS_PER_REQUEST: u8 = 4;
/// A unit does not announce itself twice, so one that is not heard is asked afresh. A new
/// challenge keeps an answer close to its time, and a new PDU number tells it from a late one.
const REQUESTS_PER_TAG: usize = 8;

pub(super) struct TagDriver {
    reader: TagReader,
    on_behalf_of: Option<EntityId>,
    profile: Profile,
    timeout: Duration,
    /// A unit ignores a beacon that has just released it, so each reader draws its own.
    beacon_id: u32,
    closed: bool,
    reads: BTreeMap<Address, Read>,
    outputs: VecDeque<Output>,
}

struct Read {
    request: Vec<u8>,
    exchange: Exchange,
    deadline: Instant,
    sends: u8,
    /// How many requests came before this one.
    count: usize,
}

impl Driver for TagDriver {
    const WORK: &str = "reading tags";

    fn set_connected(&mut self, _: Now<'_>, _: bool) {}

    fn pulse(&mut self, now: Now<'_>) -> Result<(), String> {
        self.send(Message::Beacon(dsrc::beacon(self.beacon_id, now.unix_time())));
        Ok(())
    }

    fn receive(&mut self, now: Now<'_>, packet: Packet) -> Result<(), DecodeError> {
        let Some(Message::Air(bytes)) = Message::from_packet(packet) else { return Ok(()) };
        let frame = Fragment::decode(&bytes)?;
        let address = frame.address;
        let Some(read) = self.reads.get_mut(&address) else {
            if dsrc::announces_tag(&frame) && !self.closed {
                self.greet(now, address);
            }
            return Ok(());
        };
        let Some(answer) = read.exchange.receive(frame) else { return Ok(()) };
        let request = std::mem::take(&mut read.request);
        self.reads.remove(&address);
        self.outputs.push_back(match answer {
            Ok(response) => Output::Write(None, self.record(now, request, response)),
            Err(error) => Output::Complain(error.to_string()),
        });
        self.send(Message::Air(dsrc::release(address)));
        Ok(())
    }

    /// A driver is told nothing of a read, so nothing waits for the disk.
    fn resume(&mut self, _: Now<'_>, _: Address, _: bool) {}

    fn deadline(&self) -> Option<Instant> {
        self.reads.values().map(|read| read.deadline).min()
    }

    fn expire(&mut self, now: Now<'_>) {
        let due = Vec::from_iter(self.reads.extract_if(.., |_, read| read.deadline <= now.instant));
        for (address, read) in due {
            if read.sends < SENDS_PER_REQUEST {
                self.ask(now, address, read);
            } else if read.count + 1 < REQUESTS_PER_TAG && !self.closed {
                self.challenge(now, address, read.count + 1);
            } else {
                self.outputs.push_back(Output::Complain("a tag stopped answering".into()));
            }
        }
    }

    fn close(&mut self) {
        self.closed = true;
        self.send(Message::Beacon(Vec::new()));
    }

    fn is_idle(&self) -> bool {
        self.reads.is_empty()
    }

    fn poll(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }
}

impl TagDriver {
    pub(super) fn new(reader: &TagReader, tuning: &Tuning) -> Self {
        Self {
            reader: reader.clone(),
            on_behalf_of: tuning.read_on_behalf_of,
            profile: tuning.tag_profile(),
            timeout: tuning.tag_timeout,
            beacon_id: rand::random(),
            closed: false,
            reads: BTreeMap::new(),
            outputs: VecDeque::new(),
        }
    }

    fn greet(&mut self, now: Now<'_>, address: Address) {
        if self.reads.len() >= MAX_VEHICLES {
            let complaint = format!("{MAX_VEHICLES} vehicles are in the zone already");
            return self.outputs.push_back(Output::Complain(complaint));
        }
        self.challenge(now, address, 0);
    }

    fn challenge(&mut self, now: Now<'_>, address: Address, count: usize) {
        let argument = GetEriDataArgument {
            on_behalf_of: self.on_behalf_of,
            challenge: Count::random(),
            include_additional_data: self.reader.full,
        };
        let request = Request::new::<GetEriData>(&argument).to_per();
        let exchange = Exchange::new(self.profile, address, count, request.clone());
        self.ask(now, address, Read { request, exchange, deadline: now.instant, sends: 0, count });
    }

    fn ask(&mut self, now: Now<'_>, address: Address, read: Read) {
        read.exchange.frames.iter().for_each(|frame| self.send(Message::Air(frame.clone())));
        self.reads.insert(
            address,
            Read { deadline: now.instant + self.timeout, sends: read.sends + 1, ..read },
        );
    }

    fn record(&self, now: Now<'_>, request: Vec<u8>, response: Vec<u8>) -> Record {
        Record::TagRead(RoadsideRead {
            id: rand::random::<[u8; 16]>().into(),
            site: self.reader.site.clone(),
            read_at: Some(time::to_wire(now.time)),
            clock_offset_ms: now.clock_offset_ms,
            request,
            response,
        })
    }

    fn send(&mut self, message: Message) {
        self.outputs.push_back(Output::Send(message.into()));
    }
}
