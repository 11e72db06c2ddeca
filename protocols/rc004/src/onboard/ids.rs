//! The unit's ids (3.5.5, B.3.2 and annex E).

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::guard::Guard;
use crate::{
    Application, Short, Wire,
    id::{Acquirer, Command, Condition, For, MarkedId, Registration, SealedId, status},
    secure::{Identity, Role, SUITE, Terms},
};

pub struct Ids {
    registered: BTreeMap<Acquirer, (Condition, MarkedId)>,
    most: u8,
    /// The acquirer of the last first request, for whom a handshake then is (E.1.2.3).
    asked_for: Option<Acquirer>,
    guard: Guard,
}

impl Ids {
    pub(super) fn new(most: u8) -> Self {
        Self { registered: BTreeMap::new(), most, asked_for: None, guard: Guard::default() }
    }

    /// Also how a factory gives a unit its first. A locked id is not replaced, but the same can be written again.
    pub fn register(&mut self, it: &Registration) -> Result<(), u8> {
        match self.registered.get(&it.acquirer) {
            Some(old) if !old.0.id_unlock && *old != (it.condition, it.id) => {
                return Err(status::MAINTENANCE_FAILED);
            }
            None if self.registered.len() >= self.most.into() => return Err(status::FULL),
            _ => self.registered.insert(it.acquirer, (it.condition, it.id)),
        };
        Ok(())
    }

    pub(super) fn end(&mut self) {
        (self.asked_for, self.guard) = Default::default();
    }

    fn find(&mut self, acquirer: Acquirer) -> Result<&mut (Condition, MarkedId), u8> {
        let missing = if self.registered.is_empty() { status::NO_IDS } else { status::NO_SUCH_ID };
        self.registered.get_mut(&acquirer).ok_or(missing)
    }

    /// `peer` is the roadside, if the command has come to the secure port.
    pub(super) fn serve(
        &mut self,
        command: Command,
        peer: Option<&Terms>,
        identity: Option<&Identity>,
        now: Timestamp,
    ) -> Result<Command, u8> {
        let (port, identity) =
            (Application::ObeId.port(), identity.ok_or(status::NOT_AUTHENTICATED));
        match command {
            Command::GetFirst(For { acquirer }) => {
                self.end();
                let (condition, id) = *self.find(acquirer)?;
                self.asked_for = Some(acquirer);
                let is_sent = !condition.user_approval
                    && if peer.is_some() { condition.spf } else { !condition.plaintext_id_refusal };
                is_sent.then_some(Command::First(id)).ok_or(status::NOT_AUTHENTICATED)
            }
            Command::Offer(offer) => {
                identity.and(self.asked_for.ok_or(status::OUT_OF_ORDER))?;
                self.guard.choose(&offer).map(Command::Choice)
            }
            Command::Challenge(challenge) => {
                let proof = self.guard.prove(identity?, port, &challenge, now)?;
                let peer = self.guard.peer().filter(|it| it.role != Role::Beacon);
                if peer.map(|it| Acquirer(it.subject.0)) != self.asked_for {
                    self.end();
                    return Err(status::WRONG_ACQUIRER);
                }
                Ok(Command::Proof(proof))
            }
            Command::GetSecond(For { acquirer }) => {
                let (condition, id) = *identity.and(self.find(acquirer))?;
                let is_sent = self.asked_for == Some(acquirer)
                    && !condition.ciphertext_id_refusal
                    && !condition.user_approval;
                let sealed = is_sent
                    .then(|| self.guard.seal(port, &id.encode()))
                    .flatten()
                    .ok_or(status::NOT_AUTHENTICATED)?;
                Ok(Command::Second(SealedId {
                    algorithm: SUITE,
                    key_number: 0,
                    sealed: sealed.into(),
                }))
            }
            Command::End(()) => {
                self.end();
                Ok(Command::Ended(()))
            }
            Command::Register(_) | Command::Delete(_) | Command::List(()) | Command::Change(_) => {
                let maintainer = peer
                    .filter(|it| it.role == Role::Maintainer)
                    .ok_or(status::MAINTENANCE_FAILED)?;
                self.maintain(command, Acquirer(maintainer.subject.0))
            }
            _ => Err(status::COMMUNICATION_ERROR),
        }
    }

    /// A maintainer sees which acquirers there are, and changes only its own.
    fn maintain(&mut self, command: Command, own: Acquirer) -> Result<Command, u8> {
        match command {
            Command::List(()) => Ok(Command::Listed(Short::of(
                self.registered.keys().map(|&acquirer| For { acquirer }),
            ))),
            Command::Register(it) if it.acquirer == own => {
                self.register(&it).map(|()| Command::Registered(it))
            }
            Command::Change(it) if it.acquirer == own => {
                self.find(own)?.0 = it.condition;
                Ok(Command::Changed(it))
            }
            Command::Delete(it) if it.acquirer == own && self.find(own)?.0.id_unlock => {
                self.registered.remove(&own);
                Ok(Command::Deleted(it))
            }
            _ => Err(status::MAINTENANCE_FAILED),
        }
    }
}
