//! Cards' directories, the beacon's role, and the formats of the ITS services.

use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};
use wayside_dsrc::envelope::Packet;
use wayside_rc004::{
    Application, Wire,
    id::Condition,
    its::{bulletin::Bulletin, probe},
    lpp::Primitive,
    memory::{Permission, Tag},
    onboard::{Area, Card, CardFault, Unit},
    roadside::{Error, Vehicle},
    secure::Role,
};

use crate::bench::{
    ACQUIRER, Air, CONTEXT, NOW, Now, connect, identity, model, raw, registration, secured,
};

struct Scripted<F>(F);

impl<F: FnMut(&[u8]) -> Vec<u8> + Send> Card for Scripted<F> {
    fn activate(&mut self) -> Result<Vec<u8>, CardFault> {
        Ok(vec![0x3B, 0])
    }

    fn exchange(&mut self, apdu: &[u8]) -> Result<Vec<u8>, CardFault> {
        Ok(self.0(apdu))
    }

    fn deactivate(&mut self) -> Result<(), CardFault> {
        Ok(())
    }
}

fn with_card(role: Role, answer: impl FnMut(&[u8]) -> Vec<u8> + Send + 'static) -> Vehicle<Air> {
    let mut vehicle = secured(model(), role);
    vehicle.link.unit.contactless_slot.replace(Some(Box::new(Scripted(answer))));
    vehicle
}

#[test]
fn c6_6_5_1_highest_ranked_application_is_found_through_nested_directories() {
    let mut vehicle = with_card(Role::Roadside, |apdu| {
        let response = match &*hex::encode_upper(apdu) {
            "00A404000E315041592E5359532E444446303100" => "6F05A5038801049000",
            // An unranked application, one of rank 3, and another directory.
            "00B2012400" => "701E61074F05A000000001610A4F05A00000000287010361079D05D0000000019000",
            "00A4040005D00000000100" => "6F05A5038801059000",
            // Of ranks 1 and 2. The first is blocked.
            "00B2012C00" => "7018610A4F05A000000003870101610A4F05A0000000048701829000",
            "00A4040005A00000000300" => "6283",
            select if select.starts_with("00A4") => "9000",
            "00B2010C00" => "70065F24032702289000",
            "00B2011400" => "700A5A08378282246310005F9000",
            _ => "6A83",
        };
        hex::decode(response).unwrap()
    });
    let mut terminal = vehicle.terminal().ok_now();
    let wanted: [fn(&[u8]) -> bool; 3] = [|_| true, |id| id[4] < 3, |id| id[4] == 1];
    assert_eq!(wanted.map(|it| terminal.select_application(it).ok_now()[4]), [4, 2, 1]);
    assert!(matches!(terminal.select_application(|id| id[4] == 3).now(), Err(Error::Card(_))));
    let card = terminal.identify().ok_now();
    assert_eq!(
        (card.number.expose(), card.number.ending(), &*card.expires_on.to_string()),
        ("378282246310005", "0005", "2027-02-28")
    );
}

#[test]
fn beacon_reaches_memory_but_neither_a_card_nor_a_guarded_id() {
    let mut vehicle = with_card(Role::Beacon, |_| vec![0x90, 0]);
    let guarded = Condition { plaintext_id_refusal: true, spf: true, ..Condition::default() };
    vehicle.link.unit.ids.register(&registration(ACQUIRER, guarded)).unwrap();
    assert_eq!(vehicle.read_probe().ok_now(), []);
    assert_eq!(
        [
            vehicle.start_card(Application::ContactlessCard).denial(),
            vehicle.first_id(ACQUIRER).denial(),
            vehicle.list_ids().denial()
        ],
        [16, 32, 11]
    );
    vehicle.first_id(ACQUIRER).denial();
    assert_eq!(vehicle.second_id(&identity(Role::Beacon, ACQUIRER.0), CONTEXT, NOW).denial(), 50);
}

#[test]
fn beacon_reads_only_the_units_own_areas_among_those_of_the_secure_port() {
    let (mut vehicle, permission) =
        (secured(model(), Role::Beacon), Permission { spf: true, ..Permission::default() });
    let [own, other] = [0x40, 0].map(|first| Tag([first, 0, 0, 0, 0, 0, 0, 1]));
    [own, other].into_iter().for_each(|tag| {
        vehicle
            .link
            .unit
            .memory
            .put(tag, Area { permission, size: 1, password: None, data: vec![7] })
    });
    assert_eq!(
        (vehicle.read(own, None).ok_now().0, vehicle.read(other, None).denial()),
        (vec![7], 11)
    );
}

#[test]
fn nothing_unsealed_is_shown_between_a_sealed_amount_and_its_question() {
    let text = "00 01 09 02 00000001 01 41";
    let show_all = |mut vehicle: Vehicle<Air>| {
        let unit = &mut vehicle.link.unit;
        raw(unit, 0x0C09, "10 01 00 00 0A 80 00000000 8000640392");
        raw(unit, 0x0C0A, text);
        unit.receive_broadcast(
            Application::Push.port(),
            &hex::decode(text.replace(' ', "")).unwrap(),
        );
        std::iter::from_fn(|| unit.poll_output()).count()
    };
    assert_eq!(
        [connect(model()), secured(model(), Role::Beacon), secured(model(), Role::Roadside)]
            .map(show_all),
        [3, 3, 0]
    );
}

#[test]
fn g_3_broadcast_that_was_heard_before_the_link_came_up_is_not_run_again() {
    let mut unit = Unit::new(model());
    let mut hear = |then: fn(&mut Unit)| {
        unit.receive_broadcast(
            Application::Push.port(),
            &hex::decode("04010902000000010141").unwrap(),
        );
        let is_run = unit.poll_output().is_some();
        then(&mut unit);
        is_run
    };
    assert_eq!(
        [hear(|it| drop(it.connect())), hear(Unit::disconnect), hear(|_| ())],
        [true, false, true]
    );
}

/// With many octets that are tags or short lengths.
fn octets() -> impl Strategy<Value = Vec<u8>> {
    vec(
        prop_oneof![
            any::<u8>(),
            0..6u8,
            select(vec![0x70, 0x61, 0x4F, 0x9D, 0x88, 0x5A, 0x5F, 0x84, 0xFF])
        ],
        0..300,
    )
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(6), failure_persistence: None, ..Default::default() })]

    #[test]
    fn bulletin_probe_and_primitive_decode_within_the_limit(tag in 0..9u16, payload in octets()) {
        let used = allocation_counter::measure(|| {
            if let Ok(it) = Bulletin::decode(&payload) {
                assert_eq!(Bulletin::decode(&it.encode()), Ok(it));
            }
            probe::decode(&payload).ok();
            Primitive::from_packet(&Packet { tag, payload: payload.clone() }).ok();
        });
        prop_assert!(used.bytes_max <= 4 * payload.len() as u64 + (256 << 10));
    }

    #[test]
    fn card_that_babbles_is_given_up_on_after_a_bounded_number_of_commands(responses in vec(octets(), 1..4)) {
        let mut responses = responses.into_iter().cycle();
        let mut vehicle = with_card(Role::Roadside, move |_| [responses.next().unwrap(), vec![0x90, 0]].concat());
        let mut terminal = vehicle.terminal().ok_now();
        prop_assert!(terminal.select_application(|_| true).now().is_err() && terminal.identify().now().is_err());
        prop_assert!(vehicle.link.heard.len() < 300);
    }
}
