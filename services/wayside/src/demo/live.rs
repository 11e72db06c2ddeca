//! The demo after its report: a day of past traffic, then more as time goes by, and a desk that
//! does whatever is ordered in the console.

use std::{collections::BTreeMap, time::Duration};

use jiff::{SignedDuration, Timestamp, tz::TimeZone};
use rand::seq::IndexedRandom;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};
use wayside_etc::VehicleClass;
use wayside_gateway::desk;
use wayside_simulator::{Obu, Tag};

use super::{
    fleet::{Desk, Vehicle},
    road::Road,
};
use crate::{
    api::{Api, text},
    simulate::tags::blank_tag,
};

pub(super) const HISTORY: Duration = Duration::from_hours(24);
/// Of the day that is past, in each hour of the clock.
const TRIPS_BY_HOUR: [u8; 24] =
    [4, 3, 2, 2, 4, 9, 20, 34, 38, 27, 21, 20, 22, 21, 22, 26, 33, 39, 34, 23, 16, 12, 9, 6];
/// From now on, so that something happens while somebody watches.
const TRIPS_AN_HOUR: u8 = 240;
const MOST_VEHICLES: usize = 400;
/// Between a vehicle's trips, so that they do not join.
const REST: Duration = Duration::from_mins(40);
const METRES_A_SECOND: f64 = 25.0;
const TICK: Duration = Duration::from_secs(1);
/// How many of the fleet's OBUs are laid on the desk in a tick, in case there is a job for one.
const AT_THE_DESK: usize = 10;

pub(super) struct Live {
    api: Api,
    desk: Desk,
    road: Road,
    gantries: Vec<Value>,
    classes: Vec<VehicleClass>,
    time_zone: TimeZone,
    /// Each OBU, and when its vehicle is ready for another trip.
    fleet: Vec<(Obu, Timestamp)>,
    /// By time and vehicle, the gantry that it will pass.
    due: BTreeMap<(Timestamp, usize), usize>,
    next_at_the_desk: usize,
    blank_tag: Option<Tag>,
}

impl Live {
    pub(super) fn new(
        api: Api,
        desk: Desk,
        road: Road,
        fleet: Vec<Vehicle>,
        mut sites: Vec<Value>,
        time_zone: TimeZone,
    ) -> Self {
        sites.retain(|it| it["kind"] == "gantry");
        Self {
            classes: fleet.iter().map(|it| it.class).collect(),
            fleet: fleet.into_iter().map(|it| (it.obu, Timestamp::now() + REST)).collect(),
            api,
            desk,
            road,
            gantries: sites,
            time_zone,
            due: BTreeMap::new(),
            next_at_the_desk: 0,
            blank_tag: None,
        }
    }

    pub(super) async fn close(self) -> anyhow::Result<()> {
        self.road.close().await
    }

    /// Never returns, unless the demo's own gateways fail.
    pub(super) async fn run(mut self) -> anyhow::Result<()> {
        let (began, mut desk_served) = (Timestamp::now(), Instant::now());
        let (mut departure, mut has_caught_up) = (began - HISTORY + Duration::from_mins(1), false);
        loop {
            let now = Timestamp::now();
            if let Some(entry) =
                self.due.first_entry().filter(|it| it.key().0 <= departure.min(now))
            {
                let ((time, vehicle), gantry) = entry.remove_entry();
                self.road
                    .pass(
                        &mut self.fleet[vehicle].0,
                        &text(&self.gantries[gantry], "site")?
                            .parse()
                            .map_err(anyhow::Error::msg)?,
                        time,
                    )
                    .await?;
            } else if departure <= now {
                // Whoever is in the console may have taken the VIN, or be in the way otherwise.
                self.depart(departure)
                    .await
                    .unwrap_or_else(|error| tracing::debug!("a trip is left out: {error:#}"));
                let hour = usize::from(self.time_zone.to_datetime(departure).hour().unsigned_abs());
                let rate = if departure < began { TRIPS_BY_HOUR[hour] } else { TRIPS_AN_HOUR };
                let next = departure
                    + SignedDuration::from_secs_f64(
                        rand::random_range(0.5..1.5) * 3600.0 / f64::from(rate),
                    );
                departure = if departure < began { next.min(began) } else { next };
            } else {
                if !std::mem::replace(&mut has_caught_up, true) {
                    self.api.post(&["trips", "close"], &json!({})).await?;
                }
                self.road.set_clock(now);
                sleep(TICK).await;
            }
            if desk_served.elapsed() >= TICK {
                self.serve_desk().await;
                desk_served = Instant::now();
            }
        }
    }

    async fn depart(&mut self, time: Timestamp) -> anyhow::Result<()> {
        let rested = Vec::from_iter((0..self.fleet.len()).filter(|&it| self.fleet[it].1 <= time));
        // A few to choose from, so that no vehicle drives all day.
        if rested.len() < 40 && self.fleet.len() < MOST_VEHICLES {
            let (number, class) = (
                rand::random_range(1000..100_000),
                self.classes[rand::random_range(0..self.classes.len())],
            );
            let vehicle =
                self.desk.issue(number, class, self.desk.register(number, class).await?).await?;
            self.fleet.push((vehicle.obu, time));
            self.plan(self.fleet.len() - 1, time);
        } else if let Some(&vehicle) = { rested.choose(&mut rand::rng()) } {
            self.plan(vehicle, time);
        }
        Ok(())
    }

    /// From any gantry on along the road, without turning back.
    fn plan(&mut self, vehicle: usize, mut time: Timestamp) {
        let mut choices = Vec::from_iter(0..self.gantries.len());
        for _ in 0..rand::random_range(2..=5) {
            let Some(&next) = choices.choose(&mut rand::rng()) else { break };
            let here = &self.gantries[next];
            self.due.insert((time, vehicle), next);
            let follows = |it: &Value| {
                here["to"].is_string() && it["from"] == here["to"] && it["to"] != here["from"]
            };
            choices = (0..self.gantries.len()).filter(|&it| follows(&self.gantries[it])).collect();
            let metres = choices
                .iter()
                .chain([&next])
                .filter_map(|&it| self.gantries[it]["length_m"].as_f64())
                .fold(2000.0, f64::max);
            time += SignedDuration::from_secs_f64(metres / METRES_A_SECOND);
        }
        self.fleet[vehicle].1 = time + REST;
    }

    /// The register says when there is no job for a device, and records any other failure with the job.
    async fn serve_desk(&mut self) {
        let (authority, mut blank) =
            (self.desk.authority.clone(), self.desk.blank(rand::random_range(1 << 20..1 << 24)));
        if desk::write(authority.clone(), None, blank.sam()).await.is_ok() {
            self.fleet.push((blank, Timestamp::now()));
            self.plan(self.fleet.len() - 1, Timestamp::now() + TICK * 3);
        }
        for _ in 0..AT_THE_DESK.min(self.fleet.len()) {
            self.next_at_the_desk = (self.next_at_the_desk + 1) % self.fleet.len();
            desk::write(authority.clone(), None, self.fleet[self.next_at_the_desk].0.sam())
                .await
                .ok();
        }
        if self.blank_tag.is_none() && self.road.tag_reader.is_some() {
            self.blank_tag = blank_tag(&self.api).await.ok();
        }
        if let Some(tag) = &mut self.blank_tag
            && desk::write_tag(authority, tag).await.is_ok()
        {
            self.blank_tag = None;
        }
    }
}
