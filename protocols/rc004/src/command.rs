//! What the applications' commands have in common.

use serde::{Serialize, Serializer, ser::SerializeStruct};

use crate::{
    Application, DecodeError, Port, Short, Wire, basic, card, id, instruction, memory, push,
    secure,
    wire::{Result, sequence},
};

const VERSION: u8 = 1;
const DENIAL: u8 = 255;

sequence! {
    /// The unit's refusal. Each application's `status` module has the codes.
    pub struct Denial {
        pub status: u8,
        pub supplement: Short<u8>,
    }
}

impl Denial {
    /// The same code in every application.
    pub const WRONG_VERSION: u8 = 4;
}

impl From<u8> for Denial {
    fn from(status: u8) -> Self {
        Self {
            status,
            supplement: Short::of((status == Self::WRONG_VERSION).then_some(VERSION << 4)),
        }
    }
}

/// A command or a denial. All but basic indication put a version before it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message<C, const IS_VERSIONED: bool = true> {
    Command(C),
    Denial(Denial),
}

impl<C: Wire, const IS_VERSIONED: bool> Wire for Message<C, IS_VERSIONED> {
    fn read(input: &mut &[u8]) -> Result<Self> {
        if IS_VERSIONED && let version @ (0 | 2..) = u8::read(input)? >> 4 {
            return Err(DecodeError::Version(version));
        }
        match input.strip_prefix(&[DENIAL]) {
            Some(rest) => {
                *input = rest;
                Denial::read(input).map(Self::Denial)
            }
            None => C::read(input).map(Self::Command),
        }
    }

    fn write(&self, output: &mut Vec<u8>) {
        output.extend(IS_VERSIONED.then_some(VERSION << 4));
        match self {
            Self::Command(command) => command.write(output),
            Self::Denial(denial) => {
                output.push(DENIAL);
                denial.write(output);
            }
        }
    }
}

impl<C: Serialize, const IS_VERSIONED: bool> Serialize for Message<C, IS_VERSIONED> {
    fn serialize<S: Serializer>(&self, to: S) -> std::result::Result<S::Ok, S::Error> {
        match self {
            Self::Command(command) => command.serialize(to),
            Self::Denial(denial) => {
                let mut named = to.serialize_struct("Denial", 2)?;
                named.serialize_field("name", "obuDenialResponse")?;
                named.serialize_field("fields", denial)?;
                named.end()
            }
        }
    }
}

/// Anything that travels on any port. On a secure port, it is what is inside the seal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(untagged)]
pub enum Command {
    ObeId(Message<id::Command>),
    BasicIndication(Message<basic::Command, false>),
    Instruction(Message<instruction::Command>),
    Push(push::Command),
    Card(Message<card::Command>),
    Memory(Message<memory::Command>),
    Security(Message<secure::Command>),
}

impl Command {
    pub fn decode(port: Port, bytes: &[u8]) -> Result<Self> {
        match port.application() {
            Some(Application::ObeId) => Wire::decode(bytes).map(Self::ObeId),
            Some(Application::BasicIndication) => Wire::decode(bytes).map(Self::BasicIndication),
            Some(Application::Instruction) => Wire::decode(bytes).map(Self::Instruction),
            Some(Application::Push) => Wire::decode(bytes).map(Self::Push),
            Some(Application::ContactCard | Application::ContactlessCard) => {
                Wire::decode(bytes).map(Self::Card)
            }
            Some(Application::Memory) => Wire::decode(bytes).map(Self::Memory),
            None if port == Port::SECURITY => Wire::decode(bytes).map(Self::Security),
            None => Err(DecodeError::Port(port.0)),
        }
    }

    /// What its status means, if it is a denial or an abort.
    pub fn refusal(&self) -> Option<&'static str> {
        Some(match self {
            Self::ObeId(Message::Denial(it)) | Self::Security(Message::Denial(it)) => {
                id::status::meaning(it.status)
            }
            Self::BasicIndication(Message::Denial(it)) => basic::status::meaning(it.status),
            Self::Instruction(Message::Denial(it)) => instruction::status::meaning(it.status),
            Self::Push(push::Command::PushAbort(it)) => push::status::meaning(it.status),
            Self::Card(Message::Denial(it)) => card::status::meaning(it.status),
            Self::Memory(Message::Denial(it)) => memory::status::meaning(it.status),
            _ => return None,
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        match self {
            Self::ObeId(it) => it.encode(),
            Self::BasicIndication(it) => it.encode(),
            Self::Instruction(it) => it.encode(),
            Self::Push(it) => it.encode(),
            Self::Card(it) => it.encode(),
            Self::Memory(it) => it.encode(),
            Self::Security(it) => it.encode(),
        }
    }
}

/// Declares an application's status codes, and a function that gives their meanings.
macro_rules! statuses {
    ($($name:ident = $code:literal $meaning:literal,)*) => {
        pub mod status {
            $(#[doc = $meaning] pub const $name: u8 = $code;)*

            pub fn meaning(code: u8) -> &'static str {
                match code {
                    $($code => $meaning,)*
                    _ => "a status that the guideline does not define",
                }
            }
        }
    };
}

pub(crate) use statuses;
