//! A multi-purpose card (6.6), with a directory and a credit application, a purse, or both.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use jiff::civil::Date;
use wayside_rc004::{
    Wire,
    its::{
        payment::{DIRECTORY, SUCCESS, tag},
        purse::{self, Debit},
    },
    onboard::{Card, CardFault},
    secure::Identity,
};

/// A proprietary id, and so no card network's.
const CREDIT: &[u8] = b"\xF0CREDIT\x01";
const ANSWER_TO_RESET: [u8; 4] = [0x3B, 0x80, 0x01, 0x81];
const REMEMBERED_DEBITS: usize = 16;
const NO_FILE: u16 = 0x6A82;
const NO_RECORD: u16 = 0x6A83;
const BAD_DATA: u16 = 0x6A80;
const NO_SUCH_COMMAND: u16 = 0x6D00;

pub struct Wallet {
    pub identity: Identity,
    pub balance_minor: i64,
    /// Its ISO 4217 number.
    pub currency: u16,
}

/// Its clones are the same card, so that one can be looked at while it is in a slot.
#[derive(Clone)]
pub struct PaymentCard(Arc<Mutex<Chip>>);

struct Chip {
    credit: Option<(String, Date)>,
    wallet: Option<Wallet>,
    debits: VecDeque<Debit>,
    selected: Vec<u8>,
}

impl PaymentCard {
    /// `credit` is a number and its last day.
    pub fn new(credit: Option<(&str, Date)>, wallet: Option<Wallet>) -> Self {
        let credit = credit.map(|(number, expiry)| (number.into(), expiry));
        Self(Arc::new(Mutex::new(Chip {
            credit,
            wallet,
            debits: VecDeque::new(),
            selected: Vec::new(),
        })))
    }

    pub fn balance_minor(&self) -> Option<i64> {
        self.chip().wallet.as_ref().map(|it| it.balance_minor)
    }

    fn chip(&self) -> MutexGuard<'_, Chip> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Card for PaymentCard {
    fn activate(&mut self) -> Result<Vec<u8>, CardFault> {
        self.chip().selected.clear();
        Ok(ANSWER_TO_RESET.into())
    }

    fn exchange(&mut self, apdu: &[u8]) -> Result<Vec<u8>, CardFault> {
        let (data, status) =
            self.chip().serve(apdu).map_or_else(|status| (Vec::new(), status), |it| (it, SUCCESS));
        Ok([data, status.encode()].concat())
    }

    fn deactivate(&mut self) -> Result<(), CardFault> {
        Ok(())
    }
}

impl Chip {
    fn applications(&self) -> Vec<&'static [u8]> {
        self.wallet
            .iter()
            .map(|_| purse::APPLICATION_ID)
            .chain(self.credit.iter().map(|_| CREDIT))
            .collect()
    }

    fn serve(&mut self, apdu: &[u8]) -> Result<Vec<u8>, u16> {
        let (&header, body) = apdu.split_first_chunk::<4>().ok_or(BAD_DATA)?;
        let data = body
            .split_first()
            .and_then(|(&length, rest)| rest.get(..length.into()))
            .ok_or(BAD_DATA)?;
        match header {
            [0x00, 0xA4, 4, 0] if data == DIRECTORY || self.applications().contains(&data) => {
                self.selected = data.into();
                let proprietary =
                    if data == DIRECTORY { object(tag::DIRECTORY_FILE, &[1]) } else { Vec::new() };
                Ok(object(0x6F, &[object(0x84, data), object(0xA5, &proprietary)].concat()))
            }
            [0x00, 0xB2, number @ 1..=255, 0x0C] => self
                .records()
                .get(usize::from(number) - 1)
                .map(|it| object(0x70, it))
                .ok_or(NO_RECORD),
            [0x00, 0xA4 | 0xB2, ..] => Err(NO_FILE),
            _ if self.selected == purse::APPLICATION_ID => self.serve_purse(header, data),
            _ => Err(NO_SUCH_COMMAND),
        }
    }

    /// Of the first file of what is selected.
    fn records(&self) -> Vec<Vec<u8>> {
        match (&*self.selected, &self.credit) {
            (DIRECTORY, _) => self
                .applications()
                .iter()
                .map(|id| object(tag::ENTRY, &object(tag::APPLICATION_ID, id)))
                .collect(),
            (CREDIT, Some((number, expiry))) => {
                vec![
                    [
                        object(tag::CARD_NUMBER, &packed(number)),
                        object(tag::EXPIRY, &packed(&expiry.to_string().replace('-', "")[2..])),
                    ]
                    .concat(),
                ]
            }
            _ => Vec::new(),
        }
    }

    fn serve_purse(&mut self, header: [u8; 4], data: &[u8]) -> Result<Vec<u8>, u16> {
        let wallet = self.wallet.as_mut().ok_or(NO_SUCH_COMMAND)?;
        if header == purse::GET_CREDENTIAL {
            return Ok(wallet.identity.credential.encode());
        }
        let debit = Debit::decode(data).map_err(|_| BAD_DATA)?;
        let can_pay = debit.currency == wallet.currency
            && (1..=wallet.balance_minor).contains(&debit.amount_minor);
        match header {
            purse::DEBIT | purse::GET_PROOF if self.debits.contains(&debit) => {}
            purse::DEBIT if can_pay => {
                wallet.balance_minor -= debit.amount_minor;
                self.debits.push_front(debit.clone());
                self.debits.truncate(REMEMBERED_DEBITS);
            }
            purse::DEBIT => return Err(purse::REFUSED),
            purse::GET_PROOF => return Err(purse::NOT_FOUND),
            _ => return Err(NO_SUCH_COMMAND),
        }
        wallet.identity.key.sign(&debit.to_be_signed()).map(|it| it.encode()).map_err(|_| BAD_DATA)
    }
}

/// Of fewer than 128 octets.
fn object(tag: u16, value: &[u8]) -> Vec<u8> {
    [&tag.to_be_bytes()[usize::from(tag < 0x100)..], &value.len().to_le_bytes()[..1], value]
        .concat()
}

/// Two digits to an octet, and F to fill the last.
fn packed(digits: &str) -> Vec<u8> {
    digits
        .as_bytes()
        .chunks(2)
        .map(|pair| pair[0] << 4 | pair.get(1).map_or(15, |it| it & 15))
        .collect()
}
