//! Local ports (2.4, annex B), and the choice of a version by them (annex F).

use std::{collections::BTreeMap, fmt, str::FromStr};

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Application {
    ObeId,
    BasicIndication,
    Instruction,
    Push,
    ContactCard,
    ContactlessCard,
    Memory,
}

impl Application {
    pub const ALL: [Self; 7] = [
        Self::ObeId,
        Self::BasicIndication,
        Self::Instruction,
        Self::Push,
        Self::ContactCard,
        Self::ContactlessCard,
        Self::Memory,
    ];

    /// Its normal port in version 1.
    pub fn port(self) -> Port {
        Port([0x0C00, 0x0C08, 0x0C09, 0x0C0A, 0x0C10, 0x0C11, 0x0C18][self as usize])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Port(pub u16);

impl Port {
    /// Where the two ends authenticate each other.
    pub const SECURITY: Self = Self(0x0C3F);
    const SECURE: u16 = 0x20;

    pub fn is_secure(self) -> bool {
        self.0 & Self::SECURE != 0
    }

    pub fn secure(self) -> Self {
        Self(self.0 | Self::SECURE)
    }

    pub fn application(self) -> Option<Application> {
        Application::ALL.into_iter().find(|it| it.port().secure() == self.secure())
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X}", self.0)
    }
}

impl FromStr for Port {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let digits = text.trim().trim_start_matches("0x").trim_start_matches("0X");
        u16::from_str_radix(digits, 16).map(Self).map_err(|_| "must be a port in hex, such as 0C09")
    }
}

/// The version management table of F.3.1: oldest first, the normal port of each application that a service needs.
#[derive(Clone, Debug)]
pub struct Versions(pub Vec<BTreeMap<Application, Port>>);

impl Versions {
    /// Version 1, which is the only one that has been published.
    pub fn of(needed: &[Application]) -> Self {
        Self(vec![needed.iter().map(|&it| (it, it.port())).collect()])
    }

    /// The newest version for which a unit has opened every port, as a normal or a secure one (F.6.2).
    pub fn choose(&self, open: &[Port]) -> Option<&BTreeMap<Application, Port>> {
        self.0.iter().rfind(|version| {
            version.values().all(|port| open.contains(port) || open.contains(&port.secure()))
        })
    }
}
