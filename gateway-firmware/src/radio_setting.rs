//! How the settings name a radio: `SITE[:ROLE]=LINK`, or `SITE[:full]=LINK` if it reads tags.

use std::{fmt, path::PathBuf, str::FromStr};

use wayside_etc::{Application, TransactionType};
use wayside_runtime::{SiteId, client::Address};

const USUAL_BAUD: u32 = 115_200;

#[derive(Clone, Debug)]
pub struct RadioSetting {
    /// In upper case, as clearing keeps it.
    pub site: String,
    pub role: Role,
    pub link: Link,
}

#[derive(Clone, Debug)]
pub struct TagReader {
    pub site: String,
    /// Whether tags are asked for more than the vehicle's id.
    pub full: bool,
    pub link: Link,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    FreeFlow,
    Entry(Application),
    Exit(Application),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Link {
    /// The radio link over TCP.
    Tcp(Address),
    /// The radio link over a serial port.
    Serial { path: PathBuf, baud: u32 },
    /// The 2019 gantry interface.
    Gantry(Address),
}

const ROLES: [(&str, Role); 5] = [
    ("free-flow", Role::FreeFlow),
    ("entry", Role::Entry(Application::TollRoad)),
    ("exit", Role::Exit(Application::TollRoad)),
    ("other-entry", Role::Entry(Application::Other)),
    ("other-exit", Role::Exit(Application::Other)),
];

impl Role {
    pub(crate) fn application(self) -> Application {
        match self {
            Self::FreeFlow => Application::TollRoad,
            Self::Entry(application) | Self::Exit(application) => application,
        }
    }

    pub(crate) fn transaction_type(self) -> TransactionType {
        match (self, self.application()) {
            (Self::FreeFlow, _) => TransactionType::FREE_FLOW,
            (_, Application::TollRoad) => TransactionType::CLOSED,
            (_, Application::Other) => TransactionType::OTHER_CLOSED,
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(ROLES.iter().find(|(_, role)| role == self).map_or("", |(name, _)| name))
    }
}

impl Link {
    /// Desks and tag readers need the air frames themselves.
    pub fn for_desk(text: &str) -> Result<Self, &'static str> {
        match text.parse()? {
            Self::Gantry(_) => Err("the gantry interface can neither write OBUs nor reach tags"),
            link => Ok(link),
        }
    }
}

impl FromStr for Link {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim().split_once("://").unwrap_or(("tcp", text.trim())) {
            ("tcp", address) => address.parse().map(Self::Tcp),
            ("gantry", address) => address.parse().map(Self::Gantry),
            ("serial", port) => {
                let (path, baud) = match port.rsplit_once('@') {
                    Some((path, baud)) => (path, baud.parse().unwrap_or(0)),
                    None => (port, USUAL_BAUD),
                };
                let serial = (!path.is_empty() && baud > 0)
                    .then(|| Self::Serial { path: path.into(), baud });
                serial.ok_or("expected serial://PATH or serial://PATH@BAUD")
            }
            _ => Err("a link is HOST:PORT, serial://PATH or gantry://HOST:PORT"),
        }
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => write!(f, "{address}"),
            Self::Serial { path, baud } => write!(f, "serial://{}@{baud}", path.display()),
            Self::Gantry(address) => write!(f, "gantry://{address}"),
        }
    }
}

impl FromStr for RadioSetting {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "expected SITE=HOST:PORT, or in full SITE[:ROLE]=LINK";
        let (place, link) = text.split_once('=').ok_or(EXPECTED)?;
        let (site, role) = place.split_once(':').unwrap_or((place, "free-flow"));
        let role = ROLES.iter().find(|(name, _)| name.eq_ignore_ascii_case(role.trim()));
        let &(_, role) =
            role.ok_or("a role is free-flow, entry, exit, other-entry or other-exit")?;
        match (site.trim(), link.parse()?) {
            ("", _) => Err(EXPECTED),
            (_, Link::Gantry(_)) if role != Role::FreeFlow => {
                Err("the gantry interface is for free flow only")
            }
            (site, link) => Ok(Self { site: site.to_ascii_uppercase(), role, link }),
        }
    }
}

impl FromStr for TagReader {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "expected SITE=LINK or SITE:full=LINK";
        let (place, link) = text.split_once('=').ok_or(EXPECTED)?;
        let (site, full) = match place.split_once(':') {
            Some((site, word)) if word.trim().eq_ignore_ascii_case("full") => (site, true),
            Some(_) => return Err(EXPECTED.into()),
            None => (place, false),
        };
        let site =
            site.trim().parse::<SiteId>().map_err(|problem| format!("{site:?} {problem}"))?;
        Ok(Self { site: site.to_string(), full, link: Link::for_desk(link)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn radio_is_read_in_each_form_or_refused_with_its_cause() {
        for (text, expected) in [
            ("a1=rsu:9001", "A1 free-flow rsu:9001"),
            (" N : Entry = tcp://[::1]:9 ", "N entry [::1]:9"),
            ("P:other-exit=serial:///dev/ttyS0", "P other-exit serial:///dev/ttyS0@115200"),
            ("S:exit=serial://COM@9600", "S exit serial://COM@9600"),
            ("G=gantry://rsu:9527", "G free-flow gantry://rsu:9527"),
            ("rsu:9001", "expected SITE=HOST:PORT"),
            ("=rsu:9001", "expected SITE=HOST:PORT"),
            ("A:in=rsu:1", "a role is"),
            ("A=udp://rsu:1", "a link is"),
            ("A=/dev/ttyS0", "expected HOST:PORT"),
            ("A=serial:///dev/ttyS0@fast", "expected serial://PATH"),
            ("A:exit=gantry://rsu:1", "the gantry interface is for free flow only"),
        ] {
            let found = text
                .parse()
                .map(|RadioSetting { site, role, link }| format!("{site} {role} {link}"));
            assert!(found.unwrap_or_else(Into::into).starts_with(expected), "{text}");
        }
    }

    #[test]
    fn tag_reader_is_read_or_refused_with_its_cause() {
        for (text, expected) in [
            ("a1=rsu:9001", "A1 false rsu:9001"),
            ("B : Full=serial://COM", "B true serial://COM@115200"),
            ("B:exit=rsu:1", "expected SITE=LINK"),
            ("=rsu:1", "\"\" is not a site id"),
            ("B=gantry://rsu:1", "the gantry interface can neither"),
        ] {
            let found =
                text.parse().map(|TagReader { site, full, link }| format!("{site} {full} {link}"));
            assert!(found.unwrap_or_else(|problem| problem).starts_with(expected), "{text}");
        }
    }
}
