use jiff_sqlx::ToSqlx;
use sqlx::{PgConnection, PgPool, QueryBuilder};
use wayside_etc::ObuId;
use wayside_runtime::{Result, database::column, page::Page};

use super::Event;

pub(super) async fn insert(
    transaction: &mut PgConnection,
    gateway_id: i32,
    events: &[Event],
) -> Result<()> {
    sqlx::query(
        "INSERT INTO lane_events (gateway_id, event_id, station_id, occurred_at, kind, obu, detail)
         SELECT $1, * FROM unnest($2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING",
    )
    .bind(gateway_id)
    .bind(column(events, |it| it.id))
    .bind(column(events, |it| it.station_id))
    .bind(column(events, |it| it.occurred_at.to_sqlx()))
    .bind(column(events, |it| it.kind))
    .bind(column(events, |it| it.obu.map(ObuId::to_bytes)))
    .bind(column(events, |it| it.detail.as_str()))
    .execute(transaction)
    .await?;
    Ok(())
}

#[derive(sqlx::FromRow)]
pub(super) struct Listed {
    pub(super) id: i64,
    pub(super) event_id: Vec<u8>,
    pub(super) station_id: i32,
    pub(super) occurred_at: jiff_sqlx::Timestamp,
    pub(super) kind: i32,
    pub(super) obu: Option<[u8; ObuId::LENGTH]>,
    pub(super) detail: String,
    pub(super) site: String,
    pub(super) gateway: String,
}

pub(super) async fn list(
    database: &PgPool,
    kind: Option<i32>,
    obu: Option<ObuId>,
    page: &Page<i64>,
) -> Result<Vec<Listed>> {
    let (after, order) = page.either_way("e.id");
    let mut query = QueryBuilder::new(
        "SELECT e.*, s.site, g.name AS gateway
         FROM lane_events e JOIN sites s USING (station_id) JOIN gateways g ON g.id = e.gateway_id
         WHERE ",
    );
    query.push(after);
    if let Some(kind) = kind {
        query.push(" AND e.kind = ").push_bind(kind);
    }
    if let Some(obu) = obu {
        query.push(" AND obu = ").push_bind(obu.to_bytes());
    }
    query.push(format!(" ORDER BY {order} LIMIT ")).push_bind(page.limit());
    Ok(query.build_query_as().fetch_all(database).await?)
}
