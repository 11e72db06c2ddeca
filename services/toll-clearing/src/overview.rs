//! Traffic and revenue over time.

use jiff::{Timestamp, ToSpan, Unit, ZonedRound};
use jiff_sqlx::ToSqlx;
use sqlx::PgPool;
use wayside_proto::{
    time,
    toll_clearing::v1::{self as wire, OverviewPeriod},
};
use wayside_runtime::{Error, Result, database::column};

use crate::{ledger, network};

pub(crate) async fn get(
    database: &PgPool,
    request: wire::GetOverviewRequest,
) -> Result<wire::GetOverviewResponse> {
    let mut snapshot = ledger::store::snapshot(database).await?;
    let Some(network) = network::store::network(&mut *snapshot).await? else {
        return Ok(Default::default());
    };
    let (unit, step, count) = match request.period() {
        OverviewPeriod::Hour => (Unit::Minute, 1.minute(), 60),
        OverviewPeriod::Day | OverviewPeriod::Unspecified => (Unit::Hour, 1.hour(), 24),
        OverviewPeriod::Month => (Unit::Day, 1.day(), 30),
    };
    let rounding = ZonedRound::new().smallest(unit).mode(jiff::RoundMode::Trunc);
    let last =
        Timestamp::now().to_zoned(network.time_zone).round(rounding).map_err(Error::internal)?;
    let starts = Vec::from_iter(
        (0..count).rev().map(|back| last.saturating_sub(step * back).timestamp().to_sqlx()),
    );

    let select = sqlx::query_as(
        "SELECT coalesce(passages, 0), coalesce(trips, 0), coalesce(revenue, 0)::bigint FROM generate_subscripts($1, 1) n
         LEFT JOIN (SELECT width_bucket(at, $1) n, count(*) passages FROM accepted WHERE at >= $2 GROUP BY 1) p USING (n)
         LEFT JOIN (SELECT width_bucket(started_at, $1) n, count(*) trips, sum(amount_minor) revenue
                    FROM trips WHERE started_at >= $2 AND state = 'charged' GROUP BY 1) t USING (n)
         ORDER BY n",
    );
    let rows: Vec<(i64, i64, i64)> =
        select.bind(&starts).bind(starts[0]).fetch_all(&mut *snapshot).await?;
    let select = sqlx::query_as(
        "SELECT site, count(*) FROM accepted JOIN passages ON id = passage_id JOIN sites USING (station_id)
         WHERE at >= $1 GROUP BY site ORDER BY site",
    );
    let sites: Vec<(String, i64)> = select.bind(starts[0]).fetch_all(&mut *snapshot).await?;
    let select = sqlx::query_scalar(
        "SELECT (SELECT count(*) FROM holds WHERE NOT is_written_off)
              + (SELECT count(*) FROM trips WHERE state = 'held' OR dispute IS NOT NULL)",
    );
    let holds: i64 = select.fetch_one(&mut *snapshot).await?;

    let money = |amount_minor| Some(network.currency.money(amount_minor));
    let intervals =
        starts.iter().zip(&rows).map(|(start, &(passages, trips, revenue))| wire::Interval {
            start: Some(time::to_wire(start.to_jiff())),
            passages: passages.unsigned_abs(),
            trips: trips.unsigned_abs(),
            revenue: money(revenue),
        });
    Ok(wire::GetOverviewResponse {
        time_zone: last.time_zone().iana_name().unwrap_or("UTC").into(),
        currency: network.currency.code.clone(),
        intervals: intervals.collect(),
        sites: column(&sites, |(site, count)| wire::SiteTraffic {
            site: site.clone(),
            passages: count.unsigned_abs(),
        }),
        passages: rows.iter().map(|it| it.0.unsigned_abs()).sum(),
        trips: rows.iter().map(|it| it.1.unsigned_abs()).sum(),
        revenue: money(rows.iter().map(|it| it.2).sum()),
        holds: holds.unsigned_abs(),
    })
}
