//! No input panics a decoder or either end, or makes a decoder allocate beyond its stated limit.

use std::{sync::LazyLock, time::Duration};

use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};
use wayside_rc004::{
    Application, Command, DecodeError, MAX_COMMAND_BYTES, Octets, Port, Wire,
    memory::Tag,
    onboard::Unit,
    push::{ApplicationType, ContentType, Timing},
    roadside::{Delivery, Error, Item, Link, Result, Transaction, Vehicle},
    secure::{Identity, Role},
};

use crate::bench::{ACQUIRER, CONTEXT, NOW, Now, identity, model};

static GOOD: LazyLock<Vec<(Port, Vec<u8>)>> = LazyLock::new(|| {
    let lines = include_str!("../../../../tests/vectors/rc004_commands.jsonl")
        .lines()
        .map(|it| serde_json::from_str::<serde_json::Value>(it).unwrap());
    lines
        .map(|it| {
            (
                it["port"].as_str().unwrap().parse().unwrap(),
                hex::decode(it["hex"].as_str().unwrap()).unwrap(),
            )
        })
        .collect()
});
static ROADSIDE: LazyLock<Identity> = LazyLock::new(|| identity(Role::Roadside, ACQUIRER.0));

/// Random bytes seldom get past the first three, so most inputs are good commands with a few changes.
fn input() -> impl Strategy<Value = (Port, Vec<u8>)> {
    let ports =
        Vec::from_iter(Application::ALL.map(Application::port).into_iter().chain([Port::SECURITY]));
    let damaged = (select(&GOOD[..]), vec((0..24_usize, any::<u8>()), 0..3), 0..200_usize)
        .prop_map(|((port, mut bytes), changes, length)| {
            changes
                .into_iter()
                .for_each(|(at, byte)| bytes.get_mut(at).into_iter().for_each(|it| *it = byte));
            bytes.truncate(if length < 40 { length } else { usize::MAX });
            (port, bytes)
        });
    prop_oneof![4 => damaged, 1 => (select(ports), vec(any::<u8>(), 0..64))]
}

fn decode_within_the_limit(port: Port, bytes: &[u8]) -> std::result::Result<Command, DecodeError> {
    let mut outcome = Err(DecodeError::Truncated);
    let used = allocation_counter::measure(|| outcome = Command::decode(port, bytes));
    assert!(
        used.bytes_max <= 4 * bytes.len() as u64 + (256 << 10),
        "{} for {}",
        used.bytes_max,
        bytes.len()
    );
    outcome
}

struct Babble(Vec<(Port, Vec<u8>)>);

impl Link for Babble {
    async fn send(&mut self, _: Port, _: Transaction, _: Vec<u8>) -> Result<()> {
        Ok(())
    }

    async fn receive(&mut self, _: Duration) -> Result<(Port, Vec<u8>)> {
        self.0.pop().ok_or(Error::Gone)
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Default::default() })]

    #[test]
    fn what_decodes_does_so_within_the_limit_and_survives_encoding((port, bytes) in input()) {
        if let Ok(command) = decode_within_the_limit(port, &bytes) {
            prop_assert_eq!(Command::decode(port, &command.encode()), Ok(command));
        }
    }

    #[test]
    fn unit_answers_anything_with_a_command_or_not_at_all(inputs in vec(input(), 1..6)) {
        let mut unit = Unit::new(model());
        for (port, bytes) in inputs {
            unit.receive_broadcast(port, &bytes);
            unit.receive(NOW, port, &bytes);
            while let Some((port, answer)) = unit.poll_transmit() {
                prop_assert!(Command::decode(port, &answer).is_ok());
            }
        }
    }

    #[test]
    fn roadside_takes_no_babble_for_a_handshake_and_survives_it_elsewhere(inputs in vec(input(), 0..24)) {
        let ports = Vec::from_iter(Application::ALL.map(Application::port).into_iter().chain([Port::SECURITY]));
        let vehicle = || Vehicle::new(Babble(inputs.clone()), ports.clone());
        let item = Item { application_type: ApplicationType::TEXT_DISPLAY, content_type: ContentType::TEXT, data: vec![0; 3000] };
        vehicle().push(&item, Delivery { push_id: 7, confirm: Some(Timing::Received), ..Delivery::default() }).now().ok();
        vehicle().read(Tag([0; 8]), None).now().ok();
        vehicle().ask(1).now().ok();
        prop_assert!(vehicle().secure(&ROADSIDE, CONTEXT, NOW).now().is_err());
        prop_assert!(vehicle().second_id(&ROADSIDE, CONTEXT, NOW).now().is_err());
    }
}

#[test]
fn largest_and_most_boastful_inputs_stay_within_the_limit() {
    let (push, memory) = (Application::Push.port(), Application::Memory.port());
    let most_types = [&[0xF1, 0x84, 0][..], &[2; 1024], &[0x84, 0], &[2; 1024], &[0; 9]].concat();
    assert!(decode_within_the_limit(push, &most_types).is_ok());
    assert_eq!(
        decode_within_the_limit(push, &[&[0xF1, 0x84, 1][..], &[2; 1025]].concat()),
        Err(DecodeError::TooLong)
    );
    assert_eq!(decode_within_the_limit(push, &[0x20, 7, 0xC4]), Err(DecodeError::Truncated));
    let write = |size| {
        [
            vec![0x10, 1, 4, 0],
            Octets([vec![0; 8], Octets(vec![0; size]).encode()].concat()).encode(),
        ]
        .concat()
    };
    assert!(decode_within_the_limit(memory, &write(MAX_COMMAND_BYTES - 100)).is_ok());
    assert_eq!(
        decode_within_the_limit(memory, &write(MAX_COMMAND_BYTES)),
        Err(DecodeError::TooLong)
    );
}

#[test]
fn lengths_have_their_per_form_at_each_boundary() {
    for (length, first, overhead) in [
        (127, 0x7F, 1),
        (128, 0x80, 2),
        (16_383, 0xBF, 2),
        (16_384, 0xC1, 2),
        (65_536, 0xC4, 2),
        (82_048, 0xC4, 4),
    ] {
        let (octets, encoded) = (Octets(vec![1; length]), Octets(vec![1; length]).encode());
        assert_eq!(
            (encoded[0], encoded.len() - length, Octets::decode(&encoded)),
            (first, overhead, Ok(octets))
        );
    }
}
