//! The tariffs that this process has read.

use std::{collections::HashMap, sync::Arc};

use anyhow::Context;
use jiff::Timestamp;
use sqlx::PgConnection;
use tokio::sync::Mutex;
use wayside_rating::{Published, Tariff, Tariffs};
use wayside_runtime::{Error, Result};

use super::store::{self, Row};
use crate::network::{self, Network};

/// When there are more, the shelf is emptied.
const MOST_KEPT: usize = 32;

/// By digest and not by version, since a restored database may give a version out again.
#[derive(Default)]
pub(crate) struct Shelf(Mutex<HashMap<Vec<u8>, Arc<Tariff>>>);

impl Shelf {
    /// Those that are in force at `time` or later.
    pub(crate) async fn since(
        &self,
        connection: &mut PgConnection,
        time: Timestamp,
    ) -> Result<Tariffs> {
        let Network { currency, time_zone } = network::store::founded(&mut *connection).await?;
        let all = self.published_since(connection, time).await?;
        Ok(Tariffs::new(currency, time_zone, all).context("there is a network and no tariff")?)
    }

    pub(super) async fn published_since(
        &self,
        connection: &mut PgConnection,
        time: Timestamp,
    ) -> Result<Vec<Published>> {
        let mut all = Vec::new();
        for row in store::since(connection, time).await? {
            let tariff = self.get(connection, &row).await?;
            all.push(Published {
                version: row.version.unsigned_abs(),
                effective_at: row.effective_at.to_jiff(),
                tariff,
            });
        }
        Ok(all)
    }

    pub(super) async fn get(
        &self,
        connection: &mut PgConnection,
        row: &Row,
    ) -> Result<Arc<Tariff>> {
        let mut kept = self.0.lock().await;
        if let Some(tariff) = kept.get(&row.digest) {
            return Ok(tariff.clone());
        }
        let content = store::content(connection, row.version).await?;
        let read = tokio::task::spawn_blocking(move || serde_json::from_str(&content));
        let tariff =
            Arc::<Tariff>::new(read.await.map_err(Error::internal)?.map_err(Error::internal)?);
        if kept.len() >= MOST_KEPT {
            kept.clear();
        }
        kept.insert(row.digest.clone(), tariff.clone());
        Ok(tariff)
    }
}
