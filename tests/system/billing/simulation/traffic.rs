//! Some days of seeded traffic, and the balances that the model expects of it.

use futures_util::future::join_all;
use jiff::ToSpan;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use wayside_proto::passage::Passage;

use super::model::{self, MINUTE, Read};
use crate::billing::road::{Road, holder};

const VEHICLES: usize = 24;
const JOURNEYS: usize = 6;
const DAYS_AGO: i64 = 5;
const TOP_UP_MINOR: i64 = 20_000;
/// Vehicles 1 and 2 are billed to the holder of vehicle 0.
const FLEET: usize = 3;

pub struct Traffic {
    /// By vehicle, as are the others.
    pub holders: Vec<String>,
    /// In order of time, with the forgeries and without what was dropped.
    pub records: Vec<Vec<Passage>>,
    pub balances_minor: Vec<i64>,
}

/// One seed gives the same traffic on any road.
pub async fn traffic(road: &mut Road, seed: u64) -> Traffic {
    let (is_large, is_prepaid) =
        (|number: usize| number % 3 == 1, |number: usize| number.is_multiple_of(4));
    road.correct(&model::network(), model::RULES).await;
    let class = |number| if is_large(number) { "truck-3" } else { "passenger-1" };
    let mut vehicles =
        join_all((0..VEHICLES).map(|number| road.vehicle(&road.desk, class(number)))).await;
    let (midnight, mut random) = (road.time(DAYS_AGO, 0), StdRng::seed_from_u64(seed));
    let holders = Vec::from_iter(vehicles.iter().map(holder));
    let (mut records, mut balances_minor) = (Vec::new(), vec![0; VEHICLES]);

    for (number, vehicle) in vehicles.iter_mut().enumerate() {
        let (id, payer) = (&holders[number], if number < FLEET { 0 } else { number });
        if payer != number {
            road.ask(&format!(
                "accounts set-terms {id} --billed-to {} --effective-at {midnight}",
                holders[payer]
            ));
        } else if is_prepaid(number) {
            road.ask(&format!("accounts set-terms {id} --prepaid --effective-at {midnight}"));
            road.ask(&format!("accounts top-up {id} {} --key {number}", TOP_UP_MINOR / 100));
            balances_minor[number] += TOP_UP_MINOR;
        }
        let (mut genuine, mut passages) = (Vec::new(), Vec::new());
        for read in reads(&mut random) {
            let mut passage = road.insider.passage_with(
                vehicle,
                read.station,
                midnight + read.second.seconds(),
                |_| {},
            );
            match random.random_range(0..100) {
                0..12 => continue,
                12..15 => passage.proof.tac.0[0] ^= 1,
                _ => genuine.push(read),
            }
            passages.push(passage);
        }
        balances_minor[payer] -= model::owed(genuine, is_large(number), is_prepaid(payer));
        records.push(passages);
    }
    Traffic { holders, records, balances_minor }
}

/// Pauses fall on both sides of the timeout, and second reads on both sides of the repeat window.
fn reads(random: &mut StdRng) -> Vec<Read> {
    let (mut reads, mut second) = (Vec::new(), 0);
    for _ in 0..JOURNEYS {
        second += random.random_range(10 * MINUTE..480 * MINUTE);
        let first = random.random_range(1..=6);
        for station in first..=random.random_range(first..=8) {
            second += random.random_range(10 * MINUTE..45 * MINUTE);
            reads.push(Read { second, station });
            while random.random_bool(0.15) {
                second += random.random_range(1..6 * MINUTE);
                reads.push(Read { second, station });
            }
        }
    }
    reads
}
