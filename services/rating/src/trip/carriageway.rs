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
        match stray(&tariffs.at(first.passage.at).tariff, near(-1), [first, second], near(2)) {
            Some(which) => {
                trip.reads[kept.remove(position + which)].treatment = Treatment::OtherCarriageway
            }
            None => position += 1,
        }
    }
    // With its own gantry silent, it would have had to turn round twice, and pass that one twice unseen.
    for around in kept.windows(3) {
        let tariff = &tariffs.at(trip.reads[around[1]].passage.at).tariff;
        if let [Some(before), Some(heard), Some(after)] =
            [0, 1, 2].map(|at| tariff.sites.get(&trip.reads[around[at]].site))
            && let Some(own) = tariff.opposite(heard)
            && trip.reads[around[1]].passage.stage == Stage::Gantry
            && fit(Some(before), &tariff.sites[own], Some(after)) == 2
        {
            let read = &mut trip.reads[around[1]];
            (read.site, read.treatment) = (own.clone(), Treatment::Moved);
        }
    }
}

/// Which of two reads is of the other carriageway, if one is: that which fits its neighbours
/// less, or else the dearer, or else the later.
fn stray(
    tariff: &Tariff,
    before: Option<&Read>,
    pair: [&Read; 2],
    after: Option<&Read>,
) -> Option<usize> {
    let site = |read: &Read| tariff.sites.get(&read.site);
    let sites = [site(pair[0])?, site(pair[1])?];
    let is_one_moment = pair[1].passage.at.duration_since(pair[0].passage.at)
        <= tariff.rules.trips.carriageway_window;
    let are_gantries = pair.iter().all(|it| it.passage.stage == Stage::Gantry);
    (is_one_moment && are_gantries && sites[0].faces(sites[1])).then(|| {
        let [first, second] = [0, 1].map(|index| {
            let neighbours = [before, after].map(|it| it.and_then(site));
            let in_line = neighbours.iter().flatten().filter(|it| {
                (&it.road, &it.direction) == (&sites[index].road, &sites[index].direction)
            });
            let price =
                tariff.list_price(&pair[index].site, None, pair[index].passage.class).unwrap_or(0);
            (fit(neighbours[0], sites[index], neighbours[1]), in_line.count(), -price)
        });
        usize::from(first >= second)
    })
}

/// How many of its neighbours a site joins.
fn fit(before: Option<&Site>, site: &Site, after: Option<&Site>) -> usize {
    usize::from(before.is_some_and(|it| it.leads_to(site)))
        + usize::from(after.is_some_and(|it| site.leads_to(it)))
}
