//! A card slot (3.3.5).

use crate::card::{Accreditation, Command, Whole, status};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum CardFault {
    WronglyInserted = status::WRONGLY_INSERTED,
    NoResponse = status::NO_RESPONSE,
    WrongCard = status::WRONG_CARD,
}

/// An ISO/IEC 7816 card.
pub trait Card: Send {
    /// Returns its answer to reset.
    fn activate(&mut self) -> Result<Vec<u8>, CardFault>;

    fn exchange(&mut self, apdu: &[u8]) -> Result<Vec<u8>, CardFault>;

    fn deactivate(&mut self) -> Result<(), CardFault>;
}

pub struct Slot {
    card: Option<Box<dyn Card>>,
    is_active: bool,
    is_emv_certified: bool,
}

impl Slot {
    pub(super) fn new(is_emv_certified: bool) -> Self {
        Self { card: None, is_active: false, is_emv_certified }
    }

    /// Returns the one that was in it. The new card is not active, whatever the old one was.
    pub fn replace(&mut self, card: Option<Box<dyn Card>>) -> Option<Box<dyn Card>> {
        self.deactivate();
        std::mem::replace(&mut self.card, card)
    }

    pub(super) fn deactivate(&mut self) {
        self.end().ok();
    }

    fn end(&mut self) -> Result<(), CardFault> {
        let was_active = std::mem::take(&mut self.is_active);
        self.card.as_mut().filter(|_| was_active).map_or(Ok(()), |it| it.deactivate())
    }

    pub(super) fn serve(&mut self, command: Command) -> Result<Command, u8> {
        match command {
            Command::GetAccreditation(()) => {
                Ok(Command::Accreditation(Accreditation { emv: self.is_emv_certified }))
            }
            Command::Start(()) => {
                self.deactivate();
                let answer =
                    self.card.as_mut().ok_or(status::NO_CARD)?.activate().map_err(|it| it as u8)?;
                self.is_active = true;
                Ok(Command::Started(Whole { data: answer.into() }))
            }
            Command::Exchange(apdu) => {
                let card = self.card.as_mut().ok_or(status::NO_CARD)?;
                let response = self
                    .is_active
                    .then(|| card.exchange(&apdu.data))
                    .ok_or(status::ILLEGAL_COMMAND)?;
                let response =
                    response.inspect_err(|_| self.deactivate()).map_err(|it| it as u8)?;
                Ok(Command::Exchanged(Whole { data: response.into() }))
            }
            Command::End(()) => self.end().map(Command::Ended).map_err(|it| it as u8),
            _ => Err(status::ILLEGAL_COMMAND),
        }
    }
}
