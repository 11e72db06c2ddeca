//! OBE IDs (3.5): what a unit is called, by each acquirer that it has a contract with.

use aws_lc_rs::hmac;
use serde::Serialize;

use crate::{
    Octets, Short, Wire,
    command::statuses,
    wire::{Bare, Result, choice, flags, identifier, sequence},
};

choice! {
    pub enum Command in Bare {
        /// This and the next three carry the handshake of [`crate::secure`] (annex E).
        [0, 0] "authPath1" Offer(Octets),
        [0, 1] "authPath2" Choice(Octets),
        [0, 2] "authPath3" Challenge(Octets),
        [0, 3] "authPath4" Proof(Octets),
        [1, 0] "firstIDRequest" GetFirst(For),
        [1, 1] "firstIDResponse" First(MarkedId),
        [1, 2] "secondIDRequest" GetSecond(For),
        [1, 3] "secondIDResponse" Second(SealedId),
        [1, 4] "endRequest" End(()),
        [1, 5] "endResponse" Ended(()),
        [2, 0] "iDSetupRequest" Register(Registration),
        [2, 1] "iDSetupResponse" Registered(Registration),
        [2, 2] "iDDeleteRequest" Delete(For),
        [2, 3] "iDDeleteResponse" Deleted(For),
        [2, 4] "iDCheckRequest" List(()),
        [2, 5] "iDCheckResponse" Listed(Short<For>),
        [2, 6] "iDConditionChangeRequest" Change(NewCondition),
        [2, 7] "iDConditionChangeResponse" Changed(NewCondition),
    }
}

identifier! {
    /// Whoever gives out ids and asks for them (3.5.1.3).
    pub struct Acquirer([u8; 8]);

    pub struct ObeId([u8; 8]);

    pub struct MacValue([u8; 4]);
}

flags! {
    /// Table 3.5-1.
    pub struct Condition: u16 {
        plaintext_id_refusal = 0x8000,
        ciphertext_id_refusal = 0x4000,
        mutual_authentication = 0x2000,
        /// Reserved. An id that has it is never sent.
        user_approval = 0x1000,
        /// It can be deleted or replaced.
        id_unlock = 0x0800,
        /// It is sent on the secure port.
        spf = 0x0400,
    }
}

sequence! {
    pub struct For {
        pub acquirer: Acquirer,
    }

    pub struct Registration {
        pub acquirer: Acquirer,
        pub condition: Condition,
        pub id: MarkedId,
    }

    pub struct NewCondition {
        pub acquirer: Acquirer,
        pub condition: Condition,
    }

    #[derive(Copy)]
    pub struct Mac {
        pub algorithm: u8,
        pub key_number: u8,
        pub mac: MacValue,
    }

    pub struct SealedId {
        pub algorithm: u8,
        pub key_number: u8,
        pub sealed: Octets,
    }
}

impl Mac {
    /// Our number for HMAC-SHA-256, cut to four octets.
    pub const HMAC_SHA256: u8 = 1;

    /// It shows that the acquirer made this id. It never changes, so it does not show who has sent it.
    pub fn new(key: &[u8], key_number: u8, acquirer: Acquirer, id: ObeId) -> Self {
        let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), &[acquirer.0, id.0].concat());
        Self {
            algorithm: Self::HMAC_SHA256,
            key_number,
            mac: MacValue(std::array::from_fn(|i| tag.as_ref()[i])),
        }
    }
}

/// `ObuID` in the guideline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct MarkedId {
    pub obe_id: ObeId,
    #[serde(flatten)]
    pub mac: Option<Mac>,
}

impl Wire for MarkedId {
    fn read(input: &mut &[u8]) -> Result<Self> {
        let has_mac = u8::read(input)? & 0x80 != 0;
        Ok(Self {
            obe_id: Wire::read(input)?,
            mac: has_mac.then(|| Wire::read(input)).transpose()?,
        })
    }

    fn write(&self, output: &mut Vec<u8>) {
        output.push(u8::from(self.mac.is_some()) << 7);
        self.obe_id.write(output);
        self.mac.iter().for_each(|it| it.write(output));
    }
}

statuses! {
    COMMUNICATION_ERROR = 1 "the command was not understood",
    NO_SUCH_ID = 2 "the unit has no id of this acquirer",
    WRONG_VERSION = 4 "the version is not the unit's",
    MAINTENANCE_FAILED = 11 "the maintenance is refused",
    NO_IDS = 12 "the unit has no id at all",
    FULL = 13 "the unit has no room for another id",
    NOT_AUTHENTICATED = 32 "the id is not sent this way, or authentication has failed",
    NO_SUITE = 33 "the unit has none of the suites offered",
    WRONG_SUITE_VERSION = 36 "the version of the security platform is not the unit's",
    SECURITY_FAILED = 37 "the security platform has failed",
    OUT_OF_ORDER = 48 "the handshake is malformed or out of order",
    WRONG_ACQUIRER = 50 "the roadside is not certified for this acquirer",
}
