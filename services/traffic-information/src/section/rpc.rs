use sqlx::PgPool;
use wayside_proto::traffic_information::v1 as wire;
use wayside_runtime::{Error, Field, Name, Result, page::Page};

use super::SHORTEST_M;
use crate::{Traffic, bulletin::position};

/// Each history is compared with each section.
const MOST_SECTIONS: i64 = 1000;

/// One that is put again starts without times.
pub(crate) async fn put(
    database: &PgPool,
    it: wire::PutProbeSectionRequest,
) -> Result<wire::PutProbeSectionResponse> {
    let name: Name = it.name.parse().field("name")?;
    if position(it.from_latitude, it.from_longitude, "from_")?.distance_m(position(
        it.to_latitude,
        it.to_longitude,
        "to_",
    )?) < SHORTEST_M
    {
        return Err(Error::invalid(
            "to_latitude",
            format!("the two ends must be at least {SHORTEST_M} m apart"),
        ));
    }
    let mut transaction = database.begin().await?;
    sqlx::query("LOCK sections IN SHARE ROW EXCLUSIVE MODE").execute(&mut *transaction).await?;
    sqlx::query("DELETE FROM sections WHERE name = $1")
        .bind(name.as_str())
        .execute(&mut *transaction)
        .await?;
    let insert = sqlx::query(
        "INSERT INTO sections SELECT $1, $2, $3, $4, $5 WHERE (SELECT count(*) FROM sections) < $6",
    )
    .bind(name.as_str());
    let insert = insert
        .bind(it.from_latitude)
        .bind(it.from_longitude)
        .bind(it.to_latitude)
        .bind(it.to_longitude)
        .bind(MOST_SECTIONS);
    if insert.execute(&mut *transaction).await?.rows_affected() == 0 {
        return Err(Error::Precondition(format!("there are {MOST_SECTIONS} sections already")));
    }
    Ok(transaction.commit().await.map(|()| wire::PutProbeSectionResponse {})?)
}

pub(crate) async fn delete(
    database: &PgPool,
    request: wire::DeleteProbeSectionRequest,
) -> Result<wire::DeleteProbeSectionResponse> {
    let name: Name = request.name.parse().field("name")?;
    let deleted = sqlx::query("DELETE FROM sections WHERE name = $1 RETURNING name")
        .bind(name.as_str())
        .fetch_optional(database)
        .await?;
    deleted
        .map(|_| wire::DeleteProbeSectionResponse {})
        .ok_or_else(|| Error::NotFound(format!("there is no section {name}")))
}

type Row = (String, f64, f64, f64, f64, i64, Option<i64>);

pub(crate) async fn list(
    traffic: &Traffic,
    request: wire::ListProbeSectionsRequest,
) -> Result<wire::ListProbeSectionsResponse> {
    let page = Page::<String>::from_wire(request.page)?;
    let select = sqlx::query_as(
        "SELECT * FROM sections CROSS JOIN LATERAL (
             SELECT count(*), percentile_disc(0.5) WITHIN GROUP (ORDER BY duration_s) FROM travel_times WHERE section = name AND left_at_s >= $3
         ) _ WHERE name > $1 ORDER BY name LIMIT $2",
    );
    let mut rows: Vec<Row> = select
        .bind(&page.after)
        .bind(page.limit())
        .bind(traffic.window_start_s())
        .fetch_all(&traffic.database)
        .await?;
    let next_page_token = page.finish(&mut rows, |row| row.0.clone());
    let items = rows.into_iter().map(
        |(name, from_latitude, from_longitude, to_latitude, to_longitude, vehicles, median)| {
            wire::ProbeSection {
                name,
                from_latitude,
                from_longitude,
                to_latitude,
                to_longitude,
                vehicles: vehicles.unsigned_abs(),
                travel_time_s: median
                    .filter(|_| vehicles >= traffic.policy.probe_least_vehicles.into())
                    .and_then(|it| it.try_into().ok()),
            }
        },
    );
    Ok(wire::ListProbeSectionsResponse { items: items.collect(), next_page_token })
}
