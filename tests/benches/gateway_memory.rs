//! The gateway's resident memory with a long deny list, beside the same with none.
//! `docs/testing.md` gives the method.
#![allow(clippy::panic, clippy::unwrap_used, reason = "it fails as a test does")]

#[allow(dead_code, unused_imports, reason = "it needs only part of what the tests do")]
#[path = "../system/harness/mod.rs"]
mod harness;

use std::{fs, time::Instant};

use futures_util::future::join_all;
use serde_json::json;
use wayside_etc::{ContractSerial, ObuId};

use self::harness::{Desk, Gateway, ISSUER, System};

const DENIED: u64 = 5_000_000;
const PER_CHANGE: u64 = 10_000;
/// In each of these rounds, 32 vehicles are in the zone at once.
const ROUNDS: usize = 8;
const LIMIT_BYTES: u64 = 32_000_000;

/// Scattered over the whole range, with a last digit that no issued serial has.
fn stranger(number: u64) -> String {
    let serial = number.wrapping_mul(0x9E37_79B9_7F4A_7C15) << 4 | 0xF;
    ObuId { issuer: ISSUER.parse().unwrap(), serial: ContractSerial(serial.to_be_bytes()) }
        .to_string()
}

async fn deny(system: &System, obus: impl Iterator<Item = String>) {
    system.api.post(&["deny-list"], &json!({ "deny": Vec::from_iter(obus) })).await.unwrap();
}

/// The highest that the gateway's resident set has been, over a start, a delta and traffic.
async fn measure(system: &System, desk: &Desk, name: &str) -> u64 {
    let started = Instant::now();
    let token = system.admit(name, &["S1"]).await;
    let gateway: Gateway = system.spawn_gateway(name, &["S1"], &token).await;
    gateway.radios["S1"].beaconing().await;
    let ready = started.elapsed();

    let mut stolen = system.car(desk).await;
    deny(system, [stolen.id.to_string()].into_iter()).await;
    system.in_step(name).await;
    gateway.refuse(&mut stolen, "S1").await;
    for _ in 0..ROUNDS {
        let mut cars = join_all((0..32).map(|_| system.car(desk))).await;
        join_all(cars.iter_mut().map(|car| gateway.toll(car, "S1"))).await;
    }

    let status = fs::read_to_string(format!("/proc/{}/status", gateway.process.id())).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    let peak = 1024 * peak.trim().trim_end_matches(" kB").parse::<u64>().unwrap();
    let disk = fs::metadata(gateway.folder.join("deny-list.sqlite")).unwrap().len();
    let [peak_mb, disk_mb] = [peak, disk].map(|bytes| bytes as f64 / 1e6);
    println!("{name:12}  {peak_mb:13.1}  {disk_mb:12.1}  {:13.1}", ready.as_secs_f64());
    peak
}

#[tokio::main]
async fn main() {
    let system = System::start().await;
    let desk = system.desk().await;
    println!("DENY LIST     PEAK RSS (MB)  ON DISK (MB)  TOLLS AFTER (s)");
    measure(&system, &desk, "empty").await;
    for first in (0..DENIED / PER_CHANGE).map(|change| change * PER_CHANGE) {
        deny(&system, (first..first + PER_CHANGE).map(stranger)).await;
    }
    let peak = measure(&system, &desk, "five-million").await;
    assert!(peak < LIMIT_BYTES, "the gateway took {peak} bytes");
}
