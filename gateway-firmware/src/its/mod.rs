//! Radios for ITS on-board units (RC-004). At a car park, a till or a desk the gateway only relays.
//! At a beacon the vehicle does not stop, so the gateway runs the procedures itself.

mod beacon;
mod board;
mod radio;
mod relay;
mod setting;

use wayside_proto::types::v1::{ItsArrival, ItsLane};
use wayside_runtime::Tasks;

pub use self::setting::{ItsEquipment, ItsRadio, ItsRole};
use self::{beacon::Beacon, board::Board, relay::Relay};
use crate::{Settings, back_office::BackOffice, health::Health};

pub(crate) fn start(
    settings: &Settings,
    back_office: &BackOffice,
    health: &Health,
    tasks: &mut Tasks,
) {
    let (its, mut board) = (&settings.its, None);
    let relay = |site: &str, lane: ItsLane| Relay {
        back_office: back_office.clone(),
        arrival: ItsArrival {
            site: site.into(),
            lane: lane.into(),
            ports: Vec::new(),
            twos_complement: its.amounts_in_twos_complement,
        },
    };
    for ItsRadio { site, role, link } in &its.its_radios {
        let lane = match role {
            ItsRole::Entry => ItsLane::Entry,
            ItsRole::Exit => ItsLane::Exit,
            ItsRole::Till => ItsLane::Till,
            ItsRole::Beacon => {
                let board = board.get_or_insert_with(|| {
                    Board::start(back_office, settings.tuning.sync_interval, tasks)
                });
                radio::start(link, Beacon::new(site, board.clone()), health, tasks);
                continue;
            }
        };
        radio::start(link, relay(site, lane), health, tasks);
    }
    if let Some(link) = &its.its_desk {
        radio::start(link, relay("", ItsLane::Unspecified), health, tasks);
    }
}
