//! Asking for an id, and writing one (3.5.5 and E.1.2.3).

use std::time::Duration;

use jiff::Timestamp;

use super::{Link, Result, Transaction, Vehicle, expected};
use crate::{
    Application, Octets, Wire,
    id::{Acquirer, Command, Condition, For, MarkedId, NewCondition, Registration, status},
    secure::{Context, Identity, Initiator, Presence},
};

/// An id, and the proof of which unit has given it.
#[derive(Clone, Debug)]
pub struct Identified {
    pub id: MarkedId,
    pub presence: Presence,
}

impl<L: Link> Vehicle<L> {
    /// On the normal port, anybody who has overheard an id can give it.
    pub async fn first_id(&mut self, acquirer: Acquirer) -> Result<MarkedId> {
        expected!(self.id(Command::GetFirst(For { acquirer })).await?, Command::First(it) => it)
    }

    /// For the acquirer that `identity` is certified for, after a [`Self::first_id`] for the same, whatever that gave.
    pub async fn second_id(
        &mut self,
        identity: &Identity,
        context: Context,
        now: Timestamp,
    ) -> Result<Identified> {
        let (port, acquirer) =
            (Application::ObeId.port(), Acquirer(identity.credential.terms.subject.0));
        let choice = expected!(self.id(Command::Offer(Octets(Initiator::offer().encode()))).await?, Command::Choice(it) => it)?;
        let (initiator, challenge) =
            Initiator::challenge(identity, port, Wire::decode(&choice)?, context)?;
        let proof = expected!(self.id(Command::Challenge(Octets(challenge.encode()))).await?, Command::Proof(it) => it)?;
        let (mut session, presence) = initiator.finish(&identity.root, &proof, now)?;
        let sealed = expected!(self.id(Command::GetSecond(For { acquirer })).await?, Command::Second(it) => it.sealed)?;
        Ok(Identified { id: Wire::decode(&session.open(port, &sealed)?)?, presence })
    }

    pub async fn end_ids(&mut self) -> Result<()> {
        expected!(self.id(Command::End(())).await?, Command::Ended(()) => ())
    }

    pub async fn list_ids(&mut self) -> Result<Vec<Acquirer>> {
        expected!(self.id(Command::List(())).await?, Command::Listed(all) => all.iter().map(|it| it.acquirer).collect())
    }

    pub async fn register_id(&mut self, registration: Registration) -> Result<()> {
        expected!(self.id(Command::Register(registration.clone())).await?, Command::Registered(it) if it == registration => ())
    }

    pub async fn change_id_condition(
        &mut self,
        acquirer: Acquirer,
        condition: Condition,
    ) -> Result<()> {
        let new = NewCondition { acquirer, condition };
        expected!(self.id(Command::Change(new.clone())).await?, Command::Changed(it) if it == new => ())
    }

    pub async fn delete_id(&mut self, acquirer: Acquirer) -> Result<()> {
        expected!(self.id(Command::Delete(For { acquirer })).await?, Command::Deleted(it) if it.acquirer == acquirer => ())
    }

    async fn id(&mut self, command: Command) -> Result<Command> {
        self.call(
            (self.port(Application::ObeId)?, Transaction::OneWay, status::meaning),
            command,
            Duration::ZERO,
        )
        .await
    }
}
