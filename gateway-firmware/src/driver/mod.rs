//! Radio drivers. Each turns one kind of equipment's packets into a lane's decisions,
//! and has no socket, disk or clock: it is told what happened, and asked what to do.

mod air;
mod gantry;
#[cfg(test)]
pub(crate) mod road;
mod run;
mod tags;

use std::collections::HashMap;

use tokio::{sync::watch, time::Instant};
use tracing::warn_span;
use wayside_dsrc::{Address, DecodeError, envelope::Packet};
use wayside_etc::ObuId;
use wayside_proto::passage::Passage;
use wayside_runtime::Tasks;

use self::{air::AirDriver, gantry::GantryDriver, tags::TagDriver};
use crate::{
    Link, Settings,
    clock::Timekeeper,
    connection::{Connection, LINK_SILENCE},
    health::Health,
    lane::{Exits, Incident, Lane, Now, Terminal},
    spool::{IntentId, Record, Writer},
    state::{RoadsideState, deny_list::DenyList},
};

#[derive(Debug, PartialEq)]
pub(crate) enum Output {
    Send(Packet),
    /// Tell [`Driver::resume`] whether the OBU is on the deny list.
    LookUp(Address, ObuId),
    /// Make this durable. With an address, tell [`Driver::resume`] whether that succeeded.
    Write(Option<Address>, Record),
    /// For the log.
    Complain(String),
}

pub(crate) trait Driver: Send + 'static {
    /// What the log says that it is doing.
    const WORK: &str = "tolling";

    /// The connection has opened or closed. Transactions under way outlive it.
    fn set_connected(&mut self, now: Now<'_>, connected: bool);

    /// Called every second, and when the roadside state changes. Returns why the
    /// lane is not tolling, if it is not.
    fn pulse(&mut self, now: Now<'_>) -> Result<(), String>;

    /// What is wrong with equipment that still tolls.
    fn defect(&self) -> Option<String> {
        None
    }

    /// One that is late or repeated does no harm.
    fn receive(&mut self, now: Now<'_>, packet: Packet) -> Result<(), DecodeError>;

    fn resume(&mut self, now: Now<'_>, address: Address, answer: bool);

    /// When [`Driver::expire`] is next due.
    fn deadline(&self) -> Option<Instant>;

    /// Repeats what is unanswered, and gives up on what stays so.
    fn expire(&mut self, now: Now<'_>);

    /// Finishes the transactions that have begun, and begins no more.
    fn close(&mut self);

    /// Whether stopping now would cut no transaction short.
    fn is_idle(&self) -> bool;

    fn poll(&mut self) -> Option<Output>;
}

/// What all of a gateway's drivers have in common.
#[derive(Clone)]
pub(crate) struct Surroundings {
    pub(crate) time: Timekeeper,
    pub(crate) state: watch::Receiver<RoadsideState>,
    pub(crate) deny_list: DenyList,
    pub(crate) writer: Writer,
    pub(crate) health: Health,
}

/// Starts a driver for each radio. `intents` are the charges that the last run left open.
pub(crate) fn start(
    settings: &Settings,
    mut intents: Vec<(IntentId, Passage)>,
    surroundings: &Surroundings,
    tasks: &mut Tasks,
) {
    let (terminal, tuning) = (Terminal::new(), &settings.tuning);
    let exits = Exits::default();
    for (id, intent) in intents.extract_if(.., |(_, intent)| intent.stage.entry().is_some()) {
        exits.begin(id, intent);
    }
    let mut lanes_at: HashMap<_, u8> = HashMap::new();
    for radio in &settings.radios {
        let number = lanes_at.entry(&radio.site).or_default();
        *number = number.wrapping_add(1);
        let lane = Lane::new(radio.site.clone(), radio.role, *number, terminal.clone());
        let (link, span) =
            (radio.link.clone(), warn_span!("lane", site = radio.site, role = %radio.role));
        if let Link::Gantry(_) = link {
            let own = intents.extract_if(.., |(id, _)| id.lane == lane.name()).collect();
            let connection =
                Connection::start(link, wayside_gantry::ENVELOPE, tuning.rsu_timeout, tasks);
            run::spawn(GantryDriver::new(lane, tuning, own), span, connection, surroundings, tasks);
        } else {
            let connection =
                Connection::start(link, wayside_dsrc::link::ENVELOPE, LINK_SILENCE, tasks);
            run::spawn(
                AirDriver::new(lane, exits.clone(), tuning),
                span,
                connection,
                surroundings,
                tasks,
            );
        }
    }
    for reader in &settings.tags.tag_readers {
        let connection = Connection::start(
            reader.link.clone(),
            wayside_dsrc::link::ENVELOPE,
            LINK_SILENCE,
            tasks,
        );
        let span = warn_span!("reader", site = reader.site);
        run::spawn(TagDriver::new(reader, tuning), span, connection, surroundings, tasks);
    }
    // Their RSU is no longer among the radios, so no outcome can come.
    for (id, passage) in intents {
        drop(surroundings.writer.write(abandon(id, &passage)));
    }
}

/// Settles an intent whose outcome will never be known.
fn abandon(id: IntentId, Passage { proof, passed_at, stage, .. }: &Passage) -> Record {
    let incident = match stage.entry() {
        Some(entry) => Incident::UnprovenExit(proof.transaction, entry),
        None => Incident::NoProof(proof.transaction),
    };
    let event = incident.record(proof.transaction.station, *passed_at, Some(proof.obu));
    Record::Settled(id, event.into())
}
