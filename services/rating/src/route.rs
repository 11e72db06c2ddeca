//! Which gantries a vehicle must have passed unseen.

use std::collections::{HashMap, HashSet};

use pathfinding::directed::dijkstra::dijkstra;
use wayside_etc::VehicleClass;
use wayside_runtime::SiteId;

use crate::{Site, SiteKind, Tariff};

#[derive(Debug, Default)]
pub(crate) struct Graph {
    /// The gantries of the sections that begin at each place.
    leaving: HashMap<String, Vec<SiteId>>,
    /// The sites that can be reached only through a section, since none that leads there has a ramp.
    enclosed: HashSet<SiteId>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Position<'a> {
    Past(&'a SiteId),
    OffRoad,
}

impl Tariff {
    fn graph(&self) -> &Graph {
        self.graph.get_or_init(|| {
            let (mut graph, mut arriving) = (Graph::default(), HashMap::<_, Vec<_>>::new());
            for (id, site) in self.sites.iter().filter(|(_, site)| site.is_section()) {
                graph.leaving.entry(site.from.clone()).or_default().push(id.clone());
                arriving.entry(&site.to).or_default().push(site);
            }
            let is_enclosed = |site: &Site| {
                let leading =
                    arriving.get(&site.from).into_iter().flatten().filter(|it| it.leads_to(site));
                leading.map(|it| it.has_ramp).max() == Some(false)
            };
            graph.enclosed.extend(
                self.sites.iter().filter(|(_, site)| is_enclosed(site)).map(|(id, _)| id.clone()),
            );
            graph
        })
    }

    /// The gantry over the other carriageway of the same section.
    pub(crate) fn opposite(&self, site: &Site) -> Option<&SiteId> {
        self.graph().leaving.get(&site.to)?.iter().find(|&id| self.sites[id].faces(site))
    }

    /// The gantries between two sites on the cheapest way, if there is a way. A vehicle that
    /// `may_leave` does so at any ramp and joins again at any other, which costs nothing.
    pub(crate) fn between<'a>(
        &'a self,
        first: &'a SiteId,
        last: &SiteId,
        class: VehicleClass,
        may_leave: bool,
    ) -> Option<Vec<&'a SiteId>> {
        let (graph, goal) =
            (self.graph(), self.sites.get(last).filter(|_| self.sites.contains_key(first))?);
        // Only where there is a ramp can a vehicle turn round.
        let may_follow = |past: &Site, next: &Site| {
            !past.to.is_empty() && past.to == next.from && (past.has_ramp || !past.faces(next))
        };
        // Of equal prices, the fewest gantries.
        let pass = |id: &'a SiteId| {
            (Position::Past(id), (self.list_price(id, None, class).unwrap_or(0) << 16) + 1)
        };
        let successors = |position: &Position<'a>| match *position {
            Position::Past(id) => {
                let past = &self.sites[id];
                let onward = graph.leaving.get(&past.to).into_iter().flatten();
                let leaves = may_leave && (past.has_ramp || past.kind != SiteKind::Gantry);
                let onward = onward.filter(|&next| may_follow(past, &self.sites[next])).map(pass);
                Vec::from_iter(leaves.then_some((Position::OffRoad, 0)).into_iter().chain(onward))
            }
            Position::OffRoad => {
                let joined = self
                    .sites
                    .iter()
                    .filter(|(id, site)| site.is_section() && !graph.enclosed.contains(id));
                joined.map(|(id, _)| pass(id)).collect()
            }
        };
        let is_there = |position: &Position<'_>| match *position {
            Position::Past(id) => may_follow(&self.sites[id], goal),
            Position::OffRoad => !graph.enclosed.contains(last),
        };
        let (way, _) = dijkstra(&Position::Past(first), successors, is_there)?;
        Some(
            way.into_iter()
                .skip(1)
                .filter_map(|it| if let Position::Past(id) = it { Some(id) } else { None })
                .collect(),
        )
    }
}
