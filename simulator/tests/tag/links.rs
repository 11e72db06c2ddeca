//! The same PDUs over DSRC and a proximity reader, and what an eavesdropper learns.

use std::collections::HashSet;

use proptest::{collection::vec, prelude::*, sample::Index, test_runner::RngSeed};
use wayside_dsrc::fragment::Fragment;
use wayside_eri::{
    link::{
        dsrc::{self, Exchange, Profile, Unit},
        proximity::{Block, Pcd, Picc, Step},
    },
    per::Per,
    transaction::*,
    *,
};
use wayside_simulator::{Level, Model, Tag};

use crate::office::*;

/// Counts the transactions that reach the tag.
struct Counted(Tag, usize);

impl Ert for Counted {
    fn transact(&mut self, request: &[u8]) -> Option<Vec<u8>> {
        self.1 += 1;
        self.0.transact(request)
    }
}

fn read_request() -> Vec<u8> {
    Request::new::<GetEriData>(&GetEriDataArgument {
        on_behalf_of: None,
        challenge: count(7),
        include_additional_data: false,
    })
    .to_per()
}

/// A long request with a short answer, and then the reverse.
fn work(authority: &Office) -> [Vec<u8>; 2] {
    let commission = authority.sign(authority.dated(6, authority.commissioning(Level::Both)));
    [
        Request::new::<CommissionErt>(&commission).to_per(),
        Request::new::<GetCiphertextHistoricComData>(&history(2)).to_per(),
    ]
}

/// `copies` says how often each frame arrives, in either direction. Returns the answers and the frames from the vehicle.
fn over_dsrc(
    tag: &mut impl Ert,
    requests: &[Vec<u8>],
    mut copies: impl FnMut() -> usize,
) -> (Vec<Vec<u8>>, Vec<Vec<u8>>) {
    let mut unit = Unit::new(Profile::USUAL);
    let mut heard = unit.receive(Fragment::decode(&dsrc::beacon(1, 0)).unwrap(), tag);
    let vst = Fragment::decode(&heard[0]).unwrap();
    assert!(dsrc::announces_tag(&vst));
    let answers = requests.iter().enumerate().map(|(count, request)| {
        let mut exchange = Exchange::new(Profile::USUAL, vst.address, count, request.clone());
        loop {
            for frame in exchange.frames.clone() {
                for answer in Vec::from_iter(
                    (0..copies())
                        .flat_map(|_| unit.receive(Fragment::decode(&frame).unwrap(), tag)),
                ) {
                    assert!(frame.len() <= 128 && answer.len() <= 128);
                    heard.push(answer.clone());
                    if let Some(pdu) = (0..copies())
                        .find_map(|_| exchange.receive(Fragment::decode(&answer).unwrap()))
                    {
                        return pdu.unwrap();
                    }
                }
            }
        }
    });
    (answers.collect(), heard)
}

fn over_proximity(
    tag: &mut impl Ert,
    requests: &[Vec<u8>],
    mut arrives: impl FnMut() -> bool,
) -> Vec<Vec<u8>> {
    let (mut reader, mut card) = (Pcd::new(&Picc::ATS), Picc::default());
    let mut carry = |block: Block| Block::decode(&block.encode()).filter(|_| arrives());
    let answers = requests.iter().map(|request| {
        let mut block = reader.begin(request.clone());
        loop {
            assert!(block.encode().len() + 2 <= 64);
            let answer =
                carry(block).and_then(|block| card.receive(block, tag)).and_then(&mut carry);
            block = match answer.and_then(|answer| reader.receive(answer).unwrap()) {
                Some(Step::Done(pdu)) => return pdu,
                Some(Step::Send(next)) => next,
                None => reader.recover(),
            };
        }
    });
    answers.collect()
}

#[test]
fn request_and_release_have_the_bytes_of_iso_15628() {
    let address = wayside_dsrc::Address(0x0A0B_0C0D);
    let frames = Exchange::new(Profile::USUAL, address, 0, read_request()).frames;
    assert_eq!(
        Vec::from_iter(frames.iter().map(hex::encode_upper)),
        ["0A0B0C0D4077910500774680010103000600"]
    );
    assert_eq!(hex::encode_upper(dsrc::release(address)), "0A0B0C0D400391200000");
}

#[test]
fn blocks_have_the_bytes_of_iso_14443_4() {
    let mut reader = Pcd::new(&[0x02, 0x00]);
    let mut sent = vec![reader.begin(vec![0xEE; 14])];
    for answer in ["F201", "A2", "13AA"] {
        let Ok(Some(Step::Send(block))) =
            reader.receive(Block::decode(&hex::decode(answer).unwrap()).unwrap())
        else {
            panic!("{answer}")
        };
        sent.push(block);
    }
    assert_eq!(
        Vec::from_iter(sent.iter().map(|it| hex::encode_upper(it.encode()))),
        [&format!("12{}", "EE".repeat(13)), "F201", "03EE", "A2"]
    );
    assert_eq!(
        reader.receive(Block::decode(&[0x02, 0xBB]).unwrap()),
        Ok(Some(Step::Done(vec![0xAA, 0xBB])))
    );
}

/// What two reads of one tag have in common, they also have in common with a read of another.
#[test]
fn two_reads_of_a_confidential_tag_share_no_bytes_that_single_it_out() {
    let authority = Office::authority();
    let mut other = Tag::blank(
        Model::new(Level::Both),
        ErtNumber(43),
        (513, TOP_LEVEL.public_key()),
        wayside_eri::crypto::PrivateKey::from_bytes(&[9; 32]).unwrap(),
    );
    set(&mut other, authority.sign(authority.dated(5, EriData::new(other_vin(), None)))).unwrap();
    authority
        .commission(
            &mut other,
            5,
            CommissioningData { vehicle_id: other_vin(), ..authority.commissioning(Level::Both) },
        )
        .unwrap();
    let mut tag = authority.tag(Model::new(Level::Both));
    let on_air = |tag: &mut Tag| over_dsrc(tag, &[read_request()], || 1).1.concat();

    // The bytes that never change at their place, over enough reads that chance leaves none.
    let constant = |reads: Vec<Vec<u8>>| {
        Vec::from_iter(
            (0..reads[0].len())
                .map(|at| reads.iter().all(|it| it[at] == reads[0][at]).then(|| reads[0][at])),
        )
    };
    let [ours, theirs] =
        [&mut tag, &mut other].map(|tag| constant((0..40).map(|_| on_air(tag)).collect()));
    assert_eq!(ours, theirs);

    // Nor is there a longer run that moves about, such as a link address.
    let [first, second] = [(); 2].map(|()| on_air(&mut tag));
    let runs: HashSet<_> = second.windows(4).collect();
    for (at, run) in first.windows(4).enumerate() {
        assert!(!runs.contains(run) || ours[at..at + 4].iter().any(Option::is_some), "at {at}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(24534), cases: 48, failure_persistence: None, ..Default::default() })]

    #[test]
    fn each_link_carries_long_pdus_once_whatever_is_lost(fates in vec(0..3usize, 0..60)) {
        let authority = Office::authority();
        let fates = || fates.iter().copied().chain(std::iter::repeat(1));
        let (mut copies, mut arrivals) = (fates(), fates());
        let [mut a, mut b] = [(); 2].map(|()| Counted(authority.tag(Model::new(Level::Both)), 0));
        let by_air = over_dsrc(&mut a, &work(&authority), || copies.next().unwrap()).0;
        let by_field = over_proximity(&mut b, &work(&authority), || arrivals.next() != Some(0));
        for answers in [by_air, by_field] {
            let record = authority.open(&Response::read::<GetCiphertextHistoricComData>(&answers[1]).unwrap());
            prop_assert_eq!(record.content().out_of.get(), 2);
        }
        prop_assert_eq!((a.1, b.1), (2, 2));
    }

    #[test]
    fn damaged_request_never_panics_the_tag_and_never_commissions_it(damage in vec(any::<(Index, u8)>(), 40)) {
        let (authority, foreign) = (Office::authority(), Office::foreign());
        let (mut tag, [request, _]) = (authority.tag(Model::new(Level::Both)), work(&foreign));
        for (at, bits) in damage {
            let mut damaged = request.clone();
            *at.get_mut(&mut damaged) ^= bits.max(1);
            tag.transact(&damaged);
        }
        prop_assert_eq!(read(&mut tag, None).unwrap().registration_authority, Some(authority.id));
    }
}
