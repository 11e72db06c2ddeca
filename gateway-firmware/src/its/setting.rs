//! How the settings name these radios.

use std::str::FromStr;

use wayside_runtime::{SiteId, client::Address};

use crate::Link;

#[derive(Clone, Debug, Default, clap::Args)]
pub struct ItsEquipment {
    /// The radios for ITS on-board units (RC-004)
    ///
    /// ROLE is entry or exit at a car park, till, or beacon for traffic information.
    #[arg(long, env = "WAYSIDE_ITS_RADIOS", value_name = "SITE:ROLE=LINK", value_delimiter = ',')]
    pub its_radios: Vec<ItsRadio>,
    /// The radio of a desk that writes OBE IDs
    #[arg(long, env = "WAYSIDE_ITS_DESK", value_name = "LINK", value_parser = Link::for_desk)]
    pub its_desk: Option<Link>,
    /// Where traffic information listens; beacons need it
    #[arg(long, env = "WAYSIDE_TRAFFIC_INFORMATION", value_name = "HOST:PORT")]
    pub traffic_information: Option<Address>,
    /// Whether the units here read a fee as two's complement, and not as PER's offset
    #[arg(long, env = "WAYSIDE_AMOUNTS_IN_TWOS_COMPLEMENT", value_name = "BOOL", default_value_t = false, action = clap::ArgAction::Set)]
    pub amounts_in_twos_complement: bool,
}

#[derive(Clone, Debug)]
pub struct ItsRadio {
    pub site: String,
    pub role: ItsRole,
    pub link: Link,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ItsRole {
    Entry,
    Exit,
    Till,
    Beacon,
}

impl ItsRole {
    fn name(self) -> &'static str {
        ["entry", "exit", "till", "beacon"][self as usize]
    }
}

impl ItsEquipment {
    /// The site, role and link of each. A desk has no site.
    pub fn list(&self) -> impl Iterator<Item = (&str, String, &Link)> {
        let radios = self
            .its_radios
            .iter()
            .map(|it| (&*it.site, format!("its-{}", it.role.name()), &it.link));
        radios.chain(self.its_desk.iter().map(|link| ("", "its-desk".into(), link)))
    }

    pub(crate) fn beacons(&self) -> impl Iterator<Item = &ItsRadio> {
        self.its_radios.iter().filter(|it| it.role == ItsRole::Beacon)
    }
}

impl FromStr for ItsRadio {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let ((site, role), link) = text
            .split_once('=')
            .and_then(|(place, link)| Some((place.split_once(':')?, link)))
            .ok_or("expected SITE:ROLE=LINK")?;
        let site =
            site.trim().parse::<SiteId>().map_err(|problem| format!("{site:?} {problem}"))?;
        let role = [ItsRole::Entry, ItsRole::Exit, ItsRole::Till, ItsRole::Beacon]
            .into_iter()
            .find(|it| it.name().eq_ignore_ascii_case(role.trim()));
        Ok(Self {
            site: site.to_string(),
            role: role.ok_or("a role is entry, exit, till or beacon")?,
            link: Link::for_desk(link)?,
        })
    }
}
