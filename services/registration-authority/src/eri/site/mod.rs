//! Where tags are read, and what is enforced there (C.3).

pub(super) mod rpc;

use std::time::Duration;

use sqlx::{PgConnection, PgExecutor};
use wayside_runtime::Result;

#[derive(Clone, Default, sqlx::FromRow)]
pub(super) struct Site {
    pub(super) site: String,
    pub(super) gateways: Vec<String>,
    pub(super) latitude: Option<f64>,
    pub(super) longitude: Option<f64>,
    pub(super) permitted_classes: Vec<i16>,
    pub(super) purpose: Option<String>,
}

#[derive(Clone, sqlx::FromRow)]
pub(super) struct Section {
    pub(super) name: String,
    pub(super) entry_site: String,
    pub(super) exit_site: String,
    pub(super) length_m: i32,
    pub(super) limit_kmh: i32,
}

impl Site {
    /// Along the great circle, which no road undercuts.
    pub(super) fn distance_m(&self, other: &Self) -> Option<f64> {
        Some(wayside_runtime::distance_m(
            self.latitude.zip(self.longitude)?,
            other.latitude.zip(other.longitude)?,
        ))
    }
}

impl Section {
    /// How long it takes at the limit.
    pub(super) fn least_time(&self) -> Duration {
        Duration::from_millis(
            u64::from(self.length_m.unsigned_abs()) * 3600
                / u64::from(self.limit_kmh.unsigned_abs()),
        )
    }
}

pub(super) async fn named(database: impl PgExecutor<'_>, sites: &[&str]) -> Result<Vec<Site>> {
    Ok(sqlx::query_as("SELECT * FROM reader_sites WHERE site = ANY($1)")
        .bind(sites)
        .fetch_all(database)
        .await?)
}

pub(super) async fn sections_at(
    connection: &mut PgConnection,
    sites: &[&str],
) -> Result<Vec<Section>> {
    let select = sqlx::query_as(
        "SELECT * FROM speed_sections WHERE entry_site = ANY($1) OR exit_site = ANY($1)",
    );
    Ok(select.bind(sites).fetch_all(connection).await?)
}
