//! Bulletins as staff see them, with how many vehicles each has reached.

use sqlx::{AssertSqlSafe, PgPool};
use wayside_proto::{time, traffic_information::v1 as wire};
use wayside_rc004::{
    Wire,
    its::bulletin::{Bulletin, Place},
};
use wayside_runtime::{Error, Result, error::row_id, page::Page};

#[derive(sqlx::FromRow)]
struct Row {
    id: i32,
    state: String,
    text: String,
    link: String,
    sites: Vec<String>,
    starts_at: jiff_sqlx::Timestamp,
    ends_at: jiff_sqlx::Timestamp,
    is_broadcast: bool,
    outline: Vec<u8>,
    attachments: Vec<String>,
    published_by: Option<String>,
    /// In the order of the outcomes' numbers.
    counts: [i64; 4],
}

/// `rest` is a condition, with any order and limit.
async fn select(database: &PgPool, rest: &str) -> Result<Vec<wire::Bulletin>> {
    let select = sqlx::query_as(AssertSqlSafe(format!(
        "SELECT id, text, link, sites, starts_at, ends_at, is_broadcast, outline, attachments, published_by,
                CASE WHEN state <> 'published' THEN state WHEN ends_at <= now() THEN 'expired' WHEN starts_at > now() THEN 'scheduled' ELSE 'live' END AS state,
                ARRAY(SELECT (SELECT coalesce(sum(vehicles), 0)::bigint FROM deliveries WHERE (bulletin_id, outcome) = (id, n)) FROM generate_series(1, 4) n) AS counts
         FROM bulletins WHERE {rest}"
    )));
    select.persistent(false).fetch_all(database).await?.into_iter().map(describe).collect()
}

pub(crate) async fn get(database: &PgPool, id: u64) -> Result<wire::Bulletin> {
    select(database, &format!("id = {}", row_id(id, "id")?))
        .await?
        .pop()
        .ok_or_else(|| Error::NotFound(format!("there is no bulletin {id}")))
}

pub(crate) async fn page(
    database: &PgPool,
    request: wire::ListBulletinsRequest,
) -> Result<wire::ListBulletinsResponse> {
    let page = Page::<i64>::from_wire(request.page)?;
    let (after, order) = page.either_way("id");
    let mut items =
        select(database, &format!("{after} ORDER BY {order} LIMIT {}", page.limit())).await?;
    let next_page_token = page.finish(&mut items, |it| it.id.cast_signed());
    Ok(wire::ListBulletinsResponse { items, next_page_token })
}

fn describe(row: Row) -> Result<wire::Bulletin> {
    let Bulletin { priority, service_type, places, .. } =
        Wire::decode(&row.outline).map_err(Error::internal)?;
    let (place, [delivered, reduced, unfit, failed]) =
        (places.first(), row.counts.map(i64::unsigned_abs));
    Ok(wire::Bulletin {
        id: row.id.unsigned_abs().into(),
        state: row.state,
        priority: priority.name().into(),
        service_type: service_type.into(),
        text: row.text,
        link: row.link,
        sites: row.sites,
        starts_at: Some(time::to_wire(row.starts_at.to_jiff())),
        ends_at: Some(time::to_wire(row.ends_at.to_jiff())),
        latitude: place.map(|it| f64::from(it.position.latitude) / 1e6),
        longitude: place.map(|it| f64::from(it.position.longitude) / 1e6),
        radius_m: place.map(|it| it.radius_m.into()),
        heading: place.filter(|it| it.heading != Place::ANY_HEADING).map(|it| it.heading.into()),
        broadcast: row.is_broadcast,
        attachments: row.attachments,
        published_by: row.published_by.unwrap_or_default(),
        delivered,
        reduced,
        unfit,
        failed,
    })
}
