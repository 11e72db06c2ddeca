//! Telling and asking the driver (3.1.5 and 3.6.5).

use std::time::Duration;

use jiff::civil::DateTime;

use super::{Error, Link, Result, Transaction, Vehicle, answer, expected};
use crate::{
    Amount, Application, Message, Outcome, Time, Wire, basic,
    instruction::{Answer, Command, Indication, Question, status},
};

#[derive(Clone, Copy, Debug)]
pub struct Fee {
    pub result: Outcome,
    /// By the site's clock.
    pub time: DateTime,
    pub amount: Amount,
}

impl<L: Link> Vehicle<L> {
    /// By the instruction application, or by basic indication on a unit that has only that.
    pub async fn indicate(&mut self, Fee { result, time, amount }: Fee) -> Result<()> {
        if self.has(Application::Instruction) {
            let command = Command::Indicate(Indication { result, time: Time::new(time), amount });
            return expected!(self.instruct(command, Duration::ZERO).await?, Command::Indicated(()) => ());
        }
        let port = self.port(Application::BasicIndication)?;
        let command =
            basic::Command::Indicate(basic::Indication::new(result, Time::new(time), amount));
        self.send(port, Transaction::OneWay, Message::<_, false>::Command(command).encode())
            .await?;
        let message = Message::<_, false>::decode(
            &self.receive(port, Duration::ZERO).await?.ok_or(Error::Unexpected)?,
        )?;
        expected!(answer(message, basic::status::meaning)?, basic::Command::Indicated(()) => ())
    }

    pub async fn ask(&mut self, seconds: u8) -> Result<Answer> {
        let answer = self
            .instruct(Command::Confirm(Question { seconds }), Duration::from_secs(seconds.into()))
            .await?;
        expected!(answer, Command::Confirmed(it) => it.answer())?.ok_or(Error::Unexpected)
    }

    async fn instruct(&mut self, command: Command, extra: Duration) -> Result<Command> {
        self.call(
            (self.port(Application::Instruction)?, Transaction::OneWay, status::meaning),
            command,
            extra,
        )
        .await
    }
}
