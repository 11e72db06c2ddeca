//! A gantry sometimes hears a vehicle on the other carriageway.

use super::{Read, Stage, Treatment, Trip};
use crate::{Site, Tariff, Tariffs};

pub(super) fn settle(trip: &mut Trip, tariffs: &Tariffs) {
    let mut kept = Vec::from_iter(
        (0..trip.reads.len()).filter(|&index| trip.reads[index].treatment == Treatment::Counted),
    );
    let mut position = 0;
    while position + 1 < kept.len() {
        let near = |offset| Some(&trip.reads[*kept.get(position.checked_add_signed(offset)?)?]);
        let [first, second] = [position, position + 1].map(|at| &trip.reads[kept[at]]);
        // In slow traffic, the first is read again and again.
        let repeats = trip.reads[kept[position]..kept[position + 1]].iter();
        let heard_until =
            repeats.rev().find(|it| it.site == first.site).unwrap_or(first).passage.at;
        let tariff = &tariffs.at(first.passage.at).tariff;
        let is_one_moment =
            second.passage.at.duration_since(heard_until) <= tariff.rules.trips.carriageway_window;
        match stray(tariff, near(-1), [first, second], near(2)).filter(|_| is_one_moment) {
            Some(which) => {
                trip.reads[kept.remove(position + which)].treatment = Treatment::OtherCarriageway
            }
            None => position += 1,
        }
    }
    for (position, &index) in kept.iter().enumerate() {
        let tariff = &tariffs.at(trip.reads[index].passage.at).tariff;
        let [before, heard, after] = [-1, 0, 1].map(|offset| {
            tariff.sites.get(&trip.reads[*kept.get(position.checked_add_signed(offset)?)?].site)
        });
        if let Some(heard) = heard
            && let Some(own) = tariff.opposite(heard)
            && trip.reads[index].passage.stage == Stage::Gantry
            && was_on(&tariff.sites[own], heard, before, after)
        {
            let read = &mut trip.reads[index];
            (read.site, read.treatment) = (own.clone(), Treatment::Moved);
        }
    }
}

/// Whether a vehicle that only `heard` has read was on `own`, which faces it: both its
/// neighbours join that, or one does without a ramp and neither joins the other.
fn was_on(own: &Site, heard: &Site, before: Option<&Site>, after: Option<&Site>) -> bool {
    let had_no_choice =
        fit(before.filter(|it| !it.has_ramp), own, after.filter(|_| !own.has_ramp)) > 0;
    fit(before, own, after) == 2 || (had_no_choice && fit(before, heard, after) == 0)
}

/// Which of two reads is of the other carriageway, if one is: that which fits its neighbours
/// less, or else the dearer, or else that which is of another direction than they, or else the later.
fn stray(
    tariff: &Tariff,
    before: Option<&Read>,
    pair: [&Read; 2],
    after: Option<&Read>,
) -> Option<usize> {
    let site = |read: &Read| tariff.sites.get(&read.site);
    let sites = [site(pair[0])?, site(pair[1])?];
    let are_gantries = pair.iter().all(|it| it.passage.stage == Stage::Gantry);
    (are_gantries && sites[0].may_hear(sites[1])).then(|| {
        let [first, second] = [0, 1].map(|index| {
            let neighbours = [before, after].map(|it| it.and_then(site));
            let in_line = neighbours.iter().flatten().filter(|it| {
                (&it.road, &it.direction) == (&sites[index].road, &sites[index].direction)
            });
            let price =
                tariff.list_price(&pair[index].site, None, pair[index].passage.class).unwrap_or(0);
            (fit(neighbours[0], sites[index], neighbours[1]), -price, in_line.count())
        });
        usize::from(first >= second)
    })
}

/// How many of its neighbours a site joins.
fn fit(before: Option<&Site>, site: &Site, after: Option<&Site>) -> usize {
    usize::from(before.is_some_and(|it| it.leads_to(site)))
        + usize::from(after.is_some_and(|it| site.leads_to(it)))
}
