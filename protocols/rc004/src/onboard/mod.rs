//! The vehicle's end. The caller brings it commands, the time and button presses, and takes
//! away what is to be sent and what is to be shown.

mod driver;
mod guard;
mod ids;
mod memory;
mod push;
mod slot;

use std::collections::VecDeque;

use jiff::{Timestamp, civil::DateTime};

use self::{driver::Driver, guard::Guard, push::PushClient};
pub use self::{
    ids::Ids,
    memory::{Area, Memory, MemoryModel},
    push::Content,
    slot::{Card, CardFault, Slot},
};
use crate::{
    Amount, Application, DecodeError, Denial, Message, Outcome, Port, Wire, card, id,
    instruction::{self, Answer},
    push::Client,
    secure::{self, Identity, Role},
};

/// For the driver's eyes and ears.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    Indication {
        result: Outcome,
        time: Option<DateTime>,
        amount: Amount,
    },
    /// Answer it with [`Unit::press`].
    Question {
        until: Timestamp,
    },
    /// Tell [`Unit::finish`] how it went.
    Content(Content),
}

/// What a unit is made with.
pub struct Model {
    pub applications: Vec<Application>,
    /// Without one it has no secure ports, and no second id.
    pub identity: Option<Identity>,
    pub has_buttons: bool,
    pub is_emv_certified: bool,
    pub most_ids: u8,
    pub memory: MemoryModel,
    pub push: Client,
}

pub struct Unit {
    pub ids: Ids,
    pub memory: Memory,
    pub contact_slot: Slot,
    pub contactless_slot: Slot,
    applications: Vec<Application>,
    identity: Option<Identity>,
    guard: Guard,
    driver: Driver,
    push: PushClient,
    /// In the clear. They are sealed as they leave.
    sending: VecDeque<(Port, Vec<u8>)>,
    showing: VecDeque<Output>,
}

impl Unit {
    pub fn new(model: Model) -> Self {
        Self {
            ids: Ids::new(model.most_ids),
            memory: Memory::new(model.memory, model.identity.is_some()),
            contact_slot: Slot::new(model.is_emv_certified),
            contactless_slot: Slot::new(false),
            applications: model.applications,
            identity: model.identity,
            guard: Guard::default(),
            driver: Driver::new(model.has_buttons),
            push: PushClient::new(model.push),
            sending: VecDeque::new(),
            showing: VecDeque::new(),
        }
    }

    /// A link has come up. Returns the ports that it opens, which for a card is only the secure one (B.3.2).
    pub fn connect(&mut self) -> Vec<Port> {
        self.end_link();
        self.announce(Application::Push.port());
        let is_card = |it: &&Application| {
            matches!(it, Application::ContactCard | Application::ContactlessCard)
        };
        let normal = self.applications.iter().filter(|it| !is_card(it)).map(|it| it.port());
        let secure = self.applications.iter().map(|it| it.port().secure()).chain([Port::SECURITY]);
        normal.chain(secure.filter(|_| self.identity.is_some())).collect()
    }

    /// It has left the zone. Nothing that was begun there goes on, and a question lapses.
    pub fn disconnect(&mut self) {
        self.end_link();
        self.push.forget_broadcasts();
    }

    fn end_link(&mut self) {
        self.guard = Guard::default();
        self.sending.clear();
        self.ids.end();
        self.driver.lapse();
        self.push.disconnect();
        [&mut self.contact_slot, &mut self.contactless_slot].into_iter().for_each(Slot::deactivate);
    }

    pub fn power_off(&mut self) {
        self.disconnect();
        self.showing.clear();
        self.memory.lose_power();
        self.push.lose_power();
    }

    /// A command for this unit alone. What comes to a secure port without a good seal is dropped.
    pub fn receive(&mut self, now: Timestamp, port: Port, bytes: &[u8]) {
        self.tick(now);
        if port == Port::SECURITY {
            return self.handshake(now, bytes);
        }
        let Some(application) = port.application().filter(|it| self.applications.contains(it))
        else {
            return;
        };
        let Some(bytes) =
            (if port.is_secure() { self.guard.open(port, bytes) } else { Some(bytes.to_vec()) })
        else {
            return;
        };
        let is_shown = matches!(
            application,
            Application::BasicIndication | Application::Instruction | Application::Push
        );
        if is_shown && !port.is_secure() && self.is_in_business() {
            return;
        }
        let peer = self.guard.peer().filter(|it| port.is_secure() && it.role != Role::Beacon);
        let reply = match application {
            Application::ObeId => serve(&bytes, id::status::COMMUNICATION_ERROR, |it| {
                self.ids.serve(it, peer, self.identity.as_ref(), now).map(Some)
            }),
            Application::BasicIndication => {
                Some(self.driver.serve_basic(&bytes, &mut self.showing))
            }
            Application::Instruction => serve(&bytes, instruction::status::ILLEGAL_COMMAND, |it| {
                self.driver.serve(it, port, now, &mut self.showing)
            }),
            Application::Push => {
                self.push.receive(port, &bytes, &mut self.showing).map(|it| it.encode())
            }
            Application::ContactCard | Application::ContactlessCard => {
                serve(&bytes, card::status::ILLEGAL_COMMAND, |it| {
                    let slot = if application == Application::ContactCard {
                        &mut self.contact_slot
                    } else {
                        &mut self.contactless_slot
                    };
                    peer.ok_or(card::status::ILLEGAL_COMMAND).and_then(|_| slot.serve(it)).map(Some)
                })
            }
            Application::Memory => serve(&bytes, crate::memory::status::ILLEGAL_COMMAND, |it| {
                let reach: memory::Reach = match (peer, port.is_secure()) {
                    (Some(_), _) => |_| true,
                    (None, true) => crate::memory::Tag::is_the_units,
                    (None, false) => |_| false,
                };
                self.memory.serve(it, reach).map(Some)
            }),
        };
        self.sending.extend(reply.map(|it| (port, it)));
    }

    /// What is sent to every unit in the zone, whether it has a link or not. Nothing is answered.
    pub fn receive_broadcast(&mut self, port: Port, bytes: &[u8]) {
        if port == Application::Push.port()
            && self.applications.contains(&Application::Push)
            && !self.is_in_business()
        {
            self.showing.extend(self.push.receive_broadcast(bytes).map(Output::Content));
        }
    }

    /// A press counts only while a question is open.
    pub fn press(&mut self, now: Timestamp, answer: Answer) {
        self.tick(now);
        self.sending.extend(self.driver.answer(answer));
    }

    /// When [`Self::tick`] is next needed.
    pub fn deadline(&self) -> Option<Timestamp> {
        self.driver.deadline()
    }

    pub fn tick(&mut self, now: Timestamp) {
        if self.deadline().is_some_and(|it| it <= now) {
            self.sending.extend(self.driver.answer(Answer::NoInput));
        }
    }

    /// An application has run a content, or gives it up with a status of [`crate::push::status`].
    pub fn finish(&mut self, content: &Content, outcome: Result<(), u8>) {
        if !content.is_broadcast {
            self.sending.extend(self.push.finish(content.push_id, outcome));
        }
    }

    pub fn poll_transmit(&mut self) -> Option<(Port, Vec<u8>)> {
        match self.sending.pop_front()? {
            (port, plain) if port.is_secure() && port != Port::SECURITY => {
                Some((port, self.guard.seal(port, &plain)?))
            }
            open => Some(open),
        }
    }

    /// Taking a content is its transfer to the application (table 3.4-3).
    pub fn poll_output(&mut self) -> Option<Output> {
        let output = self.showing.pop_front()?;
        if let Output::Content(content) = &output {
            self.sending.extend(self.push.transferred(content));
        }
        Some(output)
    }

    /// In a session with a roadside that can charge, only that roadside shows the driver anything.
    /// Otherwise a yes could be to an amount that somebody else has shown.
    fn is_in_business(&self) -> bool {
        self.guard.peer().is_some_and(|it| it.role != Role::Beacon)
    }

    fn announce(&mut self, port: Port) {
        if self.applications.contains(&Application::Push) {
            self.sending.push_back((port, self.push.information().encode()));
        }
    }

    fn handshake(&mut self, now: Timestamp, bytes: &[u8]) {
        let Some(identity) = &self.identity else { return };
        let mut is_done = false;
        let reply = serve(bytes, id::status::OUT_OF_ORDER, |command| match command {
            secure::Command::Offer(offer) => {
                // Nothing of the old session may come out under the new one.
                self.sending.retain(|(port, _)| !port.is_secure());
                self.driver.lapse();
                self.guard.choose(&offer).map(|it| Some(secure::Command::Choice(it)))
            }
            secure::Command::Challenge(challenge) => {
                let proof = self.guard.prove(identity, Port::SECURITY, &challenge, now)?;
                is_done = true;
                Ok(Some(secure::Command::Proof(proof)))
            }
            _ => Err(id::status::OUT_OF_ORDER),
        });
        self.sending.extend(reply.map(|it| (Port::SECURITY, it)));
        if is_done {
            self.announce(Application::Push.port().secure());
        }
    }
}

/// Answers a versioned command, or denies it. `illegal` is the status for one that cannot be read.
fn serve<C: Wire>(
    bytes: &[u8],
    illegal: u8,
    handle: impl FnOnce(C) -> Result<Option<C>, u8>,
) -> Option<Vec<u8>> {
    let outcome = match Message::<C>::decode(bytes) {
        Ok(Message::Command(command)) => handle(command),
        Err(DecodeError::Version(_)) => Err(Denial::WRONG_VERSION),
        _ => Err(illegal),
    };
    let message: Message<C> =
        outcome.transpose()?.map_or_else(|status| Message::Denial(status.into()), Message::Command);
    Some(message.encode())
}
