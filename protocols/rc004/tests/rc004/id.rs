use wayside_rc004::{
    id::{Acquirer, Condition, Mac, MarkedId, ObeId, Registration},
    onboard::Model,
    roadside::Vehicle,
    secure::Role,
};

use crate::bench::{
    ACQUIRER, Air, CONTEXT, ID, NOW, Now, connect, identity, model, raw, registration, secured,
};

const OTHER: Acquirer = Acquirer([2; 8]);

fn holding(mut vehicle: Vehicle<Air>, acquirer: Acquirer, condition: Condition) -> Vehicle<Air> {
    vehicle.link.unit.ids.register(&registration(acquirer, condition)).unwrap();
    vehicle
}

fn maintained() -> Vehicle<Air> {
    secured(model(), Role::Maintainer)
}

fn secret() -> Condition {
    Condition { plaintext_id_refusal: true, mutual_authentication: true, ..Condition::default() }
}

#[test]
fn c3_5_5_1_first_id_is_given_unless_its_condition_forbids() {
    assert_eq!(connect(model()).first_id(ACQUIRER).denial(), 12);
    let mut vehicle =
        holding(holding(connect(model()), ACQUIRER, Condition::default()), OTHER, secret());
    assert_eq!(vehicle.first_id(ACQUIRER).ok_now(), ID);
    assert_eq!([OTHER, Acquirer([3; 8])].map(|it| vehicle.first_id(it).denial()), [32, 2]);
    vehicle.end_ids().ok_now();
    assert_eq!(raw(&mut vehicle.link.unit, 0x0C00, "10 01 06"), "10ff0100");
    assert_eq!(raw(&mut vehicle.link.unit, 0x0C00, "20 01 04"), "10ff040110");
    let asks_the_user = Condition { user_approval: true, ..Condition::default() };
    assert_eq!(holding(connect(model()), ACQUIRER, asks_the_user).first_id(ACQUIRER).denial(), 32);
}

#[test]
fn b_3_2_secure_port_gives_only_an_id_that_allows_it() {
    let vehicle =
        holding(secured(model(), Role::Roadside), ACQUIRER, Condition { spf: true, ..secret() });
    let mut vehicle = holding(vehicle, OTHER, Condition::default());
    assert_eq!((vehicle.first_id(ACQUIRER).ok_now(), vehicle.first_id(OTHER).denial()), (ID, 32));
}

#[test]
fn c3_5_5_2_1_list_names_every_acquirer() {
    assert_eq!(maintained().list_ids().ok_now(), []);
    assert_eq!(
        holding(holding(maintained(), ACQUIRER, secret()), OTHER, secret()).list_ids().ok_now(),
        [OTHER, ACQUIRER]
    );
}

#[test]
fn c3_5_5_2_2_condition_is_changed() {
    let open = Condition { spf: true, ..Condition::default() };
    assert_eq!(maintained().change_id_condition(ACQUIRER, open).denial(), 12);
    let mut vehicle = holding(maintained(), OTHER, secret());
    assert_eq!([ACQUIRER, OTHER].map(|it| vehicle.change_id_condition(it, open).denial()), [2, 11]);
    let mut vehicle = holding(vehicle, ACQUIRER, secret());
    vehicle.change_id_condition(ACQUIRER, open).ok_now();
    assert_eq!(vehicle.first_id(ACQUIRER).ok_now(), ID);
}

#[test]
fn c3_5_5_2_2_1_only_an_unlocked_id_is_deleted() {
    let unlocked = Condition { id_unlock: true, ..secret() };
    assert_eq!(maintained().delete_id(ACQUIRER).denial(), 12);
    let mut vehicle = holding(maintained(), OTHER, unlocked);
    assert_eq!([ACQUIRER, OTHER].map(|it| vehicle.delete_id(it).denial()), [2, 11]);
    let mut vehicle = holding(vehicle, ACQUIRER, secret());
    assert_eq!(vehicle.delete_id(ACQUIRER).denial(), 11);
    vehicle.change_id_condition(ACQUIRER, unlocked).ok_now();
    vehicle.delete_id(ACQUIRER).ok_now();
    assert_eq!(vehicle.list_ids().ok_now(), [OTHER]);
}

#[test]
fn c3_5_5_2_2_2_id_is_registered_with_its_mac_while_there_is_room() {
    let id = MarkedId { mac: Some(Mac::new(b"key", 7, ACQUIRER, ID.obe_id)), ..ID };
    assert_ne!(id.mac, Some(Mac::new(b"key", 7, OTHER, ID.obe_id)));
    let (mut vehicle, locked) = (
        maintained(),
        Registration { acquirer: ACQUIRER, condition: Condition { spf: true, ..secret() }, id },
    );
    for _ in 0..2 {
        vehicle.register_id(locked.clone()).ok_now();
    }
    assert_eq!(vehicle.first_id(ACQUIRER).ok_now(), id);
    let another =
        Registration { id: MarkedId { obe_id: ObeId([9; 8]), mac: None }, ..locked.clone() };
    assert_eq!(
        [another, registration(OTHER, secret())].map(|it| vehicle.register_id(it).denial()),
        [11, 11]
    );
    let mut full = holding(holding(maintained(), OTHER, secret()), Acquirer([3; 8]), secret());
    assert_eq!(full.register_id(locked).denial(), 13);
}

#[test]
fn b_3_2_maintenance_needs_the_secure_port_and_a_maintainer() {
    let unlocked = Condition { id_unlock: true, ..secret() };
    for vehicle in [connect(model()), secured(model(), Role::Roadside)] {
        let mut it = holding(vehicle, ACQUIRER, unlocked);
        let statuses = [
            it.list_ids().denial(),
            it.register_id(registration(ACQUIRER, unlocked)).denial(),
            it.change_id_condition(ACQUIRER, unlocked).denial(),
            it.delete_id(ACQUIRER).denial(),
        ];
        assert_eq!(statuses, [11; 4]);
    }
    assert_eq!(raw(&mut maintained().link.unit, 0x0C00, "10 02 04"), "10ff0b00");
}

#[test]
fn e_1_2_3_second_id_follows_a_handshake_and_is_never_in_the_clear() {
    let (mut vehicle, roadside) =
        (holding(connect(model()), ACQUIRER, secret()), identity(Role::Roadside, ACQUIRER.0));
    assert_eq!(vehicle.second_id(&roadside, CONTEXT, NOW).denial(), 48);
    assert_eq!(vehicle.first_id(ACQUIRER).denial(), 32);
    let identified = vehicle.second_id(&roadside, CONTEXT, NOW).ok_now();
    assert_eq!(
        (identified.id, identified.presence.check(&roadside.root, NOW).unwrap().subject.0),
        (ID, [1; 8])
    );
    assert!(
        vehicle
            .link
            .heard
            .iter()
            .all(|(_, bytes)| bytes.windows(8).all(|it| it != ID.obe_id.0 && it != [1; 8]))
    );

    let second = format!("10 01 02 {ACQUIRER}");
    vehicle.end_ids().ok_now();
    assert_eq!(raw(&mut vehicle.link.unit, 0x0C00, &second), "10ff2000");
    vehicle.first_id(ACQUIRER).denial();
    assert_eq!(raw(&mut vehicle.link.unit, 0x0C00, &second), "10ff2000");
    assert_eq!(raw(&mut vehicle.link.unit, 0x0C00, "10 00 00 02 01 09"), "10ff2100");
    assert_eq!(vehicle.second_id(&identity(Role::Roadside, OTHER.0), CONTEXT, NOW).denial(), 50);
    assert_eq!(raw(&mut vehicle.link.unit, 0x0C00, &second), "10ff2000");
}

#[test]
fn e_2_second_id_is_refused_by_its_condition_or_by_a_unit_without_security() {
    let refusing = Condition { ciphertext_id_refusal: true, ..secret() };
    for (model, condition) in [(model(), refusing), (Model { identity: None, ..model() }, secret())]
    {
        let mut vehicle = holding(connect(model), ACQUIRER, condition);
        vehicle.first_id(ACQUIRER).denial();
        assert_eq!(
            vehicle.second_id(&identity(Role::Roadside, ACQUIRER.0), CONTEXT, NOW).denial(),
            32
        );
    }
}
