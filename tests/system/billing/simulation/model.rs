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
        let mut total: i64 = passed(trip).into_iter().map(|read| price(read, is_large)).sum();
        if is_prepaid {
            total = percent(total, 93);
        }
        *days.entry(trip[0].second / DAY).or_default() += total;
    }
    days.into_values().map(|day| if is_large { day } else { day.min(4000) }).sum()
}

/// Without repeats, and with what cannot have been avoided.
fn passed(trip: &[Read]) -> Vec<Read> {
    let mut passed = Vec::<Read>::new();
    for (index, &read) in trip.iter().enumerate() {
        if trip[..index]
            .iter()
            .any(|it| it.station == read.station && read.second - it.second <= 5 * MINUTE)
        {
            continue;
        }
        match (passed.last().map(|it| it.station), read.station) {
            (None, _) | (Some(3), 4) => {}
            (Some(3), _) => passed.push(Read { station: 4, ..read }),
            (Some(_), 4) => passed.push(Read { station: 3, ..read }),
            _ => {}
        }
        passed.push(read);
    }
    passed
}

fn price(read: Read, is_large: bool) -> i64 {
    let list = (100 * i64::from(read.station) + 15) * if is_large { 2 } else { 1 };
    if (7 * HOUR..10 * HOUR).contains(&(read.second % DAY)) { percent(list, 150) } else { list }
}

fn percent(amount: i64, percent: i64) -> i64 {
    (amount * percent + 50) / 100
}
