//! The loopback ports of a stack. They are kept, so that gateways find them again.

use std::{
    collections::BTreeMap,
    fs,
    net::{Ipv4Addr, SocketAddr},
    ops::Range,
    path::PathBuf,
};

use anyhow::Context;
use tokio::net::TcpListener;
use wayside_runtime::{client::Address, files, server::bind};

/// Below the range from which outgoing connections take their ports.
const CHOICE: Range<u16> = 20_000..30_000;
const TRIES: usize = 100;

pub(crate) struct Ports {
    file: PathBuf,
    by_name: BTreeMap<String, u16>,
}

impl Ports {
    pub(crate) fn load(file: PathBuf) -> anyhow::Result<Self> {
        let text = if file.exists() { fs::read_to_string(&file)? } else { String::new() };
        let by_name = toml::from_str(&text).with_context(|| format!("in {}", file.display()))?;
        Ok(Self { file, by_name })
    }

    /// Listens on the port that `name` had before, or else on any free one.
    pub(crate) async fn bind(&mut self, name: &str) -> anyhow::Result<(TcpListener, Address)> {
        let listen = |port| bind(SocketAddr::from((Ipv4Addr::LOCALHOST, port)));
        let listener = match self.by_name.get(name) {
            Some(&port) => {
                let hint = || format!("the port of {name} is set in {}", self.file.display());
                listen(port).await.with_context(hint)?
            }
            None => {
                let mut tries = 1..TRIES;
                loop {
                    match listen(rand::random_range(CHOICE)).await {
                        Err(_) if tries.next().is_some() => {}
                        outcome => break outcome?,
                    }
                }
            }
        };
        let address = listener.local_addr()?;
        self.by_name.insert(name.into(), address.port());
        Ok((listener, address.into()))
    }

    pub(crate) fn save(&self) -> anyhow::Result<()> {
        files::write_public(&self.file, toml::to_string(&self.by_name)?.as_bytes())
    }
}
