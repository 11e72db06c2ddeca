//! What an issuer makes of a claimant that does not play fair.

use jiff::ToSpan;
use prost::Message;
use rcgen::{KeyPair, PublicKeyData, SigningKey};
use wayside_proto::{
    passage::Passage,
    toll_clearing::v1::{
        Claim, ClaimBatch, SubmitClaimsRequest, claim_service_client::ClaimServiceClient,
    },
    types::v1::Money,
};
use wayside_runtime::{Service, client};

use super::road::Road;

fn new_key() -> KeyPair {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap()
}

struct Claimant {
    issuer: Road,
    key: KeyPair,
}

impl Claimant {
    async fn start() -> Self {
        let (issuer, key) = (Road::open().await, new_key());
        let public_key = hex::encode(key.subject_public_key_info());
        issuer.ask(&format!("parties put roads --public-key {public_key} --claim-ceiling 7"));
        Self { issuer, key }
    }

    /// Returns why it is disputed, which is empty if it is accepted.
    async fn claim(&self, trip: [u32; 2], amount_minor: i64, passages: &[Passage]) -> String {
        self.claim_signed_by(&self.key, trip, amount_minor, passages).await.unwrap()
    }

    async fn claim_signed_by(
        &self,
        key: &KeyPair,
        [trip_id, revision]: [u32; 2],
        amount_minor: i64,
        passages: &[Passage],
    ) -> Result<String, tonic::Status> {
        let claim = Claim {
            trip_id: trip_id.into(),
            revision,
            first_site: "A".into(),
            last_site: "B".into(),
            amount: Some(Money { amount_minor, currency: "CNY".into(), decimals: 2 }),
            fee_minor: 0,
            passages: passages.iter().map(|&it| it.into()).collect(),
        };
        let batch =
            ClaimBatch { time_zone: "Asia/Shanghai".into(), claims: vec![claim] }.encode_to_vec();
        let signature = key.sign(&[b"wayside claims 1", &batch[..]].concat()).unwrap();
        let request = SubmitClaimsRequest {
            batch,
            public_key: self.key.subject_public_key_info(),
            signature,
        };
        let trust = std::fs::read_to_string(self.issuer.path("identities/trust.pem")).unwrap();
        let channel =
            client::partner(Service::TollClearing, &self.issuer.claims_port().to_string(), &trust);
        let answer = ClaimServiceClient::new(channel.unwrap()).submit_claims(request).await?;
        Ok(answer.into_inner().verdicts.remove(0).dispute)
    }
}

#[tokio::test]
async fn no_passage_is_paid_twice_or_over_the_ceiling() {
    let mut it = Claimant::start().await;
    let (mut car, mut other) = (it.issuer.new_car().await, it.issuer.new_car().await);
    let [ours, theirs, dear] = it.issuer.passages(&mut car, it.issuer.time(1, 8), &[1, 2, 8])[..]
    else {
        panic!()
    };
    let anothers = it.issuer.passages(&mut other, it.issuer.time(1, 8), &[2])[0];
    it.issuer.hand_in(&[ours]).await;

    let forged = it.claim_signed_by(&new_key(), [1, 1], 200, &[theirs]).await;
    assert_eq!(forged.unwrap_err().code(), tonic::Code::PermissionDenied);
    for (trip, amount, passages, dispute) in [
        ([1, 1], 200, &[theirs][..], ""),
        ([1, 1], 200, &[theirs], ""),
        ([1, 1], 100, &[theirs], "that revision has been claimed with other content"),
        (
            [1, 2],
            200,
            &[anothers],
            "its passages, and those claimed for that trip before, are not of one OBU",
        ),
        ([1, 2], 400, &[theirs, theirs], "a passage has been claimed or charged before"),
        ([2, 1], 200, &[theirs], "a passage has been claimed or charged before"),
        ([3, 1], 100, &[ours], "a passage has been claimed or charged before"),
        ([4, 1], 800, &[dear], "at most 7.00 may be claimed for a trip"),
        ([4, 2], -1, &[dear], "its fee is negative, or more than its amount"),
    ] {
        assert_eq!(it.claim(trip, amount, passages).await, dispute, "{trip:?}");
    }
    it.issuer.hand_in(&[theirs]).await;

    assert_eq!(it.issuer.outcomes().await, ["charged", "conflict"]);
    assert_eq!(it.issuer.entries().await, ["charge 1.00", "claim 2.00"]);
    it.issuer.assert_verified();
}

#[tokio::test]
async fn reversal_cannot_be_dated_away_from_its_claim() {
    let mut it = Claimant::start().await;
    let mut car = it.issuer.new_car().await;
    let passage = it.issuer.passages(&mut car, it.issuer.time(1, 8), &[5])[0];
    let far_off = Passage { passed_at: passage.passed_at + 9000.hours(), ..passage };

    for (revision, amount, passage) in
        [(1, 500, passage), (2, 0, far_off), (3, 500, passage), (2, 0, far_off)]
    {
        assert_eq!(it.claim([1, revision], amount, &[passage]).await, "");
    }
    let settlement = it.issuer.ask(&format!("settlement show {}", it.issuer.day(1)));
    assert_eq!(settlement["positions"][1]["net"], "5.00");
}
