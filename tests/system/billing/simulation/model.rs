//! What each vehicle owes, worked out from its reads in the plainest way. It shares no code with clearing.

use std::collections::HashMap;

pub const MINUTE: i64 = 60;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;

pub const RULES: &str = "
    rounding = 'half_up'
    issuer_fee_percent = 1.5
    trips = { timeout = '1h', repeat_window = '5m' }
    band = [{ name = 'rush', from = '07:00', to = '10:00', percent = 150 }]
    step = [
        { name = 'prepaid', prepaid = true, percent = 93 },
        { name = 'daily cap', classes = ['small'], daily_cap = 40 },
    ]";

/// One road from S1 to S8, of two operators, with a ramp everywhere but between S3 and S4.
pub fn network() -> String {
    let row = |n| {
        let (ramp, operator) =
            (if n == 3 { "no" } else { "yes" }, if n > 4 { "east" } else { "home" });
        format!("S{n},P{n},P{},{ramp},{operator},{n}.15,{}.30\n", n + 1, 2 * n)
    };
    format!("site,from,to,ramp,operator,small,large\n{}", String::from_iter((1..=8).map(row)))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Read {
    /// Since a local midnight.
    pub second: i64,
    pub station: u32,
}

/// In minor units. `reads` are the genuine ones that reach clearing, each once.
pub fn owed(mut reads: Vec<Read>, is_large: bool, is_prepaid: bool) -> i64 {
    reads.sort();
    let mut days = HashMap::<i64, i64>::new();
    for trip in reads.chunk_by(|earlier, later| later.second - earlier.second <= HOUR) {
        let mut total = list_total(trip, is_large);
        if is_prepaid {
            total = percent(total, 93);
        }
        *days.entry(trip[0].second / DAY).or_default() += total;
    }
    days.into_values().map(|day| if is_large { day } else { day.min(4000) }).sum()
}

/// Without repeats, and with what cannot have been avoided.
fn list_total(trip: &[Read], is_large: bool) -> i64 {
    let is_repeat = |read: &Read| {
        trip.iter().any(|it| {
            it.station == read.station && (1..=5 * MINUTE).contains(&(read.second - it.second))
        })
    };
    let counted = Vec::from_iter(trip.iter().copied().filter(|read| !is_repeat(read)));
    let saw = |station| counted.iter().any(|it| it.station == station);
    let missed = counted.windows(2).find_map(|pair| {
        let station = match (pair[0].station, pair[1].station) {
            (3, _) if !saw(4) => 4,
            (_, 4) if !saw(3) => 3,
            _ => return None,
        };
        pair.iter().map(|&read| price(Read { station, ..read }, is_large)).min()
    });
    counted.iter().map(|&read| price(read, is_large)).chain(missed).sum()
}

fn price(read: Read, is_large: bool) -> i64 {
    let list = (100 * i64::from(read.station) + 15) * if is_large { 2 } else { 1 };
    if (7 * HOUR..10 * HOUR).contains(&(read.second % DAY)) { percent(list, 150) } else { list }
}

fn percent(amount: i64, percent: i64) -> i64 {
    (amount * percent + 50) / 100
}
