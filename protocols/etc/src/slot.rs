//! The keys of an OBE-SAM (table 5-18).

use std::{fmt, str::FromStr};

use crate::InvalidValue;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Directory {
    /// MF, the root.
    Master = 0x3F00,
    /// DF01, the ETC application.
    Etc = 0xDF01,
}

impl Directory {
    pub fn from_file_id(id: u32) -> Option<Self> {
        [Self::Master, Self::Etc].into_iter().find(|&directory| directory as u32 == id)
    }

    /// The key that protects the loading of this directory's keys.
    pub fn master_key(self) -> KeySlot {
        match self {
            Self::Master => KeySlot::MK_MF,
            Self::Etc => KeySlot::MK_DF01,
        }
    }

    /// The key that protects the writing of this directory's files.
    pub fn maintenance_key(self) -> KeySlot {
        match self {
            Self::Master => KeySlot::DAMK_MF,
            Self::Etc => KeySlot::DAMK_DF01,
        }
    }
}

/// The two kinds of user of an OBU. Each has its own access keys and entry file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Application {
    TollRoad,
    /// Any other closed system, such as a car park.
    Other,
}

impl Application {
    pub const ALL: [Self; 2] = [Self::TollRoad, Self::Other];

    /// Either opens the OBU.
    pub fn access_keys(self) -> [KeySlot; 2] {
        match self {
            Self::TollRoad => [KeySlot::OPNK11_DF01, KeySlot::OPNK12_DF01],
            Self::Other => [KeySlot::OPNK21_DF01, KeySlot::OPNK22_DF01],
        }
    }

    /// The short id of EF02 or EF03.
    pub fn entry_file(self) -> u8 {
        match self {
            Self::TollRoad => 2,
            Self::Other => 3,
        }
    }
}

/// Where a key lives and what it is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct KeySlot {
    pub name: &'static str,
    pub directory: Directory,
    pub usage: u8,
    pub id: u8,
}

macro_rules! slots {
    ($($name:ident: $directory:ident, $usage:ident, $id:literal;)*) => {
        $(pub const $name: Self = Self {
            name: stringify!($name),
            directory: Directory::$directory,
            usage: Self::$usage,
            id: $id,
        };)*

        /// Each directory's master key comes before the keys that it protects.
        pub const ALL: &[Self] = &[$(Self::$name),*];
    };
}

impl KeySlot {
    pub const USAGE_AUTHENTICATION: u8 = 0;
    pub const USAGE_MAINTENANCE: u8 = 1;
    pub const USAGE_AUTHENTICATOR: u8 = 2;
    pub const USAGE_TAC: u8 = 3;

    slots! {
        MK_MF: Master, USAGE_AUTHENTICATION, 0x40;
        DAMK_MF: Master, USAGE_MAINTENANCE, 0x41;
        MK_DF01: Etc, USAGE_AUTHENTICATION, 0x40;
        DAMK_DF01: Etc, USAGE_MAINTENANCE, 0x41;
        UK1_DF01: Etc, USAGE_AUTHENTICATION, 0x41;
        UK2_DF01: Etc, USAGE_AUTHENTICATION, 0x42;
        UK3_DF01: Etc, USAGE_AUTHENTICATION, 0x43;
        OPNK11_DF01: Etc, USAGE_AUTHENTICATION, 0x44;
        OPNK21_DF01: Etc, USAGE_AUTHENTICATION, 0x45;
        OPNK12_DF01: Etc, USAGE_AUTHENTICATION, 0x46;
        OPNK22_DF01: Etc, USAGE_AUTHENTICATION, 0x47;
        LTK_DF01: Etc, USAGE_AUTHENTICATOR, 0x41;
        TACK_DF01: Etc, USAGE_TAC, 0x40;
    }

    pub fn find(directory: Directory, usage: u8, id: u8) -> Option<Self> {
        let wanted = (directory, usage, id);
        Self::ALL.iter().copied().find(|slot| (slot.directory, slot.usage, slot.id) == wanted)
    }

    pub fn is_master(self) -> bool {
        self == self.directory.master_key()
    }

    /// Whether this is one of the four OPNK keys, which open the OBU to a roadside.
    pub fn is_access(self) -> bool {
        Application::ALL.into_iter().any(|application| self.opens(application))
    }

    pub fn opens(self, application: Application) -> bool {
        application.access_keys().contains(&self)
    }
}

impl fmt::Display for KeySlot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}

impl FromStr for KeySlot {
    type Err = InvalidValue;

    fn from_str(name: &str) -> Result<Self, InvalidValue> {
        let slot = Self::ALL.iter().copied().find(|slot| slot.name == name);
        slot.ok_or_else(|| InvalidValue("must be a key of No.35 table 5-18".into()))
    }
}
