//! What the simulated ITS unit shows when, and what it keeps of a trip.
#![cfg(test)]

use jiff::{Timestamp, ToSpan};
use wayside_rc004::{
    Short,
    its::{
        Position,
        bulletin::{Bulletin, Place, Priority},
        probe,
    },
};
use wayside_simulator::its::{Guidance, ItsUnit, Message, Navigator, model};

const NOW: Timestamp = Timestamp::constant(1_800_000_000, 0);

/// A thousandth of a degree is 111 m.
fn north(thousandths: i32) -> Position {
    Position { latitude: 35_000_000 + thousandths * 1000, longitude: 139_000_000 }
}

/// Good for a minute.
fn bulletin(id: u32, priority: Priority) -> Bulletin {
    Bulletin {
        id,
        priority,
        service_type: 200,
        expires_at_s: NOW.as_second() + 60,
        places: Short::of([]),
        parts: Short::of([]),
    }
}

fn shown(navigator: &mut Navigator, now: Timestamp) -> String {
    let name = |it| match it {
        Message::Bulletin(it) => it.id.to_string(),
        other => format!("{other:?}"),
    };
    Vec::from_iter(std::iter::from_fn(|| navigator.finish(now)).map(name)).join(" ")
}

#[test]
fn c6_4_2_5_higher_priority_interrupts_and_the_rest_follows_in_order() {
    let mut navigator = Navigator::default();
    navigator.show(Message::Guidance(Guidance::Other));
    navigator.receive(NOW, bulletin(1, Priority::General), true);
    assert_eq!(navigator.screen(), Some(&Message::Guidance(Guidance::Other)));
    navigator.show(Message::Guidance(Guidance::Reroute));
    navigator.receive(NOW, bulletin(2, Priority::Caution), true);
    assert_eq!(navigator.screen(), Some(&Message::Guidance(Guidance::Reroute)));
    for (id, priority) in [
        (3, Priority::Safety),
        (4, Priority::Emergency),
        (5, Priority::Safety),
        (3, Priority::Safety),
    ] {
        navigator.receive(NOW, bulletin(id, priority), true);
    }
    assert_eq!(shown(&mut navigator, NOW), "4 3 5 Guidance(Reroute) 2 Guidance(Other) 1");
}

#[test]
fn c6_4_3_1_only_general_information_is_muted_and_nothing_is_shown_after_its_end() {
    let mut navigator = Navigator::default();
    navigator.muted.insert(200);
    for (id, priority) in [(1, Priority::General), (2, Priority::Caution), (3, Priority::Caution)] {
        navigator.receive(NOW, bulletin(id, priority), true);
    }
    navigator.receive(NOW + 1.minute(), bulletin(4, Priority::Emergency), true);
    assert_eq!(shown(&mut navigator, NOW + 1.minute()), "2");
}

#[test]
fn c6_4_3_1_retained_bulletin_is_shown_once_at_its_place_and_heading() {
    let mut its = ItsUnit::new(model(None));
    for (id, priority, at) in
        [(1, Priority::Caution, 10), (2, Priority::General, 20), (3, Priority::Safety, 20)]
    {
        let places = Short::of([Place { position: north(at), radius_m: 200, heading: 350 }]);
        its.navigator.receive(NOW, Bulletin { places, ..bulletin(id, priority) }, true);
    }
    let mut at = |seconds: i64, position, heading| {
        its.drive_to(NOW + seconds.seconds(), north(position), heading);
        shown(&mut its.navigator, NOW)
    };
    assert_eq!(
        [at(0, 8, 0), at(1, 9, 36), at(2, 9, 35), at(3, 10, 0), at(60, 20, 0)],
        ["3", "", "1", "", ""]
    );
}

#[test]
fn c6_4_3_2_history_needs_consent_hides_the_start_and_goes_with_the_power() {
    let mut its = ItsUnit::new(model(None));
    let history = |its: &ItsUnit| {
        Vec::from_iter(
            probe::tags()
                .filter_map(|it| probe::decode(&its.unit.memory.get(it)?.data).ok())
                .flatten(),
        )
    };
    let drive = |its: &mut ItsUnit, steps| {
        (0..steps).for_each(|it| its.drive_to(NOW + i64::from(it).seconds(), north(it), 0))
    };
    drive(&mut its, 50);
    assert_eq!(history(&its), []);
    its.share_probe_data(true);
    drive(&mut its, 50);
    assert!((500.0..1120.0).contains(&history(&its)[0].position.distance_m(north(0))));
    its.power_off();
    assert_eq!(history(&its), []);
    drive(&mut its, 500);
    assert!(
        history(&its).len() == probe::MOST_FIXES && history(&its).is_sorted_by_key(|it| it.at_s)
    );
}

#[test]
fn forged_id_hides_no_sealed_bulletin_and_a_flood_of_general_ones_evicts_no_caution() {
    let mut its = ItsUnit::new(model(None));
    [false, true, true, false]
        .into_iter()
        .for_each(|is_sealed| its.navigator.receive(NOW, bulletin(1, Priority::Safety), is_sealed));
    assert_eq!(shown(&mut its.navigator, NOW), "1 1");
    for id in 2..300 {
        let (priority, at) = if id == 2 { (Priority::Caution, 0) } else { (Priority::General, 50) };
        let places =
            Short::of([Place { position: north(at), radius_m: 200, heading: Place::ANY_HEADING }]);
        its.navigator.receive(NOW, Bulletin { places, ..bulletin(id, priority) }, true);
    }
    its.drive_to(NOW, north(0), 0);
    assert_eq!(shown(&mut its.navigator, NOW), "2");
}
