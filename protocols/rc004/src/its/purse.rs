//! A prepaid card (C.2 of RC-004). It signs each debit with a key that the scheme has certified, and
//! remembers its last debits, so that one whose answer was lost can be settled later.

use jiff::Timestamp;

use super::payment::{CardNumber, SUCCESS, Terminal, apdu};
use crate::{
    Wire,
    roadside::{Error, Link, Result},
    secure::{Credential, PublicKey, Role, Signature},
    wire::sequence,
};

/// A proprietary one, as ISO/IEC 7816-5 allows.
pub const APPLICATION_ID: &[u8] = b"\xF0WAYSIDE\x01";
pub const GET_CREDENTIAL: [u8; 4] = [0x80, 0xCA, 0, 0];
/// It takes a [`Debit`], and gives its signature. The same debit again takes no more money.
pub const DEBIT: [u8; 4] = [0x80, 0x54, 0, 0];
/// The same, for a debit that has been made.
pub const GET_PROOF: [u8; 4] = [0x80, 0x5A, 0, 0];
/// Too little is left, or it is in another currency.
pub const REFUSED: u16 = 0x6985;
pub const NOT_FOUND: u16 = 0x6A88;

sequence! {
    pub struct Debit {
        /// Of the purchase.
        pub reference: [u8; 16],
        pub amount_minor: i64,
        /// Its ISO 4217 number.
        pub currency: u16,
    }
}

impl Debit {
    pub fn to_be_signed(&self) -> Vec<u8> {
        [b"wayside purse 1 debit".as_slice(), &self.encode()].concat()
    }
}

/// A card whose credential holds. Only a signature shows that it has the key.
pub struct Purse {
    pub number: CardNumber,
    pub credential: Credential,
}

impl<L: Link> Terminal<'_, L> {
    pub async fn open_purse(&mut self, root: &PublicKey, now: Timestamp) -> Result<Purse> {
        self.select_application(|id| id == APPLICATION_ID).await?;
        let (data, _) = self.command(&[&GET_CREDENTIAL[..], &[0]].concat()).await?;
        let credential =
            Credential::decode(&data).ok().filter(|it| it.check(root, &[Role::Card], now).is_ok());
        let purse = credential.and_then(|credential| {
            Some(Purse { number: credential.terms.subject.to_string().parse().ok()?, credential })
        });
        purse.ok_or(Error::Card("is not the scheme's, or has expired"))
    }

    /// `None` if the card refuses. After an error, it may or may not have paid.
    pub async fn debit(&mut self, purse: &Purse, debit: &Debit) -> Result<Option<Signature>> {
        self.signed(DEBIT, REFUSED, purse, debit).await
    }

    /// `None` if the card has not paid it.
    pub async fn proof_of(&mut self, purse: &Purse, debit: &Debit) -> Result<Option<Signature>> {
        self.signed(GET_PROOF, NOT_FOUND, purse, debit).await
    }

    async fn signed(
        &mut self,
        header: [u8; 4],
        no: u16,
        purse: &Purse,
        debit: &Debit,
    ) -> Result<Option<Signature>> {
        let holds = |it: &Signature| {
            purse.credential.terms.public_key.verify(&debit.to_be_signed(), it).is_ok()
        };
        match self.command(&apdu(header, &debit.encode())).await? {
            (data, SUCCESS) => Signature::decode(&data)
                .ok()
                .filter(holds)
                .map(Some)
                .ok_or(Error::Card("gives a false proof")),
            (_, status) if status == no => Ok(None),
            _ => Err(Error::Card("has failed")),
        }
    }
}
