use std::time::Duration;

use jiff::civil::date;
use wayside_rc004::{
    Amount, AmountCoding, Application, Outcome, Port,
    instruction::Answer,
    onboard::{Model, Output, Unit},
    roadside::{Fee, Transaction},
};

use crate::bench::{NOW, Now, connect, model, raw};

fn fee() -> Fee {
    Fee {
        result: Outcome::CHARGED,
        time: date(2027, 1, 2).at(3, 4, 5, 0),
        amount: Amount::new(700, Amount::YEN, AmountCoding::Offset).unwrap(),
    }
}

#[test]
fn c3_1_5_1_indication_is_shown_and_answered_or_denied() {
    let (mut vehicle, Fee { result, time, amount }) = (connect(model()), fee());
    vehicle.indicate(fee()).ok_now();
    assert_eq!(vehicle.indicate(Fee { result: Outcome(1), ..fee() }).denial(), 16);
    assert_eq!(vehicle.link.shown, [Output::Indication { result, time: Some(time), amount }]);
    assert_eq!(vehicle.link.transactions[0], Transaction::OneWay);

    let unit = &mut vehicle.link.unit;
    assert_eq!(raw(unit, 0x0C09, "20 01 01 00 01 05"), "10ff040110");
    for illegal in [
        "",
        "10",
        "10 01 02 00 00",
        "10 01 80 00 00",
        "10 01 01 01 01 05",
        "10 01 01 00 02 0505",
        "10 ff 01 00",
    ] {
        assert_eq!(raw(unit, 0x0C09, illegal), "10ff1000", "{illegal}");
    }
}

#[test]
fn c3_1_5_2_question_gets_yes_no_or_silence_and_needs_buttons() {
    for (press, after_s, answer) in [
        (Some(Answer::Yes), 9, Answer::Yes),
        (Some(Answer::No), 1, Answer::No),
        (Some(Answer::Yes), 10, Answer::NoInput),
        (None, 0, Answer::NoInput),
    ] {
        let mut vehicle = connect(model());
        vehicle.link.press = press.map(|it| (it, Duration::from_secs(after_s)));
        assert_eq!(vehicle.ask(10).ok_now(), answer);
    }
    assert_eq!(connect(Model { has_buttons: false, ..model() }).ask(10).denial(), 1);
}

#[test]
fn c3_1_5_2_press_counts_only_for_the_open_question_and_what_was_shown_before_it() {
    let mut unit = Unit::new(model());
    unit.press(NOW, Answer::Yes);
    assert_eq!(raw(&mut unit, 0x0C09, "10 01 01 00 01 05"), "");
    assert_eq!(raw(&mut unit, 0x0C09, "10 01 00 00 0a 80 00000000 8000010392"), "10ff1000");
    assert_eq!(raw(&mut unit, 0x0C08, &format!("01 00 01 80 {}", "00".repeat(32))), "ff0100");
    unit.disconnect();
    unit.press(NOW, Answer::Yes);
    assert_eq!(unit.poll_transmit(), None);
}

#[test]
fn c3_6_5_basic_indication_serves_a_unit_that_has_nothing_else() {
    let mut vehicle =
        connect(Model { applications: vec![Application::BasicIndication], ..model() });
    vehicle.indicate(fee()).ok_now();
    let to_two_seconds = Some(date(2027, 1, 2).at(3, 4, 4, 0));
    assert_eq!(
        vehicle.link.shown,
        [Output::Indication {
            result: Outcome::CHARGED,
            time: to_two_seconds,
            amount: fee().amount
        }]
    );
    assert_eq!(vehicle.link.heard[1], (Port(0x0C08), vec![1, 1]));
    assert_eq!(vehicle.indicate(Fee { result: Outcome(1), ..fee() }).denial(), 1);
    assert_eq!(
        raw(&mut vehicle.link.unit, 0x0C08, &format!("01 00 02 {}", "00".repeat(33))),
        "ff040101"
    );
    assert_eq!(raw(&mut vehicle.link.unit, 0x0C08, "01 00 01"), "ff0100");
    assert_eq!(raw(&mut vehicle.link.unit, 0x0C09, "10 01 01 00 01 05"), "");
}
