use wayside_rc004::{
    Application::{ContactCard, ContactlessCard},
    onboard::{Card, CardFault},
    roadside::{Error, Vehicle},
    secure::Role,
};

use crate::bench::{Air, Now, connect, model, raw, secured};

/// It gives each command back, and has these faults on activation, exchange and deactivation.
struct Echo([Option<CardFault>; 3]);

impl Card for Echo {
    fn activate(&mut self) -> Result<Vec<u8>, CardFault> {
        self.0[0].map_or(Ok(vec![0x3B, 0]), Err)
    }

    fn exchange(&mut self, apdu: &[u8]) -> Result<Vec<u8>, CardFault> {
        self.0[1].take().map_or(Ok([apdu, &[0x90, 0]].concat()), Err)
    }

    fn deactivate(&mut self) -> Result<(), CardFault> {
        self.0[2].map_or(Ok(()), Err)
    }
}

fn with_card(faults: [Option<CardFault>; 3]) -> Vehicle<Air> {
    let mut vehicle = secured(model(), Role::Roadside);
    vehicle.link.unit.contact_slot.replace(Some(Box::new(Echo(faults))));
    vehicle
}

#[test]
fn c3_3_5_1_start_gives_the_answer_to_reset_or_what_is_wrong_with_the_card() {
    let mut vehicle = with_card([None; 3]);
    assert_eq!(*vehicle.start_card(ContactCard).ok_now(), [0x3B, 0]);
    assert_eq!(vehicle.start_card(ContactlessCard).denial(), 5);
    vehicle.link.unit.contactless_slot.replace(Some(Box::new(Echo([None; 3]))));
    vehicle.start_card(ContactlessCard).ok_now();
    assert_eq!(vehicle.link.heard.last().unwrap().0.0, 0x0C31);
    for (fault, status) in
        [(CardFault::WronglyInserted, 2), (CardFault::NoResponse, 3), (CardFault::WrongCard, 6)]
    {
        assert_eq!(with_card([Some(fault), None, None]).start_card(ContactCard).denial(), status);
    }
}

#[test]
fn c3_3_5_2_exchange_needs_an_active_card_and_a_failure_deactivates_it() {
    let mut vehicle = with_card([None, Some(CardFault::NoResponse), None]);
    let exchange =
        |vehicle: &mut Vehicle<Air>| vehicle.exchange_with_card(ContactCard, b"apdu").denial();
    assert_eq!(exchange(&mut vehicle), 16);
    vehicle.start_card(ContactCard).ok_now();
    assert_eq!([exchange(&mut vehicle), exchange(&mut vehicle)], [3, 16]);
    vehicle.start_card(ContactCard).ok_now();
    assert_eq!(*vehicle.exchange_with_card(ContactCard, b"apdu").ok_now(), *b"apdu\x90\0");

    let card = vehicle.link.unit.contact_slot.replace(None);
    assert_eq!(exchange(&mut vehicle), 5);
    vehicle.link.unit.contact_slot.replace(card);
    assert_eq!(exchange(&mut vehicle), 16);
}

#[test]
fn c3_3_5_3_end_deactivates_the_card_or_says_that_it_cannot() {
    let (mut good, mut stuck) =
        (with_card([None; 3]), with_card([None, None, Some(CardFault::NoResponse)]));
    for vehicle in [&mut good, &mut stuck] {
        vehicle.start_card(ContactCard).ok_now();
    }
    good.end_card(ContactCard).ok_now();
    assert_eq!(
        [
            good.exchange_with_card(ContactCard, b"apdu").denial(),
            stuck.end_card(ContactCard).denial()
        ],
        [16, 3]
    );
}

#[test]
fn c3_3_5_4_accreditation_is_told_without_a_card() {
    let mut vehicle = secured(model(), Role::Roadside);
    assert_eq!(
        [ContactCard, ContactlessCard].map(|it| vehicle.card_accreditation(it).ok_now().emv),
        [true, false]
    );
}

#[test]
fn b_3_2_card_is_refused_on_the_normal_ports_even_in_a_session() {
    assert_eq!(connect(model()).start_card(ContactCard).now(), Err(Error::NoPort(ContactCard)));
    let mut vehicle = with_card([None; 3]);
    for port in [0x0C10, 0x0C11] {
        assert_eq!(raw(&mut vehicle.link.unit, port, "10 01 03 00 00"), "10ff1000");
        assert_eq!(raw(&mut vehicle.link.unit, port, "00 01 03 00 00"), "10ff040110");
    }
}
