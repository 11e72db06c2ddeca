//! Basic indication (3.6): telling the driver a fee, on the simplest units.

use crate::{
    Amount, Outcome, Time,
    command::statuses,
    wire::{Bare, choice, identifier, sequence},
};

choice! {
    pub enum Command in Bare {
        [1, 0] "bOIRequest" Indicate(Indication),
        [1, 1] "bOIResponse" Indicated(()),
    }
}

identifier! {
    /// Five characters of JIS X 0201, or zeros.
    pub struct Supplement([u8; 5]);
}

sequence! {
    pub struct Indication {
        pub version: u8,
        pub result: Outcome,
        pub supplement: Supplement,
        #[serde(skip)]
        pub unused_1: [u8; 12],
        pub time: Time<1997, 5>,
        #[serde(skip)]
        pub unused_2: u8,
        #[serde(flatten)]
        pub amount: Amount,
        #[serde(skip)]
        pub unused_3: [u8; 5],
    }
}

impl Indication {
    pub const VERSION: u8 = 1;

    pub fn new(result: Outcome, time: Time<1997, 5>, amount: Amount) -> Self {
        Self {
            version: Self::VERSION,
            result,
            supplement: Supplement([0; 5]),
            unused_1: [0; 12],
            time,
            unused_2: 0,
            amount,
            unused_3: [0; 5],
        }
    }
}

statuses! {
    FAILED = 1 "the indication is wrong, or the unit has failed",
    WRONG_VERSION = 4 "the version is not the unit's",
}
