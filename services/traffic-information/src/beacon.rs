//! Where bulletins are pushed and probe data read, and what each place's gateway fetches and reports.

use std::collections::BTreeMap;

use sqlx::PgPool;
use wayside_proto::{MAX_REPORTED_VISITS, time, traffic_information::v1 as wire};
use wayside_rc004::{
    Wire,
    its::{bulletin::Bulletin, probe},
};
use wayside_runtime::{Error, Field, Name, Result, SiteId, database::column, page::Page};

use crate::{Traffic, section};

/// For one gateway. Past it, those of the lowest priority are left out.
const MOST_IN_FORCE: i64 = 128;
/// So many of the largest fit a message.
const NEW_PER_FETCH: usize = 8;

type Row = (String, String, Option<jiff_sqlx::Timestamp>);

fn describe((site, gateway, last_contact): Row) -> wire::Beacon {
    wire::Beacon {
        site,
        gateway,
        last_contact_at: last_contact.map(|it| time::to_wire(it.to_jiff())),
    }
}

pub(crate) async fn put(
    database: &PgPool,
    request: wire::PutBeaconRequest,
) -> Result<wire::Beacon> {
    let (site, gateway): (SiteId, Name) =
        (request.site.parse().field("site")?, request.gateway.parse().field("gateway")?);
    let upsert = sqlx::query_as(
        "INSERT INTO beacons VALUES ($1, $2) ON CONFLICT (site) DO UPDATE SET gateway = $2, last_contact_at = NULL RETURNING *",
    );
    Ok(describe(upsert.bind(site.as_str()).bind(gateway.as_str()).fetch_one(database).await?))
}

pub(crate) async fn list(
    database: &PgPool,
    request: wire::ListBeaconsRequest,
) -> Result<wire::ListBeaconsResponse> {
    let page = Page::<String>::from_wire(request.page)?;
    let select = sqlx::query_as("SELECT * FROM beacons WHERE site > $1 ORDER BY site LIMIT $2");
    let mut rows: Vec<Row> =
        select.bind(&page.after).bind(page.limit()).fetch_all(database).await?;
    let next_page_token = page.finish(&mut rows, |row| row.0.clone());
    Ok(wire::ListBeaconsResponse {
        items: rows.into_iter().map(describe).collect(),
        next_page_token,
    })
}

async fn sites_of(database: &PgPool, gateway: &Name) -> Result<Vec<String>> {
    let update = sqlx::query_scalar(
        "UPDATE beacons SET last_contact_at = now() WHERE gateway = $1 RETURNING site",
    );
    Ok(update.bind(gateway.as_str()).fetch_all(database).await?)
}

pub(crate) async fn fetch(
    database: &PgPool,
    gateway: &Name,
    request: wire::FetchBulletinsRequest,
) -> Result<wire::FetchBulletinsResponse> {
    let own = sites_of(database, gateway).await?;
    let select = sqlx::query_as(
        "SELECT id, sites, starts_at, is_broadcast FROM bulletins WHERE state = 'published' AND ends_at > now() AND sites && $1
         ORDER BY starts_at > now(), priority DESC, id DESC LIMIT $2",
    );
    let rows: Vec<(i32, Vec<String>, jiff_sqlx::Timestamp, bool)> =
        select.bind(&own).bind(MOST_IN_FORCE).fetch_all(database).await?;
    let new = Vec::from_iter(
        rows.iter()
            .map(|it| it.0)
            .filter(|id| !request.held.contains(&id.unsigned_abs()))
            .take(NEW_PER_FETCH),
    );
    let mut contents = BTreeMap::new();
    for (id, content) in
        sqlx::query_as::<_, (i32, Vec<u8>)>("SELECT id, content FROM bulletins WHERE id = ANY($1)")
            .bind(new)
            .fetch_all(database)
            .await?
    {
        contents.insert(
            id,
            Bulletin { id: id.unsigned_abs(), ..Wire::decode(&content).map_err(Error::internal)? }
                .encode(),
        );
    }
    let bulletins =
        rows.into_iter().map(|(id, sites, starts_at, broadcast)| wire::RoadsideBulletin {
            id: id.unsigned_abs(),
            sites: sites.into_iter().filter(|it| own.contains(it)).collect(),
            starts_at: Some(time::to_wire(starts_at.to_jiff())),
            broadcast,
            content: contents.remove(&id).unwrap_or_default(),
        });
    Ok(wire::FetchBulletinsResponse { bulletins: bulletins.collect(), sites: own })
}

/// What is not of the gateway's own sites, or cannot be read, is passed over.
pub(crate) async fn report(
    traffic: &Traffic,
    gateway: &Name,
    request: wire::ReportVisitsRequest,
) -> Result<wire::ReportVisitsResponse> {
    let id = <[u8; 16]>::try_from(request.report_id)
        .map_err(|_| "must be 16 bytes")
        .field("report_id")?;
    if request.visits.len() > MAX_REPORTED_VISITS {
        return Err(Error::invalid("visits", format!("must be at most {MAX_REPORTED_VISITS}")));
    }
    let (own, mut counts, mut traces) =
        (sites_of(&traffic.database, gateway).await?, BTreeMap::<_, i64>::new(), Vec::new());
    for visit in request.visits.iter().filter(|it| own.contains(&it.site)) {
        for delivery in &visit.deliveries {
            *counts
                .entry((
                    i64::from(delivery.bulletin_id),
                    &*visit.site,
                    i32::from(delivery.outcome()),
                ))
                .or_default() += 1;
        }
        traces.extend(probe::decode(&visit.probe));
    }
    let times =
        section::store::find_times(&traffic.database, traces, traffic.window_start_s()).await?;
    let (counts, mut transaction) = (Vec::from_iter(counts), traffic.database.begin().await?);
    if sqlx::query("INSERT INTO reports VALUES ($1) ON CONFLICT DO NOTHING")
        .bind(id)
        .execute(&mut *transaction)
        .await?
        .rows_affected()
        == 1
    {
        sqlx::query(
            "INSERT INTO deliveries SELECT id, site, outcome, vehicles FROM unnest($1, $2, $3, $4) _ (id, site, outcome, vehicles)
             JOIN bulletins USING (id) WHERE site = ANY(sites) ORDER BY 1, 2, 3
             ON CONFLICT (bulletin_id, site, outcome) DO UPDATE SET vehicles = deliveries.vehicles + excluded.vehicles",
        )
        .bind(column(&counts, |it| it.0.0))
        .bind(column(&counts, |it| it.0.1))
        .bind(column(&counts, |it| it.0.2))
        .bind(column(&counts, |it| it.1))
        .execute(&mut *transaction)
        .await?;
        section::store::record(&mut transaction, &times).await?;
    }
    transaction.commit().await?;
    Ok(wire::ReportVisitsResponse {})
}
