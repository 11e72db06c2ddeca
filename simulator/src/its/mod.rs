//! An ITS on-board unit: the applications of RC-004, a navigator, card slots, and a driver at its buttons.

mod card;
mod navigator;
mod radio;
mod recorder;

use jiff::Timestamp;
use wayside_rc004::{
    Amount, Application, List, Outcome, Short, Wire,
    instruction::Answer,
    its::{Position, bulletin::Bulletin, probe::Fix},
    memory::Room,
    onboard::{Content, MemoryModel, Model, Output, Unit},
    push::{ApplicationType, Client, ContentType, status},
    secure::Identity,
};

use self::recorder::Recorder;
pub use self::{
    card::{PaymentCard, Wallet},
    navigator::{Guidance, Message, Navigator},
    radio::{ItsRadio, Visit},
};

/// What the driver does when asked to confirm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Habit {
    Presses(Answer),
    /// Until the question lapses. The unit's clock jumps there.
    Waits,
    DrivesOff,
}

pub struct ItsUnit {
    pub unit: Unit,
    pub navigator: Navigator,
    pub habit: Habit,
    recorder: Recorder,
    /// Whether the last message came on a secure port.
    is_sealed: bool,
}

/// One with every application, which knows Wayside's bulletins. Without an identity it has no secure ports.
pub fn model(identity: Option<Identity>) -> Model {
    let room = Some([Room { tag_count: 8, bytes: 8 << 10 }, Room { tag_count: 4, bytes: 2 << 10 }]);
    let applications = [
        ApplicationType::DEFAULT,
        ApplicationType::TEXT_DISPLAY,
        ApplicationType::IMAGE_DISPLAY,
        ApplicationType::SOUND_PLAYER,
        ApplicationType::BROWSER,
    ];
    let media =
        ["image/jpeg", "image/png", "audio/wav"].into_iter().filter_map(|it| it.parse().ok());
    Model {
        applications: Application::ALL.into(),
        identity,
        has_buttons: true,
        is_emv_certified: false,
        most_ids: 4,
        memory: MemoryModel {
            max_command_body_size: 2048,
            bulk_tag_num: 5,
            room,
            largest_area: 1024,
            has_passwords: true,
        },
        push: Client {
            application_types: List(applications.into()),
            content_types: List(
                media
                    .chain([ContentType::TEXT, ContentType::SMART_PULL, Bulletin::content_type()])
                    .collect(),
            ),
            max_push_body_size: 4096,
            max_contents_size: 128 << 10,
            supplement: Short::of([]),
        },
    }
}

impl ItsUnit {
    /// Its driver says yes, and has not agreed to give probe data.
    pub fn new(model: Model) -> Self {
        Self {
            unit: Unit::new(model),
            navigator: Navigator::default(),
            habit: Habit::Presses(Answer::Yes),
            recorder: Recorder::default(),
            is_sealed: false,
        }
    }

    /// The driver's choice (6.4.3.2). Opting out also wipes what has been recorded.
    pub fn share_probe_data(&mut self, is_shared: bool) {
        self.recorder = Recorder::new(is_shared);
        self.recorder.write(&mut self.unit.memory);
    }

    /// The engine is switched off, and the trip is over.
    pub fn power_off(&mut self) {
        self.unit.power_off();
        self.recorder = Recorder::new(self.recorder.is_shared);
    }

    /// `heading` is in degrees clockwise from north.
    pub fn drive_to(&mut self, now: Timestamp, position: Position, heading: u16) {
        self.navigator.drive_to(now, position, heading);
        self.recorder.record(Fix { at_s: now.as_second().try_into().unwrap_or(0), position });
        self.recorder.write(&mut self.unit.memory);
    }

    /// Lets the driver and the navigator act, and notes each fee shown. Returns whether the vehicle is still there.
    fn attend(&mut self, now: Timestamp, fees: &mut Vec<(Outcome, Amount)>) -> bool {
        while let Some(output) = self.unit.poll_output() {
            match (output, self.habit) {
                (Output::Indication { result, amount, .. }, _) => fees.push((result, amount)),
                (Output::Question { .. }, Habit::Presses(answer)) => self.unit.press(now, answer),
                (Output::Question { until }, Habit::Waits) => self.unit.tick(until),
                (Output::Question { .. }, Habit::DrivesOff) => return false,
                (Output::Content(content), _) => {
                    let outcome = self.take(now, &content);
                    self.unit.finish(&content, outcome);
                }
            }
        }
        true
    }

    fn take(&mut self, now: Timestamp, content: &Content) -> Result<(), u8> {
        if content.content_type == Bulletin::content_type() {
            self.navigator.receive(
                now,
                Wire::decode(&content.data).map_err(|_| status::IMPROPER_CONTENT)?,
                self.is_sealed && !content.is_broadcast,
            );
        } else {
            self.navigator.show(Message::Bare(content.content_type.clone(), content.data.clone()));
        }
        Ok(())
    }
}
