//! The display and the buttons (3.1.5 and 3.6.5).

use std::{collections::VecDeque, time::Duration};

use jiff::Timestamp;

use super::Output;
use crate::{
    Denial, Message, Port, Short, Wire, basic,
    instruction::{Answer, Command, Confirmation, status},
};

pub(super) struct Driver {
    has_buttons: bool,
    /// Where the open question came from, and when it lapses.
    question: Option<(Port, Timestamp)>,
}

impl Driver {
    pub(super) fn new(has_buttons: bool) -> Self {
        Self { has_buttons, question: None }
    }

    /// While a question is open nothing else is shown, so that a yes is to what the driver has seen.
    pub(super) fn serve(
        &mut self,
        command: Command,
        port: Port,
        now: Timestamp,
        showing: &mut VecDeque<Output>,
    ) -> Result<Option<Command>, u8> {
        match command {
            _ if self.is_asking() => Err(status::ILLEGAL_COMMAND),
            Command::Indicate(it) if it.result.is_defined() => {
                showing.push_back(Output::Indication {
                    result: it.result,
                    time: it.time.get(),
                    amount: it.amount,
                });
                Ok(Some(Command::Indicated(())))
            }
            Command::Confirm(_) if !self.has_buttons => Err(status::NO_INPUT_DEVICE),
            Command::Confirm(it) => {
                let until = now
                    .checked_add(Duration::from_secs(it.seconds.into()))
                    .map_err(|_| status::INTERNAL)?;
                self.question = Some((port, until));
                showing.push_back(Output::Question { until });
                Ok(None)
            }
            _ => Err(status::ILLEGAL_COMMAND),
        }
    }

    pub(super) fn serve_basic(&self, bytes: &[u8], showing: &mut VecDeque<Output>) -> Vec<u8> {
        let reply: Message<_, false> = match Message::<_, false>::decode(bytes) {
            Ok(Message::Command(basic::Command::Indicate(it)))
                if it.version != basic::Indication::VERSION =>
            {
                Message::Denial(Denial {
                    status: Denial::WRONG_VERSION,
                    supplement: Short::of([basic::Indication::VERSION]),
                })
            }
            Ok(Message::Command(basic::Command::Indicate(it)))
                if it.result.is_defined() && !self.is_asking() =>
            {
                showing.push_back(Output::Indication {
                    result: it.result,
                    time: it.time.get(),
                    amount: it.amount,
                });
                Message::Command(basic::Command::Indicated(()))
            }
            _ => Message::Denial(basic::status::FAILED.into()),
        };
        reply.encode()
    }

    pub(super) fn answer(&mut self, answer: Answer) -> Option<(Port, Vec<u8>)> {
        let reply: Message<_> =
            Message::Command(Command::Confirmed(Confirmation { result: answer as u8 }));
        self.question.take().map(|(port, _)| (port, reply.encode()))
    }

    fn is_asking(&self) -> bool {
        self.question.is_some()
    }

    pub(super) fn deadline(&self) -> Option<Timestamp> {
        self.question.map(|it| it.1)
    }

    pub(super) fn lapse(&mut self) {
        self.question = None;
    }
}
