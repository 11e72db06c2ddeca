//! Alerts: what reads and desks have found wrong. They are never changed.

use sqlx::{PgConnection, PgPool};
use wayside_proto::{
    registration_authority::v1::{self as wire, AlertKind},
    time,
};
use wayside_runtime::{Result, database::column, page::Page};

use super::{named_vehicle, stored};

pub(super) struct Alert {
    pub(super) kind: AlertKind,
    /// It names no vehicle.
    pub(super) detail: String,
    pub(super) vehicle: String,
    pub(super) authenticated: bool,
    /// The read that raised it, and the other of a pair.
    pub(super) reads: (Option<i64>, Option<i64>),
}

/// A read that an alert rests on is never discarded.
pub(super) async fn raise(connection: &mut PgConnection, alerts: &[Alert]) -> Result<()> {
    sqlx::query(
        "WITH kept AS (UPDATE tag_reads SET discard_at = NULL WHERE id = ANY($5 || $6) AND discard_at IS NOT NULL)
         INSERT INTO tag_alerts (kind, detail, vehicle, authenticated, read_id, other_read_id)
         SELECT * FROM unnest($1, $2, $3, $4, $5, $6)",
    )
    .bind(column(alerts, |it| it.kind.as_str_name()))
    .bind(column(alerts, |it| it.detail.as_str()))
    .bind(column(alerts, |it| it.vehicle.as_str()))
    .bind(column(alerts, |it| it.authenticated))
    .bind(column(alerts, |it| it.reads.0))
    .bind(column(alerts, |it| it.reads.1))
    .execute(connection)
    .await?;
    Ok(())
}

#[derive(sqlx::FromRow)]
struct Row {
    id: i64,
    kind: String,
    detail: String,
    vehicle: String,
    authenticated: bool,
    read_id: Option<i64>,
    other_read_id: Option<i64>,
    site: Option<String>,
    raised_at: jiff_sqlx::Timestamp,
}

pub(super) async fn list(
    database: &PgPool,
    request: wire::ListTagAlertsRequest,
) -> Result<wire::ListTagAlertsResponse> {
    let kind =
        Some(request.kind()).filter(|&it| it != AlertKind::Unspecified).map(|it| it.as_str_name());
    let vehicle =
        (!request.vehicle.is_empty()).then(|| named_vehicle(&request.vehicle)).transpose()?;
    let page: Page<i64> = Page::from_wire(request.page)?;
    let (after, order) = page.either_way("a.id");
    let select = sqlx::query_as(sqlx::AssertSqlSafe(format!(
        "SELECT a.*, r.site FROM tag_alerts a LEFT JOIN tag_reads r ON r.id = a.read_id
         WHERE {after} AND ($1::text IS NULL OR kind = $1) AND ($2::text IS NULL OR a.vehicle = $2)
         ORDER BY {order} LIMIT $3"
    )));
    let mut rows: Vec<Row> =
        select.bind(kind).bind(vehicle).bind(page.limit()).fetch_all(database).await?;
    let next_page_token = page.finish(&mut rows, |row| row.id);
    let items = rows.into_iter().map(|row| {
        Ok(wire::TagAlert {
            id: row.id.unsigned_abs(),
            kind: stored(&row.kind, AlertKind::from_str_name)?.into(),
            detail: row.detail,
            vehicle: row.vehicle,
            authenticated: row.authenticated,
            read_id: row.read_id.map(i64::unsigned_abs),
            other_read_id: row.other_read_id.map(i64::unsigned_abs),
            site: row.site.unwrap_or_default(),
            raised_at: Some(time::to_wire(row.raised_at.to_jiff())),
        })
    });
    Ok(wire::ListTagAlertsResponse { items: items.collect::<Result<_>>()?, next_page_token })
}
