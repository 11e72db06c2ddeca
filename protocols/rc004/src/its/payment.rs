//! Finding a payment application on a card (6.6.5.1), and reading which card it is. This is no EMV kernel.

use iso7816_tlv::ber::{Tag, Tlv, Value};
use jiff::civil::Date;
use zeroize::Zeroizing;

use crate::{
    Application,
    roadside::{Error, Link, Result, Vehicle},
};

pub const DIRECTORY: &[u8] = b"1PAY.SYS.DDF01";
pub const SUCCESS: u16 = 0x9000;
/// Of a short APDU. It also bounds how deep a card's data objects can nest.
const MOST_RESPONSE_BYTES: usize = 256;
const MOST_DIRECTORIES: usize = 4;
const MOST_RECORDS: u8 = 16;
/// Where a card's number is looked for.
const FIRST_FILES: std::ops::RangeInclusive<u8> = 1..=3;

/// ISO/IEC 7816-6, and EMV for the directory.
pub mod tag {
    pub const APPLICATION_ID: u16 = 0x4F;
    pub const CARD_NUMBER: u16 = 0x5A;
    pub const EXPIRY: u16 = 0x5F24;
    pub const ENTRY: u16 = 0x61;
    pub const PRIORITY: u16 = 0x87;
    pub const DIRECTORY_FILE: u16 = 0x88;
    pub const DIRECTORY_NAME: u16 = 0x9D;
}

/// It is wiped when dropped, and does not print.
#[derive(Clone)]
pub struct CardNumber(Zeroizing<String>);

impl CardNumber {
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// The last four digits, which may be shown.
    pub fn ending(&self) -> &str {
        &self.0[self.0.len() - 4..]
    }
}

impl std::str::FromStr for CardNumber {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let digits = Zeroizing::new(text.replace([' ', '-'], ""));
        let is_number =
            (12..=19).contains(&digits.len()) && digits.bytes().all(|it| it.is_ascii_digit());
        is_number.then_some(Self(digits)).ok_or("must be 12 to 19 digits")
    }
}

pub struct CardIdentity {
    pub number: CardNumber,
    /// Its last day.
    pub expires_on: Date,
}

/// The card in one of a unit's slots, while it is active.
pub struct Terminal<'a, L> {
    vehicle: &'a mut Vehicle<L>,
    slot: Application,
}

impl<L: Link> Vehicle<L> {
    /// The contact card or, if there is none, the contactless one.
    pub async fn terminal(&mut self) -> Result<Terminal<'_, L>> {
        for slot in [Application::ContactCard, Application::ContactlessCard] {
            match self.start_card(slot).await {
                Ok(_) => return Ok(Terminal { vehicle: self, slot }),
                Err(Error::NoPort(_) | Error::Denied { .. }) => {}
                Err(other) => return Err(other),
            }
        }
        Err(Error::Card("is missing, or cannot be read"))
    }
}

impl<L: Link> Terminal<'_, L> {
    /// For other commands to the unit, meanwhile.
    pub fn vehicle(&mut self) -> &mut Vehicle<L> {
        self.vehicle
    }

    /// Returns the response's data and its status word.
    pub async fn command(&mut self, apdu: &[u8]) -> Result<(Vec<u8>, u16)> {
        match self.vehicle.exchange_with_card(self.slot, apdu).await?.split_last_chunk() {
            Some((data, &status)) if data.len() <= MOST_RESPONSE_BYTES => {
                Ok((data.into(), u16::from_be_bytes(status)))
            }
            _ => Err(Error::Card("gives a malformed response")),
        }
    }

    /// Selects the wanted application that the card ranks highest, and returns its id.
    pub async fn select_application(&mut self, is_wanted: fn(&[u8]) -> bool) -> Result<Vec<u8>> {
        let (mut directories, mut candidates) = (vec![DIRECTORY.to_vec()], Vec::new());
        for _ in 0..MOST_DIRECTORIES {
            let Some(name) = directories.pop() else { break };
            let control = self.object(&select(&name)).await?;
            let Some(&[file @ 1..=30]) =
                control.as_ref().and_then(|it| find(it, tag::DIRECTORY_FILE))
            else {
                continue;
            };
            for record in self.records(file).await? {
                for entry in entries(&record) {
                    let is_name = |it: &&[u8]| (5..=16).contains(&it.len());
                    directories
                        .extend(find(entry, tag::DIRECTORY_NAME).filter(is_name).map(Vec::from));
                    // Zero means unranked.
                    let rank = find(entry, tag::PRIORITY)
                        .and_then(<[u8]>::first)
                        .map_or(0, |it| it & 15)
                        .wrapping_sub(1);
                    candidates.extend(
                        find(entry, tag::APPLICATION_ID)
                            .filter(|it| is_name(it) && is_wanted(it))
                            .map(|it| (rank, it.to_vec())),
                    );
                }
            }
        }
        candidates.sort_by_key(|it| it.0);
        for (_, id) in candidates.into_iter().take(MOST_RECORDS.into()) {
            if self.command(&select(&id)).await?.1 == SUCCESS {
                return Ok(id);
            }
        }
        Err(Error::Card("has no application for this way of paying"))
    }

    /// Of the selected application. Nothing proves it: that is for the payment provider.
    pub async fn identify(&mut self) -> Result<CardIdentity> {
        let (mut number, mut expires_on) = (None, None);
        for file in FIRST_FILES {
            for record in self.records(file).await? {
                let digits = |tag| find(&record, tag).map(|it| Zeroizing::new(hex::encode(it)));
                number =
                    number.or_else(|| digits(tag::CARD_NUMBER)?.trim_end_matches('f').parse().ok());
                expires_on = expires_on.or_else(|| {
                    Date::strptime("%Y%m%d", format!("20{}", *digits(tag::EXPIRY)?)).ok()
                });
            }
            if let (Some(number), Some(expires_on)) = (number.clone(), expires_on) {
                return Ok(CardIdentity { number, expires_on });
            }
        }
        Err(Error::Card("does not give its number and expiry"))
    }

    pub async fn close(self) -> Result<()> {
        self.vehicle.end_card(self.slot).await
    }

    async fn records(&mut self, file: u8) -> Result<Vec<Tlv>> {
        let mut records = Vec::new();
        for number in 1..=MOST_RECORDS {
            let Some(record) = self.object(&[0x00, 0xB2, number, file << 3 | 4, 0]).await? else {
                break;
            };
            records.push(record);
        }
        Ok(records)
    }

    /// `None` if the card refuses.
    async fn object(&mut self, apdu: &[u8]) -> Result<Option<Tlv>> {
        let (data, status) = self.command(apdu).await?;
        (status == SUCCESS)
            .then(|| Tlv::from_bytes(&data))
            .transpose()
            .map_err(|_| Error::Card("gives a malformed data object"))
    }
}

fn select(name: &[u8]) -> Vec<u8> {
    apdu([0x00, 0xA4, 4, 0], name)
}

/// With at most 255 octets of data, and expecting any length back.
pub(super) fn apdu(header: [u8; 4], data: &[u8]) -> Vec<u8> {
    [&header[..], &data.len().to_le_bytes()[..1], data, &[0]].concat()
}

/// The library's own search finds only primitive objects.
fn entries(record: &Tlv) -> impl Iterator<Item = &Tlv> {
    let inner = if let Value::Constructed(inner) = record.value() { inner.as_slice() } else { &[] };
    inner.iter().filter(|it| Tag::try_from(tag::ENTRY).is_ok_and(|entry| entry == *it.tag()))
}

fn find(within: &Tlv, tag: u16) -> Option<&[u8]> {
    match within.find(&tag.try_into().ok()?)?.value() {
        Value::Primitive(bytes) => Some(bytes),
        Value::Constructed(_) => None,
    }
}
