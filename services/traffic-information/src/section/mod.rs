//! Stretches of road, and how long a vehicle's history says that it took over one.

pub(crate) mod rpc;
pub(crate) mod store;

use wayside_rc004::its::{Position, probe::Fix};

/// How near a point a vehicle must come to have passed it.
const REACH_M: f64 = 50.0;
/// Between two fixes that are further apart, the road is not known.
const LONGEST_LEG_M: f64 = 1000.0;
/// In millionths of a degree of latitude, more than a leg and the reach.
const FAR: u32 = 10_000;
const FASTEST_M_PER_S: f64 = 70.0;
const SHORTEST_M: f64 = 4.0 * REACH_M;

#[derive(Clone, Copy)]
struct Section {
    from: Position,
    to: Position,
}

impl Section {
    /// Each time that it was driven: when the vehicle left it in Unix time, and how many seconds it took.
    fn times(self, fixes: &[Fix]) -> Vec<(i64, i64)> {
        let (entries, mut last_exit, mut times) =
            (passings(self.from, fixes), i64::MIN, Vec::new());
        for exit in if entries.is_empty() { Vec::new() } else { passings(self.to, fixes) } {
            let entry = entries.iter().rfind(|&&it| it < exit).filter(|&&it| it > last_exit);
            let is_possible = |seconds: &i64| {
                u32::try_from(*seconds).is_ok_and(|it| {
                    f64::from(it) * FASTEST_M_PER_S >= self.from.distance_m(self.to)
                })
            };
            times.extend(entry.map(|it| exit - it).filter(is_possible).map(|it| (exit, it)));
            last_exit = exit;
        }
        times
    }
}

/// When the vehicle was nearest to `point`, each time that it came by.
#[expect(clippy::cast_possible_truncation, reason = "it is a share of a u32")]
fn passings(point: Position, fixes: &[Fix]) -> Vec<i64> {
    // The distance, the time, and whether the leg began within reach.
    let nearest = |[a, b]: &[Fix; 2]| {
        // This spares nearly every leg the trigonometry.
        (a.position.latitude.abs_diff(point.latitude) < FAR).then_some(())?;
        let ([x, y], [to_x, to_y]) = (point.offset_m(a.position), point.offset_m(b.position));
        let (east, north) = (to_x - x, to_y - y);
        let share = (-(x * east + y * north) / east.hypot(north).powi(2).max(1.0)).clamp(0.0, 1.0);
        let (distance, seconds) =
            ((x + share * east).hypot(y + share * north), f64::from(b.at_s.checked_sub(a.at_s)?));
        let time = i64::from(a.at_s) + (share * seconds).round() as i64;
        (distance <= REACH_M && east.hypot(north) <= LONGEST_LEG_M)
            .then(|| (distance, time, x.hypot(y) <= REACH_M))
    };
    let legs = Vec::from_iter(fixes.array_windows().filter_map(nearest));
    legs.chunk_by(|_, next| next.2)
        .filter_map(|near| near.iter().min_by(|a, b| a.0.total_cmp(&b.0)))
        .map(|it| it.1)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A thousandth of a degree is 111 m.
    fn north(thousandths: i32) -> Position {
        Position { latitude: 35_000_000 + thousandths * 1000, longitude: 139_000_000 }
    }

    fn times(history: &[(u32, i32)]) -> Vec<(i64, i64)> {
        Section { from: north(3), to: north(13) }.times(&Vec::from_iter(
            history.iter().map(|&(at_s, it)| Fix { at_s, position: north(it) }),
        ))
    }

    #[test]
    fn time_is_taken_between_fixes_and_for_each_time_round() {
        let once = [(0, 0), (40, 4), (80, 8), (200, 12), (240, 16)];
        assert_eq!(times(&once), [(210, 180)]);
        let (back, again) =
            ([(300, 12), (340, 8), (380, 4), (400, 0)], [(440, 4), (480, 8), (520, 12), (560, 16)]);
        assert_eq!(times(&[&once[..], &back, &again].concat()), [(210, 180), (530, 100)]);
    }

    #[test]
    fn wrong_way_part_of_the_way_a_gap_or_an_impossible_speed_gives_none() {
        let histories: [&[_]; 5] = [
            &[(0, 16), (40, 12), (80, 8), (120, 4), (160, 0)],
            &[(0, 5), (40, 9), (80, 14)],
            &[(0, 0), (160, 16)],
            &[(0, 0), (2, 4), (4, 8), (6, 12), (8, 16)],
            &[(90, 0), (40, 4), (30, 8), (20, 12), (10, 16)],
        ];
        assert_eq!(histories.map(|it| times(it).len()), [0; 5]);
    }
}
