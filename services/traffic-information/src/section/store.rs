use jiff::Timestamp;
use sqlx::{PgConnection, PgPool};
use wayside_rc004::its::{Position, probe::Fix};
use wayside_runtime::{Error, Result, database::column};

use super::Section;

/// How far ahead of ours a unit's clock may be.
const CLOCK_TOLERANCE_S: i64 = 60;

/// A section's name, when a vehicle left it, and how long it took.
type Time = (String, (i64, i64));

/// A history gives a section only its last time, so that one vehicle cannot fill the count at once.
pub(crate) async fn find_times(
    database: &PgPool,
    histories: Vec<Vec<Fix>>,
    since_s: i64,
) -> Result<Vec<Time>> {
    let sections: Vec<(String, f64, f64, f64, f64)> =
        sqlx::query_as("SELECT * FROM sections").fetch_all(database).await?;
    let window = since_s..=Timestamp::now().as_second() + CLOCK_TOLERANCE_S;
    let find = move || {
        let mut found = Vec::new();
        for (name, from_latitude, from_longitude, to_latitude, to_longitude) in sections {
            let ends = Position::from_degrees(from_latitude, from_longitude)
                .zip(Position::from_degrees(to_latitude, to_longitude));
            let times = ends.iter().flat_map(|&(from, to)| {
                histories.iter().filter_map(move |it| Section { from, to }.times(it).pop())
            });
            found.extend(times.filter(|it| window.contains(&it.0)).map(|it| (name.clone(), it)));
        }
        found
    };
    tokio::task::spawn_blocking(find).await.map_err(Error::internal)
}

pub(crate) async fn record(transaction: &mut PgConnection, times: &[Time]) -> Result<()> {
    sqlx::query(
        "INSERT INTO travel_times SELECT * FROM unnest($1, $2, $3) _ (section, left_at_s, duration_s)
         WHERE section IN (SELECT name FROM sections) ORDER BY 1, 2, 3 ON CONFLICT DO NOTHING",
    )
    .bind(column(times, |it| &it.0))
    .bind(column(times, |it| it.1.0))
    .bind(column(times, |it| it.1.1))
    .execute(transaction)
    .await?;
    Ok(())
}
