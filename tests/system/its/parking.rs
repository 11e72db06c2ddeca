//! Car parks.

use jiff::{Timestamp, ToSpan};
use serde_json::json;
use wayside_rc004::{
    AmountCoding,
    id::{Condition, Registration},
};
use wayside_simulator::its::{ItsUnit, model};

use super::{
    ids::overhear,
    town::{ACQUIRER, Town, prices, refused, rows, told},
};
use crate::harness::{PATIENCE, eventually};

impl Town {
    /// As if that many minutes had passed since every entry and exit.
    async fn wait(&self, minutes: i32) {
        let update = sqlx::query(
            "UPDATE toll_clearing.stays SET entered_at = entered_at - $1 * interval '1 minute', left_at = left_at - $1 * interval '1 minute',
                 may_leave_until = may_leave_until - $1 * interval '1 minute'",
        );
        update.bind(minutes).execute(&mut self.database("wayside").await).await.unwrap();
    }

    /// The fee that is shown, if the barrier rises.
    async fn pass(&self, role: &str, unit: &mut ItsUnit) -> Option<i32> {
        let visit = self.visit(role, unit).await;
        assert_eq!(visit.is_barrier_raised, told(&visit).is_some());
        told(&visit)
    }

    async fn park(&self, unit: &mut ItsUnit, minutes: i32) -> Option<i32> {
        assert_eq!(self.pass("entry", unit).await, Some(0));
        self.wait(minutes).await;
        self.pass("exit", unit).await
    }
}

fn day(days_from_now: i64) -> String {
    (Timestamp::now().in_tz("Asia/Shanghai").unwrap().date() + days_from_now.days()).to_string()
}

#[tokio::test]
async fn stay_is_shown_to_the_driver_charged_once_and_settled_with_its_operator() {
    let town = Town::open().await;
    let mut car = town.car().await;
    assert_eq!(town.park(&mut car.its, 14).await, Some(0));
    assert_eq!(town.pass("entry", &mut car.its).await, Some(0));
    let mut dearer = prices();
    dearer["price"] = "9".into();
    town.api.put(&["venues", "P"], &dearer).await.unwrap();
    assert_eq!(town.park(&mut car.its, 70).await, Some(600));
    assert_eq!(town.pass("exit", &mut car.its).await, Some(600));
    town.wait(3).await;
    assert_eq!(town.pass("exit", &mut car.its).await, None);
    assert_eq!(town.park(&mut car.its, 24 * 60 + 10).await, Some(2400));

    let stays = town.list("stays").await;
    assert_eq!(
        rows(&stays, &["state", "reason", "amount"]),
        ["ended null 0.00", "ended null 6.00", "refused no_entry null", "ended null 24.00"]
    );
    assert_eq!(
        (&stays[1]["working"][1], &stays[1]["authenticated"]),
        (&json!("3 × 30m: 6.00"), &json!(true))
    );
    for _ in 0..2 {
        town.post(&format!("sales/{}/refund", stays[3]["sale_id"]), json!({})).await.unwrap();
    }
    assert_eq!(town.balance(&car).await, "-6.00");
    let settlement = town.get(&format!("settlements/{}", day(0))).await;
    assert_eq!(
        rows(settlement["positions"].as_array().unwrap(), &["party", "net"]),
        ["city 6.00", "home -6.00"]
    );
    town.verify_ledger();
    town.sql("UPDATE toll_clearing.sales SET amount_minor = 1").await;
    town.refuses("ledger verify", "breaks 1 of its");
}

#[tokio::test]
async fn season_ticket_shops_and_disability_lower_the_fee() {
    let town = Town::open().await;
    let (mut car, mut commuter) = (town.car().await, town.car().await);
    let terms = json!({ "groups": ["disabled"], "effective_at": "2025-01-01T00:00:00Z" });
    town.api.put(&["accounts", &car.holder, "terms"], &terms).await.unwrap();
    town.pass("entry", &mut car.its).await;
    town.post("stays/1/discounts", json!({ "shop": "書店", "free_time": "1h" })).await.unwrap();
    town.post("stays/1/discounts", json!({ "shop": "Bakery", "amount": "1.01" })).await.unwrap();
    refused(
        town.post("stays/1/discounts", json!({ "shop": "bakery", "amount": "5" })).await,
        "has granted",
    );
    town.wait(170).await;
    // Four half hours are 8.00, less 1.01, halved.
    assert_eq!(town.pass("exit", &mut car.its).await, Some(349));
    refused(
        town.post("stays/1/discounts", json!({ "shop": "Late", "amount": "1" })).await,
        "stay 1 is ended",
    );

    let ticket = json!({ "site": "p", "vehicle_id": commuter.id, "valid_from": day(-2), "valid_thru": day(28), "amount": "90" });
    refused(town.person("a", "clerk").post(&["season-tickets"], &ticket).await, "a second person");
    let sold = town.post("season-tickets", ticket.clone()).await.unwrap();
    refused(town.post("season-tickets", ticket).await, "covers some of these days");
    assert_eq!(
        (town.park(&mut commuter.its, 600).await, town.balance(&commuter).await),
        (Some(0), json!("-90.00"))
    );
    assert_eq!(sold["valid_thru"], day(28));
    town.post(&format!("sales/{}/refund", sold["sale_id"]), json!({})).await.unwrap();
    assert_eq!(
        (town.park(&mut commuter.its, 20).await, town.balance(&commuter).await),
        (Some(200), json!("-2.00"))
    );
    let listed =
        json!({ "site": "P", "vehicle_id": car.id, "valid_from": day(1), "valid_thru": day(40) });
    assert_eq!(
        town.person("a", "clerk").post(&["season-tickets"], &listed).await.unwrap()["amount"],
        "160.00"
    );
    town.verify_ledger();
}

#[tokio::test]
async fn no_vehicle_is_shut_in_and_an_implausible_stay_is_not_charged() {
    let town = Town::open().await;
    let mut car = town.car().await;
    assert_eq!(town.park(&mut car.its, 15 * 24 * 60).await, Some(0));
    town.pass("entry", &mut car.its).await;
    town.wait(100).await;
    town.post("stays/2/close", json!({ "left_at": Timestamp::now() - 80.minutes() }))
        .await
        .unwrap();
    assert_eq!(town.pass("exit", &mut car.its).await, Some(200));
    town.pass("entry", &mut car.its).await;
    town.post(&format!("vehicles/{}/status", car.id), json!({ "status": "suspended" }))
        .await
        .unwrap();
    assert_eq!(
        [town.pass("exit", &mut car.its).await, town.pass("entry", &mut car.its).await],
        [Some(0), None]
    );
    let stays = rows(&town.list("stays").await, &["state", "reason", "amount"]);
    assert_eq!(
        stays,
        [
            "unfinished too_long null",
            "ended null 2.00",
            "ended null 0.00",
            "refused vehicle_not_active null"
        ]
    );
}

#[tokio::test]
async fn plain_id_is_charged_only_where_the_site_allows_it_and_a_copy_never_passes_for_authenticated()
 {
    let town = Town::open().await;
    let mut car = town.new_car().await;
    let row = town.order_id(&car, ACQUIRER, true).await.unwrap();
    town.visit("desk", &mut car.its).await;
    let id = overhear(&mut car.its, ACQUIRER).unwrap();
    let holding = |mut its: ItsUnit, id| {
        its.unit
            .ids
            .register(&Registration {
                acquirer: ACQUIRER.parse().unwrap(),
                condition: Condition::default(),
                id,
            })
            .unwrap();
        its
    };
    let (mut plain, mut certified) =
        (holding(ItsUnit::new(model(None)), id), holding(town.new_car().await.its, id));
    let mut without_mac =
        holding(ItsUnit::new(model(None)), wayside_rc004::id::MarkedId { mac: None, ..id });
    assert_eq!(town.pass("entry", &mut plain).await, None);

    let mut lenient = prices();
    lenient["allow_plain_ids"] = true.into();
    town.api.put(&["venues", "P"], &lenient).await.unwrap();
    assert_eq!(
        [town.pass("entry", &mut certified).await, town.pass("entry", &mut without_mac).await],
        [None; 2]
    );
    assert_eq!(town.park(&mut plain, 20).await, Some(200));
    town.post(&format!("obe-ids/{row}/end"), json!({})).await.unwrap();
    assert_eq!(
        [town.pass("entry", &mut plain).await, town.pass("entry", &mut car.its).await],
        [None; 2]
    );
    assert_eq!(
        rows(&town.list("stays").await, &["state", "reason", "authenticated"]),
        ["refused plain_id false", "ended null false"]
    );
}

#[tokio::test]
async fn exit_that_is_cut_off_at_any_message_is_charged_once_and_the_next_try_opens() {
    let town = Town::open().await;
    let mut car = town.car().await;
    for messages in 0.. {
        town.pass("entry", &mut car.its).await;
        town.wait(20).await;
        let is_whole =
            town.radios["exit"].visit_until(&mut car.its, PATIENCE, messages).await.is_released;
        assert_eq!(town.pass("exit", &mut car.its).await, Some(200));
        assert_eq!(town.balance(&car).await, format!("-{}.00", 2 * (messages + 1)));
        if is_whole {
            assert!(messages > 8);
            break;
        }
    }
}

#[tokio::test]
async fn missed_exit_waits_for_staff_and_a_blocked_account_or_a_foreign_gateway_opens_nothing() {
    let town = Town::open_with(&[("WAYSIDE_AMOUNTS_IN_TWOS_COMPLEMENT", "true")]).await;
    let mut car = town.car().await;
    let mut is_raised = async |role| town.visit(role, &mut car.its).await.is_barrier_raised;
    assert!(is_raised("entry").await);
    town.wait(600).await;
    assert!(is_raised("entry").await);
    town.wait(20).await;
    refused(town.post("stays/1/close", json!({})).await, "left_at: must be from");
    assert_eq!(
        town.post("stays/1/close", json!({ "left_at": Timestamp::now() - 570.minutes() }))
            .await
            .unwrap()["amount"],
        "4.00"
    );
    town.api.put(&["accounts", &car.holder, "terms"], &json!({ "prepaid": true })).await.unwrap();
    let exit = town.visit("exit", &mut car.its).await;
    assert_eq!(
        (exit.is_barrier_raised, exit.fees[0].1.get(AmountCoding::TwosComplement)),
        (true, 200)
    );
    assert!(!town.visit("entry", &mut car.its).await.is_barrier_raised);
    assert_eq!(
        rows(&town.list("stays").await, &["state", "reason"]),
        ["ended no_exit", "ended null", "refused account_blocked"]
    );

    town.post(
        &format!("accounts/{}/payments", car.holder),
        json!({ "idempotency_key": "a", "kind": "top_up", "amount": "6" }),
    )
    .await
    .unwrap();
    town.api.put(&["gateways", "town", "sites"], &json!({ "sites": ["FUEL"] })).await.unwrap();
    assert!(!town.visit("entry", &mut car.its).await.is_barrier_raised);
    town.gateway.logs("P is not a site of gateway town").await;

    assert_eq!(
        town.get(&format!("holders/{}/export", car.holder)).await["stays"]
            .as_array()
            .unwrap()
            .len(),
        3
    );
    town.post(&format!("vehicles/{}/status", car.id), json!({ "status": "scrapped" }))
        .await
        .unwrap();
    town.post(&format!("holders/{}/erase", car.holder), json!({})).await.unwrap();
    eventually("the stays to go", async || town.list("stays").await.is_empty().then_some(())).await;
    assert!(town.list("ledger/entries").await.iter().all(|it| it["description"].is_null()));
    town.verify_ledger();
}
