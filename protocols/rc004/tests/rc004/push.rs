use wayside_rc004::{
    Port, Wire,
    onboard::{Output, Unit},
    push::{ApplicationType, Command, ContentType, SmartPull, Timing},
    roadside::{Carousel, Delivery, Error, Item, Transaction, Vehicle},
    secure::Role,
};

use crate::bench::{Air, Now, connect, model, raw, secured};

const PORT: u16 = 0x0C0A;

fn text(data: impl Into<Vec<u8>>) -> Item {
    Item {
        application_type: ApplicationType::TEXT_DISPLAY,
        content_type: ContentType::TEXT,
        data: data.into(),
    }
}

fn confirmed(timing: Timing) -> Delivery {
    Delivery { push_id: 7, confirm: Some(timing), ..Delivery::default() }
}

fn shown(vehicle: &mut Vehicle<Air>) -> Vec<Item> {
    vehicle.link.attend();
    let item = |output| match output {
        Output::Content(it) => Item {
            application_type: it.application_type,
            content_type: it.content_type,
            data: it.data.0,
        },
        other => panic!("{other:?}"),
    };
    vehicle.link.shown.drain(..).map(item).collect()
}

#[test]
fn c3_4_5_1_client_describes_itself_on_each_port_and_is_sent_nothing_that_it_cannot_take() {
    let mut vehicle = secured(model(), Role::Roadside);
    assert_eq!(vehicle.push_client().ok_now(), model().push);
    assert_eq!(
        vehicle
            .link
            .heard
            .iter()
            .filter(|it| it.0.application().is_some())
            .map(|it| it.0.0)
            .collect::<Vec<_>>(),
        [PORT, 0x0C2A]
    );
    let unfit = [
        Item { content_type: ContentType::PNG, ..text("a") },
        Item { application_type: ApplicationType::SOUND_PLAYER, ..text("a") },
        Item { application_type: "qzs".parse().unwrap(), ..text("a") },
        text(vec![0; 200_001]),
    ];
    assert_eq!(unfit.map(|it| vehicle.push(&it, Delivery::default()).denial()), [5, 4, 5, 8]);
    assert_eq!(vehicle.link.transactions.len(), 2);
}

#[test]
fn c3_4_5_2_1_unconfirmed_push_is_run_and_never_answered() {
    let link = SmartPull { href: "https://example.org/".into(), parameter: "a=1".into() }.encode();
    let pseudo_push = Item {
        application_type: ApplicationType::BROWSER,
        content_type: ContentType::SMART_PULL,
        data: link,
    };
    let of_version_1_3 = Item {
        application_type: ApplicationType::new(0x10),
        content_type: ContentType::new(0x8F),
        data: vec![1],
    };
    let (mut vehicle, items) = (connect(model()), [text(""), pseudo_push, of_version_1_3]);
    items.iter().for_each(|it| vehicle.push(it, Delivery::default()).ok_now());
    assert_eq!(raw(&mut vehicle.link.unit, PORT, "00 07 09 15 00000001 01 61"), "");
    assert_eq!(shown(&mut vehicle), items);
    assert_eq!(vehicle.link.transactions, [Transaction::OneWay; 3]);
}

#[test]
fn c3_4_5_2_2_confirmation_comes_at_the_time_that_was_asked_for() {
    for (first, due) in
        [("10", [true, false, false]), ("14", [false, true, false]), ("18", [false, false, true])]
    {
        let mut unit = Unit::new(model());
        let received =
            raw(&mut unit, PORT, &format!("{first} 07 09 02 00000001 01 61")) == "200700";
        let Some(Output::Content(content)) = unit.poll_output() else { panic!() };
        let transferred = unit.poll_transmit().is_some();
        unit.finish(&content, Ok(()));
        assert_eq!([received, transferred, unit.poll_transmit().is_some()], due);
    }
}

#[test]
fn c3_4_5_2_2_either_end_can_abort() {
    let mut vehicle = connect(model());
    for (command, status) in [
        ("10 07 09 15 00000001 01 61", 5),
        ("10 07 03 02 00000001 01 61", 4),
        ("10 07 09 02 00000002 01 61", 7),
        ("10 07 09", 1),
        ("90 07", 2),
        ("70 07", 2),
    ] {
        assert_eq!(
            raw(&mut Unit::new(model()), PORT, command),
            format!("6007{status:02x}00"),
            "{command}"
        );
    }
    vehicle.link.run = Some(Err(6));
    assert_eq!(vehicle.push(&text("a"), confirmed(Timing::Executed)).denial(), 6);

    vehicle.link.run = None;
    assert_eq!(vehicle.push(&text("b"), confirmed(Timing::Executed)).now(), Err(Error::Silent));
    let Some(Output::Content(content)) = vehicle.link.shown.pop() else { panic!() };
    vehicle.link.unit.finish(&content, Ok(()));
    assert_eq!(vehicle.link.unit.poll_transmit(), None);
}

#[test]
fn c3_4_5_2_3_broadcast_is_run_once_among_the_last_128_ids_of_a_zone() {
    let mut unit = Unit::new(model());
    let hear = |unit: &mut Unit, first: u8, id: u8| {
        unit.receive_broadcast(Port(PORT), &[first, id, 9, 2, 0, 0, 0, 1, 1, 0x61]);
        unit.poll_output().is_some()
    };
    assert!(
        (0..128).all(|id| hear(&mut unit, 4, id)) && (0..128).all(|id| !hear(&mut unit, 4, id))
    );
    assert!(hear(&mut unit, 0, 5) && hear(&mut unit, 0, 5));
    assert_eq!([128, 1, 0].map(|id| hear(&mut unit, 4, id)), [true, false, true]);
    unit.disconnect();
    assert_eq!([4, 0x10, 1].map(|first| hear(&mut unit, first, 5)), [true, false, false]);
    assert_eq!(unit.poll_transmit(), None);
}

#[test]
fn g_2_1_carousel_keeps_a_contents_id_and_does_not_soon_reuse_another() {
    let mut carousel = Carousel::new(250);
    let mut ids = |names: &[&str]| {
        carousel.set(names.iter().map(|&it| text(it)));
        Vec::from_iter(carousel.round().inspect(|it| assert_eq!(it[0], 4)).map(|it| it[1]))
    };
    assert_eq!(
        [ids(&["a", "b"]), ids(&["c", "b"]), ids(&["a", "c"])],
        [[250, 251], [252, 251], [253, 252]]
    );
    assert_eq!(carousel.set((0..200).map(|it| text([it]))), 128);
}

#[test]
fn c3_4_5_3_large_content_goes_in_segments() {
    let large = text(Vec::from_iter((0..=250).cycle().take(100_001)));
    for (delivery, last) in [
        (Delivery::default(), Transaction::OneWay),
        (confirmed(Timing::Executed), Transaction::Request),
    ] {
        let mut vehicle = connect(model());
        vehicle.push(&large, delivery).ok_now();
        assert!(shown(&mut vehicle) == [large.clone()]);
        assert_eq!(
            vehicle.link.transactions,
            [vec![Transaction::Request; 100], vec![last]].concat()
        );
        let last = vehicle.link.heard.iter().rev().find_map(|it| match Command::decode(&it.1) {
            Ok(Command::NextSegment { is_last, segment }) => {
                Some((is_last, segment.segment_no, segment.data.len()))
            }
            _ => None,
        });
        assert_eq!(last, Some((true, 101, 1)));
    }
}

#[test]
fn c3_4_5_3_wrong_segments_abort_the_transfer() {
    let unit_of = |max_contents_size| {
        let mut model = model();
        (model.push.max_push_body_size, model.push.max_contents_size) = (2, max_contents_size);
        Unit::new(model)
    };
    let first = "11 07 09 02 00000003 02 6161";
    for (next, answer) in [
        ("81 07 0002 01 62", "200700"),
        ("81 07 0003 01 62", "60070a00"),
        ("80 07 0002 02 6262", "60070800"),
        ("81 07 0002 00", "60070700"),
        ("60 07 03 00", ""),
    ] {
        let mut unit = unit_of(3);
        assert_eq!(
            [first, next, "81 07 0002 01 62"].map(|it| raw(&mut unit, PORT, it)),
            ["7007", answer, "60070a00"],
            "{next}"
        );
    }
    for (command, size, status) in [
        ("01 07 09 15 00000003 02 6161", 3, 5),
        ("01 07 03 02 00000003 02 6161", 3, 4),
        ("01 07 09 02 00000004 02 6161", 3, 8),
        (first, 2, 11),
    ] {
        assert_eq!(
            raw(&mut unit_of(size), PORT, command),
            format!("6007{status:02x}00"),
            "{command}"
        );
    }
}

#[test]
fn c3_4_5_4_cached_content_is_run_again_with_or_without_confirmation() {
    let (mut vehicle, again) = (connect(model()), confirmed(Timing::Received));
    for (data, cache) in [("old", true), ("new", true), ("passing", false)] {
        vehicle.push(&text(data), Delivery { cache, ..again }).ok_now();
    }
    shown(&mut vehicle);
    vehicle.push_again(ApplicationType::TEXT_DISPLAY, Delivery { confirm: None, ..again }).ok_now();
    vehicle.push_again(ApplicationType::BROWSER, again).ok_now();
    assert_eq!(vehicle.link.heard.last().unwrap().1, [0x50, 7, 0]);
    assert_eq!(
        shown(&mut vehicle),
        [text("new"), Item { application_type: ApplicationType::BROWSER, ..text("new") }]
    );
    assert_eq!(
        vehicle.push_again(ApplicationType::BROWSER, Delivery { push_id: 8, ..again }).denial(),
        9
    );
    assert_eq!(vehicle.push_again(ApplicationType::SOUND_PLAYER, again).denial(), 4);
    vehicle.link.run = Some(Err(6));
    vehicle.push_again(ApplicationType::BROWSER, confirmed(Timing::Transferred)).ok_now();
    assert_eq!(
        vehicle.push_again(ApplicationType::BROWSER, confirmed(Timing::Executed)).denial(),
        6
    );
    assert_eq!(raw(&mut vehicle.link.unit, PORT, "30 08 09"), "");
}
