//! `wayside simulate`: radios for a real gateway to connect to, and vehicles to pass them.

pub(crate) mod its;
mod psam;
pub(crate) mod tags;
mod traffic;

use std::{fs, net::SocketAddr, path::PathBuf};

use anyhow::{Context, ensure};
use serde_json::json;
use wayside_gateway::{Link, RadioSetting, TagEquipment};
use wayside_runtime::{client::Address, tasks::stop_signal, telemetry::LogSettings};
use wayside_simulator::{Quirks, Radio};

use self::{
    tags::TagDesk,
    traffic::{Road, Traffic},
};
use crate::{api::Api, print, staff::output::table};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The radios to serve, named as the gateway names them
    ///
    /// A serial://PATH becomes a link to a new pseudo-terminal. Vehicles pass the radios in this order.
    #[arg(long, env = "WAYSIDE_RADIOS", value_name = "SITE[:ROLE]=LINK", value_delimiter = ',')]
    radios: Vec<RadioSetting>,
    /// The radio of an issuing desk
    #[arg(long, env = "WAYSIDE_DESK", value_name = "LINK", value_parser = Link::for_desk)]
    desk: Option<Link>,
    #[command(flatten)]
    tags: TagEquipment,
    /// Let your own OBUs into the first radio's zone at this address, and into each other's at the next port
    #[arg(long, env = "WAYSIDE_AIR", value_name = "IP:PORT")]
    air: Option<SocketAddr>,
    /// A gateway's settings file, by which a simulated RSU gets the keys for its PSAM
    #[arg(long, env = "WAYSIDE_GATEWAY_CONFIG", value_name = "FILE")]
    gateway_config: Option<PathBuf>,
    /// Stop when the vehicles have passed
    #[arg(long, requires = "vehicles")]
    once: bool,
    #[command(flatten)]
    traffic: Traffic,
    /// Where the REST API is; needed for vehicles and for an RSU
    #[arg(long, env = "WAYSIDE_URL")]
    url: Option<String>,
    /// A staff token; prefer the variable, since other users can see flags
    #[arg(long, env = "WAYSIDE_TOKEN", hide_env_values = true)]
    token: Option<String>,
    #[command(flatten)]
    log: LogSettings,
}

/// Removes the link to a pseudo-terminal when dropped.
struct TerminalLink(PathBuf);

impl Drop for TerminalLink {
    fn drop(&mut self) {
        fs::remove_file(&self.0).ok();
    }
}

impl Options {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        self.log.start("warn")?;
        let lanes = self.radios.iter().map(|it| (it.site.as_str(), it.role.to_string(), &it.link));
        let desk = self.desk.iter().map(|it| ("", "desk".into(), it));
        let equipment = Vec::from_iter(lanes.chain(desk).chain(self.tags.list()));
        ensure!(!equipment.is_empty(), "name some `--radios`, `--tag-readers` or a desk");
        let has_tag_desk = self.tags.tag_desk.is_some() || self.tags.proximity_reader.is_some();
        ensure!(
            self.traffic.is_empty() || self.radios.is_empty() || self.desk.is_some(),
            "vehicles get their OBUs at a `--desk`"
        );
        ensure!(
            self.traffic.is_empty() || self.tags.tag_readers.is_empty() || has_tag_desk,
            "vehicles get their tags at a `--tag-desk` or a `--proximity-reader`"
        );
        let api = (!self.traffic.is_empty()).then(|| self.api()).transpose()?;
        let stop = stop_signal()?;

        let (mut radios, mut rows, mut terminals) = (Vec::new(), Vec::new(), Vec::new());
        for (index, (site, role, link)) in (0..).zip(equipment) {
            let radio = self
                .serve(link, &mut terminals)
                .await
                .with_context(|| format!("cannot serve {link}"))?;
            let air = match self.air {
                Some(first) => Some(open_air(&radio, first, index).await?),
                None => None,
            };
            let site = Some(site).filter(|it| !it.is_empty());
            rows.push(json!({ "site": site, "role": role, "link": radio.link(), "air": air }));
            radios.push(radio);
        }
        print(table(
            &rows,
            &["site", "role", "link", "air"][..3 + usize::from(self.air.is_some())],
        ))?;

        let road = self.road(radios.clone());
        let work = async {
            let tags = match &api {
                Some(api) => self.traffic.drive(api, &road).await?,
                None => Vec::new(),
            };
            if !self.once {
                print("Serving until Ctrl-C.")?;
                self.traffic.keep_at_hand(&road, tags).await?;
                std::future::pending::<()>().await;
            }
            Ok(())
        };
        tokio::select! {
            outcome = work => outcome,
            stopped = stop => stopped,
        }
    }

    /// `radios` are in the order of the table.
    fn road(&self, radios: Vec<Radio>) -> Road<'_> {
        let mut radios = radios.into_iter();
        Road {
            lanes: self.radios.iter().zip(&mut radios).collect(),
            desk: self.desk.as_ref().and_then(|_| radios.next()),
            tag_readers: self.tags.tag_readers.iter().zip(&mut radios).collect(),
            tag_desk: radios
                .next()
                .map(|radio| TagDesk { radio, is_proximity: self.tags.tag_desk.is_none() }),
        }
    }

    async fn serve(&self, link: &Link, terminals: &mut Vec<TerminalLink>) -> anyhow::Result<Radio> {
        Ok(match link {
            Link::Tcp(address) => Radio::bind(resolve(address).await?).await?,
            Link::Serial { path, .. } => {
                let radio = Radio::on_terminal(path)?;
                terminals.push(TerminalLink(path.clone()));
                radio
            }
            Link::Gantry(address) => {
                let config = self.gateway_config.as_deref();
                let psam =
                    psam::load(&self.api()?, config.context("an RSU needs `--gateway-config`")?)
                        .await?;
                Radio::rsu(resolve(address).await?, psam, Quirks::default()).await?
            }
        })
    }

    fn api(&self) -> anyhow::Result<Api> {
        let (url, token) = self
            .url
            .as_ref()
            .zip(self.token.as_ref())
            .context("set WAYSIDE_URL and WAYSIDE_TOKEN")?;
        Api::new(url, token)
    }
}

async fn resolve(address: &Address) -> anyhow::Result<SocketAddr> {
    tokio::net::lookup_host(address.to_string()).await?.next().context("the host has no address")
}

async fn open_air(radio: &Radio, first: SocketAddr, index: u16) -> anyhow::Result<SocketAddr> {
    let port = if first.port() == 0 { Some(0) } else { first.port().checked_add(index) };
    let address = SocketAddr::new(first.ip(), port.context("`--air` leaves too few ports")?);
    radio.open_air(address).await.with_context(|| format!("cannot listen on {address}"))
}
