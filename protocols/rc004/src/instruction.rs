//! Instruction and response (3.1): telling the driver a fee, and asking for a yes or a no.

use crate::{
    Amount, Outcome, Time,
    command::statuses,
    wire::{Body, choice, sequence},
};

choice! {
    pub enum Command in Body {
        [1, 0] "indicationRequest" Indicate(Indication),
        [1, 1] "confirmationRequest" Confirm(Question),
        [1, 128] "indicationResponse" Indicated(()),
        [1, 129] "confirmationResponse" Confirmed(Confirmation),
    }
}

sequence! {
    pub struct Indication {
        pub result: Outcome,
        pub time: Time<2000, 6>,
        #[serde(flatten)]
        pub amount: Amount,
    }

    pub struct Question {
        /// How long the driver has.
        pub seconds: u8,
    }

    pub struct Confirmation {
        pub result: u8,
    }
}

/// Table 3.1-9.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    NoInput,
    Yes,
    No,
}

impl Confirmation {
    /// `None` for a reserved value.
    pub fn answer(&self) -> Option<Answer> {
        [Answer::NoInput, Answer::Yes, Answer::No].get(usize::from(self.result)).copied()
    }
}

statuses! {
    NO_INPUT_DEVICE = 1 "the unit has no means of input",
    WRONG_VERSION = 4 "the version is not the unit's",
    ILLEGAL_COMMAND = 16 "the command is illegal",
    INTERNAL = 255 "the unit has failed",
}
