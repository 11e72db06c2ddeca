//! IC card access (3.3), for the contact and the contactless slot alike.

use serde::Serialize;

use crate::{
    Octets, Wire,
    command::statuses,
    wire::{Body, Result, choice, flags},
};

choice! {
    pub enum Command in Body {
        [1, 0] "iCCCommand" Exchange(Whole),
        [1, 2] "endRequest" End(()),
        [1, 3] "initRequest" Start(()),
        [1, 128] "iCCResponse" Exchanged(Whole),
        [1, 130] "endResponse" Ended(()),
        /// With the card's answer to reset.
        [1, 131] "initResponse" Started(Whole),
        [2, 0] "accreditationInfoRequest" GetAccreditation(()),
        [2, 128] "accreditationInfoResponse" Accreditation(Accreditation),
    }
}

/// What the card is sent or has said, which fills the command's body.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Whole {
    pub data: Octets,
}

impl Wire for Whole {
    fn read(input: &mut &[u8]) -> Result<Self> {
        Ok(Self { data: std::mem::take(input).into() })
    }

    fn write(&self, output: &mut Vec<u8>) {
        output.extend(&*self.data);
    }
}

flags! {
    pub struct Accreditation: u8 {
        /// The slot is certified to EMV level 1.
        emv = 0x80,
    }
}

statuses! {
    WRONGLY_INSERTED = 2 "the card is in the wrong way",
    NO_RESPONSE = 3 "the card does not answer",
    WRONG_VERSION = 4 "the version is not the unit's",
    NO_CARD = 5 "there is no card",
    WRONG_CARD = 6 "the card is of the wrong kind",
    ILLEGAL_COMMAND = 16 "the command is illegal",
    INTERNAL = 255 "the unit has failed",
}
