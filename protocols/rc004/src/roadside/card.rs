//! Reaching the card in a unit (3.3.5). `slot` is one of the two card applications.

use std::time::Duration;

use super::{Link, Result, Transaction, Vehicle, expected};
use crate::{
    Application, Octets,
    card::{Accreditation, Command, Whole, status},
};

impl<L: Link> Vehicle<L> {
    pub async fn card_accreditation(&mut self, slot: Application) -> Result<Accreditation> {
        expected!(self.card(slot, Command::GetAccreditation(())).await?, Command::Accreditation(it) => it)
    }

    /// Returns its answer to reset.
    pub async fn start_card(&mut self, slot: Application) -> Result<Octets> {
        expected!(self.card(slot, Command::Start(())).await?, Command::Started(it) => it.data)
    }

    pub async fn exchange_with_card(&mut self, slot: Application, apdu: &[u8]) -> Result<Octets> {
        expected!(self.card(slot, Command::Exchange(Whole { data: apdu.into() })).await?, Command::Exchanged(it) => it.data)
    }

    pub async fn end_card(&mut self, slot: Application) -> Result<()> {
        expected!(self.card(slot, Command::End(())).await?, Command::Ended(()) => ())
    }

    /// Never in the clear, even with a unit that would allow it.
    async fn card(&mut self, slot: Application, command: Command) -> Result<Command> {
        let port =
            Some(self.port(slot)?).filter(|it| it.is_secure()).ok_or(super::Error::NoPort(slot))?;
        self.call((port, Transaction::Request, status::meaning), command, Duration::ZERO).await
    }
}
