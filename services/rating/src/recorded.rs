//! Recorded trips, in the layout of the Taiwan Freeway Bureau's M06A files.

use jiff::{SignedDuration, Timestamp, civil::DateTime, tz::TimeZone};
use wayside_etc::VehicleClass;
use wayside_runtime::SiteId;
use wayside_table::{Row, Table, TableError};

const CLASS: usize = 0;
const PASSAGES: usize = 7;
const EXPECTED: &str = "trip: a row of 8 cells, with the class first and `time+gantry; ...` last";

#[derive(Debug, PartialEq)]
pub struct Trip {
    pub line: u64,
    pub class: VehicleClass,
    pub passages: Vec<(Timestamp, SiteId)>,
}

/// Never empty. Times are local to `zone`.
pub fn read(bytes: &[u8], zone: &TimeZone) -> Result<Vec<Trip>, TableError> {
    let lists_passages = |cell: &str| cell.contains('+') && cell.contains(':');
    let table = Table::read(bytes, None, EXPECTED, |row| lists_passages(row.cell(PASSAGES)))?;
    // Titles and a header may stand above the trips. A damaged trip may not hide among them.
    let is_trip =
        |row: &&Row| class(row).is_ok() || row.cells.iter().any(|cell| lists_passages(cell));
    table.titles.iter().filter(is_trip).chain(&table.rows).map(|row| trip(row, zone)).collect()
}

fn trip(row: &Row, zone: &TimeZone) -> Result<Trip, TableError> {
    // Where the semicolon is the delimiter too, the list may spill into further cells.
    let listed = row.cells.iter().skip(PASSAGES).flat_map(|cell| cell.split(';'));
    let mut last = Timestamp::MIN;
    let passages =
        listed.map(str::trim).filter(|text| !text.is_empty()).zip(1..).map(|(text, number)| {
            passage(text, zone, last).inspect(|(time, _)| last = *time).map_err(|problem| {
                row.error(PASSAGES, format!("has a bad passage {number}: {problem}"))
            })
        });
    let passages: Vec<_> = passages.collect::<Result<_, _>>()?;
    if passages.is_empty() {
        return Err(row.error(PASSAGES, "should list the passages as `time+gantry; ...`"));
    }
    Ok(Trip { line: row.line, class: class(row)?, passages })
}

fn class(row: &Row) -> Result<VehicleClass, TableError> {
    // A spreadsheet may have added decimals.
    let code = row
        .cell(CLASS)
        .split_once(['.', ','])
        .filter(|(_, zeros)| zeros.bytes().all(|it| it == b'0'));
    match code.map_or(row.cell(CLASS), |(whole, _)| whole) {
        "31" => Ok(VehicleClass::PASSENGER_1),
        "32" => Ok(VehicleClass::TRUCK_1),
        "41" => Ok(VehicleClass::PASSENGER_3),
        "42" => Ok(VehicleClass::TRUCK_3),
        "5" => Ok(VehicleClass::TRUCK_5),
        name => name.parse().map_err(|_| row.error(CLASS, "is not class 31, 32, 41, 42 or 5")),
    }
}

/// Of a time that the clocks show twice, it is the first that is not before `last`.
fn passage(text: &str, zone: &TimeZone, last: Timestamp) -> Result<(Timestamp, SiteId), String> {
    let (time, site) =
        text.rsplit_once('+').ok_or_else(|| format!("{text:?} is not `time+gantry`"))?;
    let (time, site) = (time.trim(), site.trim());
    let local =
        DateTime::strptime("%Y-%m-%d %H:%M:%S", time.replace('/', "-").replace('T', " ")).ok();
    let instant = local.filter(|it| (1971..3000).contains(&it.year())).and_then(|it| {
        let both = zone.to_ambiguous_timestamp(it);
        let instant = both.earlier().ok().filter(|&it| it >= last).or(both.later().ok())?;
        (zone.to_datetime(instant) == it).then_some(instant)
    });
    Ok((
        instant.ok_or_else(|| {
            format!("{time:?} is not a time such as 2026-06-01 08:00:00 that the zone has")
        })?,
        site.parse().map_err(|problem| format!("{site:?} {problem}"))?,
    ))
}

/// Moves all trips by the same whole number of days, so that the last passage falls
/// in the day before `now`. Returns the time of the first.
pub fn move_to_present(trips: &mut [Trip], now: Timestamp) -> Timestamp {
    let mut times: Vec<_> =
        trips.iter_mut().flat_map(|trip| &mut trip.passages).map(|(time, _)| time).collect();
    let last = times.iter().map(|time| **time).max().unwrap_or(now);
    let days = now.duration_since(last).as_secs().div_euclid(24 * 3600);
    times.iter_mut().for_each(|time| **time += SignedDuration::from_hours(24 * days));
    times.iter().map(|time| **time).min().unwrap_or(now)
}

#[cfg(test)]
mod tests {
    use super::*;

    const TRIP: &str = "42,,,,,,Y,2019-08-30 08:33:12+a1; 2019-08-30 08:38:15+A2";

    fn read_text(text: &str) -> Result<Vec<Trip>, String> {
        read(text.as_bytes(), &TimeZone::get("Asia/Taipei").unwrap())
            .map_err(|error| error.to_string())
    }

    #[test]
    fn trips_keep_their_spacing_and_time_of_day() {
        let mut trips = read_text(&format!("class,a,b,c,d,e,f,passages\n{TRIP}")).unwrap();
        let first = move_to_present(&mut trips, "2026-06-02T00:35:00Z".parse().unwrap());
        let passages: Vec<_> =
            trips[0].passages.iter().map(|(time, site)| format!("{time} {site}")).collect();
        assert_eq!(passages, ["2026-06-01T00:33:12Z A1", "2026-06-01T00:38:15Z A2"]);
        assert_eq!((first, trips[0].class), (trips[0].passages[0].0, VehicleClass::TRUCK_3));
    }

    #[test]
    fn hour_that_comes_twice_is_read_in_order_and_one_that_is_skipped_is_refused() {
        let zone = TimeZone::get("America/New_York").unwrap();
        let trips = read(b"31,,,,,,,2026-11-01 01:58:00+A; 2026-11-01 01:05:00+B", &zone).unwrap();
        assert_eq!(trips[0].passages[1].0.duration_since(trips[0].passages[0].0).as_mins(), 7);
        assert!(read(b"31,,,,,,,2026-03-08 02:30:00+A", &zone).is_err());
    }

    #[test]
    fn bad_trip_is_named_wherever_it_stands() {
        let cases = [
            (TRIP.replace("42", "7"), "column 1: \"7\" is not class"),
            (
                TRIP.replace("08:38", "28:38"),
                "has a bad passage 2: \"2019-08-30 28:38:15\" is not a time",
            ),
            (TRIP.replace("+A2", ""), "is not `time+gantry`"),
            ("31,2019-08-30 08:33:12".into(), "should list the passages"),
        ];
        for (bad, cause) in cases {
            for (file, line) in
                [(format!("{bad}\n{TRIP}"), "line 1,"), (format!("{TRIP}\n{bad}"), "line 2,")]
            {
                let error = read_text(&file).unwrap_err();
                assert!(error.starts_with(line) && error.contains(cause), "{error}");
            }
        }
    }
}
