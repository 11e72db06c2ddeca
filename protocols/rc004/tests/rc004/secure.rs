use std::time::Duration;

use wayside_rc004::{
    Application, Port, Versions,
    memory::Tag,
    onboard::{Model, Unit},
    roadside::Error,
    secure::{Context, Failure, Identity, PrivateKey, Role},
};

use crate::bench::{ACQUIRER, CONTEXT, NOW, Now, connect, identity, model, raw, secured};

/// Of the same scheme, but each wrong in one way.
fn impostors(role: Role, other_role: Role) -> [Identity; 4] {
    let (good, stranger) = (identity(role, ACQUIRER.0), PrivateKey::generate().unwrap());
    let [mut self_made, mut prolonged] = [good.clone(), good.clone()];
    self_made.credential.signature = stranger.sign(&good.credential.terms.to_be_signed()).unwrap();
    prolonged.credential.terms.expires_at_s += 1;
    [self_made, prolonged, identity(other_role, ACQUIRER.0), Identity { key: stranger, ..good }]
}

#[test]
fn b_1_unit_answers_only_a_certified_roadside() {
    for impostor in impostors(Role::Roadside, Role::Unit) {
        let mut vehicle = connect(model());
        assert_eq!(vehicle.secure(&impostor, CONTEXT, NOW).denial(), 32);
        assert!(!vehicle.has(Application::ContactCard));
    }
    let (mut vehicle, roadside) = (connect(model()), identity(Role::Roadside, ACQUIRER.0));
    vehicle.link.now += Duration::from_hours(24);
    assert_eq!(vehicle.secure(&roadside, CONTEXT, NOW).denial(), 32);
    assert_eq!(
        connect(Model { identity: None, ..model() }).secure(&roadside, CONTEXT, NOW).now(),
        Err(Error::NotSecure)
    );
    assert_eq!(raw(&mut Unit::new(model()), 0x0C3F, "10 00 02 00"), "10ff3000");
}

#[test]
fn b_1_roadside_accepts_only_a_certified_unit_and_can_prove_that_it_met_it() {
    let roadside = identity(Role::Roadside, ACQUIRER.0);
    let failures = impostors(Role::Unit, Role::Roadside).map(|it| {
        connect(Model { identity: Some(it), ..model() }).secure(&roadside, CONTEXT, NOW).now().err()
    });
    assert_eq!(
        failures,
        [Failure::NotCertified, Failure::NotCertified, Failure::NotCertified, Failure::Forged]
            .map(|it| Some(it.into()))
    );

    let mut presence = connect(model()).secure(&roadside, CONTEXT, NOW).ok_now();
    assert_eq!(presence.check(&roadside.root, NOW).map(|it| it.subject.0), Ok([1; 8]));
    assert_eq!(
        presence.check(&roadside.root, NOW + Duration::from_hours(24)),
        Err(Failure::Expired)
    );
    presence.hello.context = Context([8; 32]);
    assert_eq!(presence.check(&roadside.root, NOW), Err(Failure::Forged));
}

#[test]
fn b_1_sealed_command_cannot_be_read_altered_moved_or_replayed() {
    let (mut vehicle, tag) = (secured(model(), Role::Roadside), Tag(*b"a secret"));
    vehicle.describe_memory(&[tag]).ok_now();
    let heard = std::mem::take(&mut vehicle.link.heard);
    assert!(heard.iter().all(|(_, bytes)| bytes.windows(8).all(|it| it != tag.0)));
    let sealed = hex::encode(&heard.iter().find(|it| it.0 == Port(0x0C38)).unwrap().1);
    for (port, command) in [
        (0x0C38, sealed.clone()),
        (0x0C38, format!("00000009{}", &sealed[8..])),
        (0x0C29, sealed),
        (0x0C38, "10 01 00 00 01 00".into()),
    ] {
        assert_eq!(raw(&mut vehicle.link.unit, port, &command), "");
    }
    vehicle.describe_memory(&[tag]).ok_now();

    // A whole recorded handshake meets another ephemeral key.
    let recorded = Vec::from_iter(
        heard.iter().filter(|it| it.0 == Port::SECURITY).map(|it| hex::encode(&it.1)),
    );
    raw(&mut vehicle.link.unit, 0x0C3F, &recorded[0]);
    assert_eq!(raw(&mut vehicle.link.unit, 0x0C3F, &recorded[2]), "10ff2000");
    assert_eq!(vehicle.describe_memory(&[tag]).now(), Err(Error::Silent));
}

#[test]
fn f_6_2_newest_version_is_chosen_for_which_every_port_is_open() {
    let mut versions = Versions::of(&[Application::Instruction, Application::ContactCard]);
    let mut second = versions.0[0].clone();
    second.insert(Application::Instruction, Port(0x0C0B));
    versions.0.push(second);
    let mut ports = Unit::new(model()).connect();
    assert_eq!(versions.choose(&ports), versions.0.first());
    ports.push(Port(0x0C0B));
    assert_eq!(versions.choose(&ports), versions.0.last());
    assert_eq!(versions.choose(&Unit::new(Model { identity: None, ..model() }).connect()), None);
}
