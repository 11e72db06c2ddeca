//! Many rows may be about one site: one for each class, and one for each fare.

use std::collections::BTreeMap;

use wayside_runtime::SiteId;

use crate::{HOME, Site, SiteKind};

#[derive(Default)]
pub(super) struct Sites {
    known: BTreeMap<SiteId, Described>,
    order: Vec<SiteId>,
}

struct Described {
    site: Site,
    line: u64,
    by_fare: bool,
}

impl Sites {
    /// A fare's row may describe its way more than its exit, so any other row ranks above it.
    /// An error is the line that this one contradicts.
    pub(super) fn describe(
        &mut self,
        id: SiteId,
        mut site: Site,
        line: u64,
        by_fare: bool,
    ) -> Result<(), u64> {
        let Some(known) = self.known.get_mut(&id) else {
            self.order.push(id.clone());
            self.known.insert(id, Described { site, line, by_fare });
            return Ok(());
        };
        match (&*known.site.operator, &*site.operator) {
            (_, HOME) => site.operator.clone_from(&known.site.operator),
            (HOME, _) => known.site.operator.clone_from(&site.operator),
            (one, other) if one != other => return Err(known.line),
            _ => {}
        }
        let blank =
            Site { kind: SiteKind::Gantry, operator: site.operator.clone(), ..Site::station() };
        if by_fare || site == known.site || (site == blank && !known.by_fare) {
            Ok(())
        } else if known.by_fare || known.site == blank {
            *known = Described { site, line, by_fare };
            Ok(())
        } else {
            Err(known.line)
        }
    }

    /// With their order, in which those come last that are named only as an entry.
    pub(super) fn finish(mut self, entries: Vec<SiteId>) -> (BTreeMap<SiteId, Site>, Vec<SiteId>) {
        let mut sites = BTreeMap::from_iter(self.known.into_iter().map(|(id, it)| (id, it.site)));
        for id in entries {
            sites.entry(id).or_insert_with_key(|id| {
                self.order.push(id.clone());
                Site::station()
            });
        }
        (sites, self.order)
    }
}
