use wayside_eri::{ErrorCode, Ert, Response, link::dsrc::Unit, transaction::Code};

use super::*;
use crate::{driver::road, state::RoadsideState};

/// Answers with three frames' worth, and counts how often it is asked.
#[derive(Default)]
struct Talkative(Vec<Vec<u8>>);

fn answer() -> Vec<u8> {
    Response::Result { code: Code(1), result: vec![7; 300].into() }.to_per()
}

impl Ert for Talkative {
    fn transact(&mut self, request: &[u8]) -> Option<Vec<u8>> {
        self.0.push(request.to_vec());
        Some(answer())
    }
}

/// One pass, in which the unit's frames of those numbers are lost. Returns what was stored or said.
fn pass(tag: &mut impl Ert, lost: impl Fn(usize) -> bool) -> Vec<Output> {
    let (state, tuning) = (RoadsideState::default(), Tuning::default());
    let mut driver = TagDriver::new(&"A1:full=radio:1".parse().unwrap(), &tuning);
    let (mut now, mut unit) = (road::now(&state), Unit::new(Profile::USUAL));
    let (mut sent, mut outcomes) = (0.., Vec::new());
    driver.pulse(now).unwrap();
    loop {
        while let Some(output) = driver.poll() {
            let Output::Send(packet) = output else {
                outcomes.push(output);
                continue;
            };
            let Some(Message::Air(frame) | Message::Beacon(frame)) = Message::from_packet(packet)
            else {
                panic!()
            };
            for frame in unit.receive(Fragment::decode(&frame).unwrap(), tag) {
                // What is heard is heard twice.
                for _ in 0..2 * usize::from(!lost(sent.next().unwrap())) {
                    driver.receive(now, Message::Air(frame.clone()).into()).unwrap();
                }
            }
        }
        let Some(deadline) = driver.deadline() else { return outcomes };
        now.instant = deadline;
        driver.expire(now);
    }
}

#[test]
fn tag_is_asked_once_and_stored_once_whichever_fragments_are_lost() {
    for lost in [&[][..], &[1], &[2], &[3], &[1, 2, 3, 5, 6, 9]] {
        let mut tag = Talkative::default();
        let [Output::Write(None, Record::TagRead(read))] =
            &pass(&mut tag, |it| lost.contains(&it))[..]
        else {
            panic!("{lost:?}")
        };
        assert_eq!(
            (&tag.0, &read.response, &*read.site),
            (&vec![read.request.clone()], &answer(), "A1")
        );
        let asked = Request::from_per(&read.request).unwrap().argument::<GetEriData>().unwrap();
        assert!(asked.include_additional_data);
    }
}

#[test]
fn tag_that_is_not_heard_for_a_while_is_challenged_afresh() {
    let mut tag = Talkative::default();
    let [Output::Write(None, Record::TagRead(read))] =
        &pass(&mut tag, |it| (1..20).contains(&it))[..]
    else {
        panic!()
    };
    assert!(tag.0.len() == 2 && read.request == tag.0[1] && tag.0[0] != tag.0[1]);
}

#[test]
fn each_read_has_its_own_challenge() {
    let mut tag = Talkative::default();
    (0..2).for_each(|_| drop(pass(&mut tag, |_| false)));
    assert_ne!(tag.0[0], tag.0[1]);
}

#[test]
fn tag_that_leaves_or_is_out_of_its_units_reach_is_only_complained_of() {
    struct Says(Option<Vec<u8>>);
    impl Ert for Says {
        fn transact(&mut self, _: &[u8]) -> Option<Vec<u8>> {
            self.0.clone()
        }
    }
    let complaint = |outputs: Vec<Output>| match &outputs[..] {
        [Output::Complain(text)] => Some(text.clone()),
        _ => None,
    };
    assert_eq!(
        complaint(pass(&mut Talkative::default(), |it| it > 1)).unwrap(),
        "a tag stopped answering"
    );
    assert!(
        complaint(pass(&mut Says(None), |_| false)).unwrap().contains("could not reach its tag")
    );
    let blank = Response::Error { code: Code(1), error: ErrorCode::NotCustomized }.to_per();
    assert!(matches!(pass(&mut Says(Some(blank)), |_| false)[..], [Output::Write(..)]));
}
