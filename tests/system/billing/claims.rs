//! Two stacks: one has the road, and the other has issued the OBU.

use wayside_proto::passage::Passage;
use wayside_runtime::Service;

use super::road::{Road, holder, rows};
use crate::harness::{Vehicle, eventually, tariff};

const OTHER_ISSUER: &str = "5445535400000002";

struct Partners {
    road: Road,
    issuer: Road,
    visitor: Vehicle,
}

impl Partners {
    /// Neither knows the other yet.
    async fn start() -> Self {
        let settings = [("WAYSIDE_ISSUER_ID", OTHER_ISSUER)];
        let (road, issuer) = tokio::join!(Road::open(), Road::open_with(&settings));
        road.correct(&tariff(), "issuer_fee_percent = 2").await;
        Self { road, visitor: issuer.new_car().await, issuer }
    }

    fn name_the_issuer(&self) {
        let (address, trust) =
            (self.issuer.claims_port(), self.issuer.path("identities/trust.pem"));
        self.road.ask(&format!(
            "parties put tags --issuer-id {OTHER_ISSUER} --address {address} --their-trust-file {}",
            trust.display()
        ));
    }

    fn name_the_road(&self, claim_percent: u32) {
        let key = self.road.print("parties key");
        self.issuer.ask(&format!(
            "parties put roads --public-key {} --claim-percent {claim_percent}",
            key.trim()
        ));
    }

    /// As an RSU makes them whose PSAM has the issuer's access keys.
    fn passages(&mut self, hour: i8, stations: &[u32]) -> Vec<Passage> {
        self.issuer.passages(&mut self.visitor, self.road.time(1, hour), stations)
    }

    /// Waits until the road's trips are these.
    async fn trips_are(&self, expected: &[&str]) {
        eventually(&format!("the trips {expected:?}"), async || {
            self.road.api.post(&["trips", "close"], &serde_json::json!({})).await.unwrap();
            (self.road.rows("trips", &["state", "charged"]).await == expected).then_some(())
        })
        .await;
    }
}

#[tokio::test]
async fn issuer_checks_each_tac_and_both_books_agree() {
    let mut both = Partners::start().await;
    let mut passages = both.passages(8, &[1, 2, 3, 4]);
    passages[1].proof.tac.0[0] ^= 1;
    both.road.hand_in(&passages[..3]).await;
    assert_eq!(both.road.outcomes().await, ["unknown_obu"; 3]);

    both.name_the_road(100);
    both.name_the_issuer();
    both.trips_are(&["charged 4.00"]).await;
    assert_eq!(both.road.outcomes().await, ["charged", "wrong_tac", "charged"]);
    both.road.insider.upload(&passages).await;
    both.trips_are(&["charged 8.00"]).await;
    both.road.ask("holds refund trip-1 --amount 3 --key one --note sorry");
    both.trips_are(&["charged 5.00"]).await;

    let Partners { road, issuer, visitor } = both;
    assert_eq!(issuer.entries().await, ["claim 4.00", "claim 4.00", "claim -3.00"]);
    assert_eq!(issuer.balance(&holder(&visitor)).await, "-5.00");
    assert_eq!(issuer.list("ledger/entries").await[2]["vehicle_id"], visitor.record["id"]);
    assert_eq!(issuer.ask("explain 3")["rules"][0]["rule"], "as roads has rated its trip 1");
    let nets = |stack: &Road| {
        rows(
            &stack.ask(&format!("settlement show {}", road.day(1)))["positions"],
            &["party", "net"],
        )
    };
    assert_eq!(nets(&road), ["home 4.90", "tags -4.90"]);
    assert_eq!(nets(&issuer), ["home -4.90", "roads 4.90"]);
    [road, issuer].iter().for_each(Road::assert_verified);
}

#[tokio::test]
async fn claim_over_what_was_signed_is_disputed_until_the_issuer_allows_it() {
    let mut both = Partners::start().await;
    both.road.correct(&tariff(), "[[step]]\nname = 'surcharge'\npercent = 120").await;
    both.name_the_road(100);
    both.name_the_issuer();
    both.road
        .insider
        .upload(&both.issuer.passages(&mut both.visitor, both.road.time(1, 8), &[5]))
        .await;

    both.trips_are(&["held 0.00"]).await;
    let holds = both.road.rows("holds", &["reason", "detail"]).await;
    assert_eq!(holds, ["claim_disputed the OBU signed 5.00, and so at most 5.00 may be claimed"]);
    assert!(both.issuer.entries().await.is_empty());

    both.name_the_road(150);
    both.road.ask("holds release trip-1 --note agreed");
    both.trips_are(&["charged 6.00"]).await;
    both.road.ask("holds write-off trip-1 --note goodwill");
    both.trips_are(&["written_off 0.00"]).await;
    assert_eq!(both.issuer.entries().await, ["claim 6.00", "claim -6.00"]);
}

#[tokio::test]
async fn claims_wait_for_the_issuer_and_two_trips_that_become_one_are_paid_once() {
    let mut both = Partners::start().await;
    both.name_the_issuer();
    let [first, between, last] =
        [(8, 1), (10, 2), (12, 3)].map(|(hour, station)| both.passages(hour, &[station])[0]);
    both.road.insider.upload(&[first, last]).await;
    both.trips_are(&["claiming 0.00"; 2]).await;
    both.road.services[&Service::TollClearing]
        .logs("not signed with the key of a party that may claim here")
        .await;

    both.name_the_road(100);
    both.trips_are(&["charged 1.00", "charged 3.00"]).await;
    both.issuer.system.service(Service::TollClearing).kill();
    both.road.insider.upload(&[between]).await;
    both.trips_are(&["claiming 1.00", "replaced 3.00"]).await;
    both.issuer.system.service(Service::TollClearing).restart();

    both.trips_are(&["charged 6.00", "replaced 0.00"]).await;
    assert_eq!(both.issuer.balance(&holder(&both.visitor)).await, "-6.00");
    [both.road, both.issuer].iter().for_each(Road::assert_verified);
}
