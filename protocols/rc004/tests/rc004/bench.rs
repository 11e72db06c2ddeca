//! A roadside joined to a unit.

use std::{sync::LazyLock, time::Duration};

use futures_util::FutureExt;
use jiff::Timestamp;
use wayside_rc004::{
    Application, List, Port, Short,
    id::{Acquirer, Condition, MarkedId, ObeId, Registration},
    instruction::Answer,
    memory::Room,
    onboard::{MemoryModel, Model, Output, Unit},
    push::{ApplicationType, Client, ContentType},
    roadside::{Error, Link, Result, Transaction, Vehicle},
    secure::{Context, Credential, Identity, PrivateKey, Role, Subject, Terms},
};

pub const NOW: Timestamp = Timestamp::constant(1_800_000_000, 0);
pub const ACQUIRER: Acquirer = Acquirer([0xAC; 8]);
pub const ID: MarkedId = MarkedId { obe_id: ObeId([0x1D; 8]), mac: None };
pub const CONTEXT: Context = Context([7; 32]);

static ROOT: LazyLock<PrivateKey> = LazyLock::new(|| PrivateKey::generate().unwrap());

/// Good for a day.
pub fn identity(role: Role, subject: [u8; 8]) -> Identity {
    let key = PrivateKey::generate().unwrap();
    let terms = Terms {
        role,
        subject: Subject(subject),
        expires_at_s: NOW.as_second() + 86_400,
        public_key: key.public_key(),
    };
    let signature = ROOT.sign(&terms.to_be_signed()).unwrap();
    Identity { key, credential: Credential { terms, signature }, root: ROOT.public_key() }
}

pub fn model() -> Model {
    let room = Some([Room { tag_count: 3, bytes: 1000 }, Room { tag_count: 1, bytes: 100 }]);
    Model {
        applications: Application::ALL.into(),
        identity: Some(identity(Role::Unit, [1; 8])),
        has_buttons: true,
        is_emv_certified: true,
        most_ids: 2,
        memory: MemoryModel {
            max_command_body_size: 1024,
            bulk_tag_num: 4,
            room,
            largest_area: 600,
            has_passwords: true,
        },
        push: Client {
            application_types: List(vec![
                ApplicationType::TEXT_DISPLAY,
                ApplicationType::BROWSER,
                "qzs".parse().unwrap(),
            ]),
            content_types: List(vec![
                ContentType::TEXT,
                ContentType::SMART_PULL,
                "dsrc/qzs".parse().unwrap(),
            ]),
            max_push_body_size: 1000,
            max_contents_size: 200_000,
            supplement: Short::of([]),
        },
    }
}

pub fn registration(acquirer: Acquirer, condition: Condition) -> Registration {
    Registration { acquirer, condition, id: ID }
}

pub struct Air {
    pub unit: Unit,
    pub now: Timestamp,
    /// What the driver does at a question, and after how long.
    pub press: Option<(Answer, Duration)>,
    /// What comes of running a content. With `None` it is still running.
    pub run: Option<std::result::Result<(), u8>>,
    pub shown: Vec<Output>,
    /// Everything in both directions, as it was on the air.
    pub heard: Vec<(Port, Vec<u8>)>,
    pub transactions: Vec<Transaction>,
}

impl Air {
    /// Lets the driver and the applications act.
    pub fn attend(&mut self) {
        while let Some(output) = self.unit.poll_output() {
            match (&output, self.press, self.run) {
                (Output::Question { .. }, Some((answer, after)), _) => {
                    self.unit.press(self.now + after, answer)
                }
                (Output::Content(content), _, Some(outcome)) => self.unit.finish(content, outcome),
                _ => {}
            }
            self.shown.push(output);
        }
    }
}

impl Link for Air {
    async fn send(&mut self, port: Port, transaction: Transaction, bytes: Vec<u8>) -> Result<()> {
        self.unit.receive(self.now, port, &bytes);
        self.heard.push((port, bytes));
        self.transactions.push(transaction);
        self.attend();
        Ok(())
    }

    async fn receive(&mut self, extra: Duration) -> Result<(Port, Vec<u8>)> {
        let message = self.unit.poll_transmit().or_else(|| {
            self.now += extra;
            self.unit.tick(self.now);
            self.unit.poll_transmit()
        });
        self.heard.extend(message.clone());
        message.ok_or(Error::Silent)
    }
}

pub fn connect(model: Model) -> Vehicle<Air> {
    let mut unit = Unit::new(model);
    let (ports, (shown, heard, transactions)) = (unit.connect(), Default::default());
    Vehicle::new(
        Air { unit, now: NOW, press: None, run: Some(Ok(())), shown, heard, transactions },
        ports,
    )
}

/// With a session, in which the roadside has this role for [`ACQUIRER`].
pub fn secured(model: Model, role: Role) -> Vehicle<Air> {
    let mut vehicle = connect(model);
    vehicle.secure(&identity(role, ACQUIRER.0), CONTEXT, NOW).ok_now();
    vehicle
}

/// The unit's answers to a command that is written in hex, likewise. It has nothing else to send.
pub fn raw(unit: &mut Unit, port: u16, command: &str) -> String {
    while unit.poll_transmit().is_some() {}
    unit.receive(NOW, Port(port), &hex::decode(command.replace(' ', "")).unwrap());
    std::iter::from_fn(|| unit.poll_transmit()).map(|(_, it)| hex::encode(it)).collect()
}

/// Nothing here ever waits.
pub trait Now<T>: Future<Output = Result<T>> + Sized {
    fn now(self) -> Result<T> {
        self.now_or_never().unwrap()
    }

    #[track_caller]
    fn ok_now(self) -> T {
        self.now().unwrap()
    }

    /// The status with which the unit refuses.
    #[track_caller]
    fn denial(self) -> u8 {
        match self.now().map(drop) {
            Err(Error::Denied { status, .. }) => status,
            other => panic!("expected a denial, and got {other:?}"),
        }
    }
}

impl<T, F: Future<Output = Result<T>>> Now<T> for F {}
