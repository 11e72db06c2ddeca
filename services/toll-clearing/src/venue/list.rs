//! Reading stays, season tickets and purchases, which are listed alike.

use sqlx::{AssertSqlSafe, FromRow, PgConnection, PgPool, postgres::PgRow};
use uuid::Uuid;
use wayside_proto::types::v1 as wire;
use wayside_runtime::{Error, Name, Result, SiteId, error::optional, page::Page};

use crate::{
    ledger,
    network::{self, Network},
};

/// A row of a table, with the columns `site`, `holder_id` and `refunded` added.
pub(crate) trait Listed: for<'r> FromRow<'r, PgRow> + Send + Unpin {
    const TABLE: &str;
    const NAME: &str;
    type Wire;

    fn id(&self) -> i64;

    fn describe(self, network: &Network) -> Self::Wire;
}

pub(crate) async fn one<R: Listed>(connection: &mut PgConnection, id: i64) -> Result<R> {
    let row = Filter::default().rows(connection, &format!("id = {id}")).await?.pop();
    row.ok_or_else(|| Error::NotFound(format!("there is no {} {id}", R::NAME)))
}

pub(crate) async fn described<R: Listed>(
    connection: &mut PgConnection,
    id: i64,
) -> Result<R::Wire> {
    Ok(one::<R>(connection, id).await?.describe(&network::store::founded(connection).await?))
}

/// Each that is set must match.
#[derive(Default)]
pub(crate) struct Filter {
    pub(crate) site: String,
    pub(crate) holder_id: String,
    pub(crate) vehicle_id: String,
    pub(crate) state: String,
}

impl Filter {
    /// Returns the next page's token too.
    pub(crate) async fn page<R: Listed>(
        self,
        database: &PgPool,
        page: Option<wire::Page>,
    ) -> Result<(Vec<R::Wire>, String)> {
        let (page, mut connection) = (Page::<i64>::from_wire(page)?, database.acquire().await?);
        let (after, order) = page.either_way("id");
        let mut rows = self
            .rows(&mut connection, &format!("{after} ORDER BY {order} LIMIT {}", page.limit()))
            .await?;
        let (token, network) =
            (page.finish(&mut rows, R::id), network::store::network(&mut *connection).await?);
        Ok((
            rows.into_iter().filter_map(|row| Some(row.describe(network.as_ref()?))).collect(),
            token,
        ))
    }

    /// `rest` is one more condition, with any order and limit.
    async fn rows<R: Listed>(&self, connection: &mut PgConnection, rest: &str) -> Result<Vec<R>> {
        let (site, vehicle) = (
            optional::<SiteId>(&self.site, "site")?,
            optional::<Uuid>(&self.vehicle_id, "vehicle_id")?,
        );
        let state = optional::<Name>(&self.state, "state")?.map(|it| it.to_string());
        let holder = ledger::store::filter_by_holder(connection, &self.holder_id).await?;
        let narrowed = [
            (site.is_some(), "site = $1 AND "),
            (holder.is_some(), "holder = $2 AND "),
            (vehicle.is_some(), "vehicle_id = $3 AND "),
            (state.is_some(), "state = $4 AND "),
        ];
        let (table, narrowed) =
            (R::TABLE, String::from_iter(narrowed.iter().filter(|it| it.0).map(|it| it.1)));
        let select = sqlx::query_as(AssertSqlSafe(format!(
            "SELECT t.*, site, (SELECT owner FROM accounts WHERE id = holder) AS holder_id,
                    EXISTS (SELECT FROM sales WHERE id = sale_id AND is_refunded) AS refunded
             FROM {table} t JOIN sites USING (station_id) WHERE {narrowed} {rest}"
        )));
        let select =
            select.bind(site.as_ref().map(SiteId::as_str)).bind(holder).bind(vehicle).bind(state);
        Ok(select.persistent(false).fetch_all(connection).await?)
    }
}
