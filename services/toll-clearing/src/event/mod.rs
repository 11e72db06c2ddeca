//! Lane events: why a vehicle was turned away, or what it was let through with.

pub(crate) mod rpc;
mod store;

use jiff::Timestamp;
use wayside_etc::ObuId;
use wayside_proto::{MAX_EVENT_DETAIL_BYTES, time, toll_clearing::v1 as wire};

struct Event {
    id: [u8; 16],
    station_id: i32,
    occurred_at: Timestamp,
    /// A number, so that a kind which only a newer gateway knows is kept too.
    kind: i32,
    obu: Option<ObuId>,
    detail: String,
}

impl Event {
    fn from_wire(wire: wire::LaneEvent) -> Option<Self> {
        let is_line =
            wire.detail.len() <= MAX_EVENT_DETAIL_BYTES && !wire.detail.contains(char::is_control);
        Some(Self {
            id: wire.id.try_into().ok()?,
            station_id: wire.station_id.try_into().ok()?,
            occurred_at: time::from_wire(wire.occurred_at).ok()?,
            kind: Some(wire.kind).filter(|&kind| kind > 0)?,
            obu: wire.obu.as_ref().map(ObuId::try_from).transpose().ok()?,
            detail: is_line.then_some(wire.detail)?,
        })
    }
}
