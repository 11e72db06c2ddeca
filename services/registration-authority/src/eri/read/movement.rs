//! What two reads of one vehicle show together. Either may arrive first.

use std::{collections::HashMap, time::Duration};

use jiff::{SignedDuration, Timestamp};
use wayside_eri::Count;
use wayside_proto::registration_authority::v1::AlertKind;

use super::Moment;
use crate::eri::site::{Section, Site};

/// Reads nearer than this may be of two antennas that hear the same stretch of road.
const SAME_PLACE_M: f64 = 1000.0;
/// A read is dated when its answer is whole, which retries can delay.
const DATING_ERROR: SignedDuration = SignedDuration::from_secs(1);

/// A read that was not refused.
#[derive(Clone, Debug)]
pub(super) struct Sighting {
    pub(super) id: i64,
    pub(super) site: String,
    pub(super) time: Moment,
    pub(super) authenticated: bool,
    pub(super) ert_number: String,
    pub(super) challenge: Count,
    pub(super) sequence: Option<Count>,
}

impl Sighting {
    /// What is not signed cannot make a replay of what is.
    pub(super) fn repeats(&self, other: &Self) -> bool {
        (self.challenge, self.sequence, &self.ert_number)
            == (other.challenge, other.sequence, &other.ert_number)
            && (other.authenticated || !self.authenticated)
    }

    fn is_surely_after(&self, other: &Self) -> bool {
        self.time.since(other.time).0 > DATING_ERROR
    }

    fn contradicts_sequence_of(&self, other: &Self) -> bool {
        let Some((ours, theirs)) =
            self.sequence.zip(other.sequence).filter(|_| self.ert_number == other.ert_number)
        else {
            return false;
        };
        ours == theirs
            || (self.is_surely_after(other) && !ours.follows(theirs))
            || (other.is_surely_after(self) && !theirs.follows(ours))
    }
}

pub(super) struct Network {
    pub(super) sites: HashMap<String, Site>,
    pub(super) sections: Vec<Section>,
    pub(super) impossible_speed_kmh: u16,
}

impl Network {
    /// Each finding, with the other read that it rests on. `mark` is a sequence number that the
    /// tag had used by a time, which outlasts reads that are discarded.
    pub(super) fn compare<'a>(
        &self,
        new: &Sighting,
        others: &'a [Sighting],
        mark: Option<(Count, Timestamp)>,
    ) -> Vec<(AlertKind, String, Option<&'a Sighting>)> {
        let mut nearest_first = Vec::from_iter(others);
        nearest_first.sort_by_key(|it| it.time.read_at.duration_since(new.time.read_at).abs());
        // Otherwise anyone with a radio could have a vehicle taken for a clone.
        let proven =
            || nearest_first.iter().copied().filter(|it| it.authenticated && new.authenticated);

        let is_stale = |(last, used_by): (Count, _)| {
            new.time.corrected() > used_by && new.sequence.is_some_and(|it| !it.follows(last))
        };
        let clone = proven().find(|it| new.contradicts_sequence_of(it));
        let is_cloned = clone.is_some() || (new.authenticated && mark.is_some_and(is_stale));
        let mut findings = Vec::from_iter(is_cloned.then(|| {
            (AlertKind::ClonedSequence, "its sequence number repeats or goes back".into(), clone)
        }));

        findings.extend(proven().find_map(|other| {
            let distance_m = self.sites.get(&new.site)?.distance_m(self.sites.get(&other.site)?)?;
            let longest =
                new.time.since(other.time).1.max(other.time.since(new.time).1) + DATING_ERROR;
            let is_impossible = distance_m > SAME_PLACE_M
                && kmh(distance_m, longest) > self.impossible_speed_kmh.into();
            let detail = || {
                format!(
                    "{:.1} km from {} within {} s",
                    distance_m / 1000.0,
                    other.site,
                    longest.as_secs() + 1
                )
            };
            is_impossible.then(|| (AlertKind::ImpossibleTravel, detail(), Some(other)))
        }));

        for section in &self.sections {
            // The nearest read at the other end. One further off is of another trip. What is
            // not signed comes last, or anyone could hide a proven pair behind it.
            let time_taken = |entry: &Sighting, exit: &Sighting| {
                let is_its_way = entry.site == section.entry_site && exit.site == section.exit_site;
                (is_its_way && exit.is_surely_after(entry))
                    .then(|| exit.time.since(entry.time).1 + DATING_ERROR)
            };
            let pair = proven().chain(nearest_first.iter().copied()).find_map(|other| {
                Some((other, time_taken(new, other).or(time_taken(other, new))?))
            });
            if let Some((other, longest)) =
                pair.filter(|(_, longest)| longest.unsigned_abs() < section.least_time())
            {
                let (speed, Section { name, limit_kmh, .. }) =
                    (kmh(section.length_m.into(), longest), section);
                findings.push((
                    AlertKind::Speeding,
                    format!(
                        "at least {:.1} km/h over {name}, where the limit is {limit_kmh}",
                        (speed * 10.0).floor() / 10.0
                    ),
                    Some(other),
                ));
            }
        }
        findings
    }

    /// For how long a read at `site` that shows nothing wrong must be kept, beside the grace.
    /// `None` where nothing is enforced, and reads are what the site is for.
    pub(super) fn keeping_time(&self, site: &str) -> Option<Duration> {
        let sections =
            self.sections.iter().filter(|it| it.entry_site == site || it.exit_site == site);
        let is_restricted = self.sites.get(site).is_some_and(|it| !it.permitted_classes.is_empty());
        sections.map(Section::least_time).max().or(is_restricted.then_some(Duration::ZERO))
    }
}

fn kmh(distance_m: f64, time: SignedDuration) -> f64 {
    3.6 * distance_m / time.as_secs_f64()
}

#[cfg(test)]
mod tests {
    use AlertKind::*;

    use super::*;

    /// From A to B is a section of 2 km at 100 km/h, so 72 s. FAR is 111 km north of both.
    fn network() -> Network {
        let site = |name: &str, latitude| {
            (
                name.into(),
                Site { latitude: Some(latitude), longitude: Some(10.0), ..Site::default() },
            )
        };
        let section = Section {
            name: "tunnel".into(),
            entry_site: "A".into(),
            exit_site: "B".into(),
            length_m: 2000,
            limit_kmh: 100,
        };
        Network {
            sites: [site("A", 60.0), site("B", 60.0), site("FAR", 61.0)].into(),
            sections: vec![section],
            impossible_speed_kmh: 300,
        }
    }

    fn seen(site: &str, second: i64, sequence: u32) -> Sighting {
        Sighting {
            id: second,
            site: site.into(),
            time: Moment { read_at: Timestamp::from_second(second).unwrap(), clock_offset_ms: 0 },
            authenticated: true,
            ert_number: "1".into(),
            challenge: Count::random(),
            sequence: Count::new(sequence),
        }
    }

    /// The same, whichever comes first.
    fn findings(a: Sighting, b: Sighting) -> Vec<AlertKind> {
        let kinds = |new, old: &Sighting| {
            Vec::from_iter(
                network().compare(new, std::slice::from_ref(old), None).iter().map(|it| it.0),
            )
        };
        assert_eq!(kinds(&a, &b), kinds(&b, &a));
        kinds(&a, &b)
    }

    #[test]
    fn speeding_is_an_average_above_the_limit_in_the_sections_direction() {
        assert_eq!(findings(seen("A", 0, 1), seen("B", 70, 2)), [Speeding]);
        assert_eq!(findings(seen("A", 0, 1), seen("B", 71, 2)), []);
        assert_eq!(findings(seen("B", 0, 1), seen("A", 30, 2)), []);
        let entry = [seen("A", 0, 1), Sighting { authenticated: false, ..seen("A", 30, 1) }];
        assert_eq!(
            network().compare(&seen("B", 69, 2), &entry, None)[0].1,
            "at least 102.8 km/h over tunnel, where the limit is 100"
        );
    }

    #[test]
    fn wrong_clock_counts_in_the_drivers_favour() {
        let off = |mut it: Sighting, clock_offset_ms| {
            it.time.clock_offset_ms = clock_offset_ms;
            it
        };
        assert_eq!(findings(off(seen("A", 0, 1), -2000), seen("B", 70, 2)), []);
        assert_eq!(findings(off(seen("A", 0, 2), 3_600_000), seen("FAR", 60, 1)), []);
        assert_eq!(findings(off(seen("A", 0, 2), i64::MIN), off(seen("B", 60, 1), i64::MAX)), []);
    }

    #[test]
    fn clone_shows_by_its_sequence_or_its_travel_but_only_between_authenticated_reads() {
        for (a, b, expected) in [
            (seen("A", 0, 5), seen("A", 900, 5), vec![ClonedSequence]),
            (seen("A", 0, 5), seen("A", 900, 4), vec![ClonedSequence]),
            (seen("A", 0, u32::MAX), seen("A", 900, 1), vec![]),
            (seen("A", 0, 1), seen("FAR", 1300, 2), vec![ImpossibleTravel]),
            (seen("A", 0, 1), seen("FAR", 1340, 2), vec![]),
            (seen("A", 0, 5), Sighting { authenticated: false, ..seen("FAR", 9, 5) }, vec![]),
        ] {
            assert_eq!(findings(a, b), expected);
        }
        let mark = Count::new(7).zip(Timestamp::from_second(3600).ok());
        let found = [(3000, 6), (4000, 6), (4000, 8)]
            .map(|(second, number)| network().compare(&seen("A", second, number), &[], mark).len());
        assert_eq!(found, [0, 1, 0]);
    }
}
