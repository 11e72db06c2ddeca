//! Holders' money, and what it means at the roadside.

use futures_util::future::join_all;
use jiff::{Timestamp, ToSpan};
use serde_json::json;

use super::road::{Road, holder, text};
use crate::harness::{eventually, tariff};

impl Road {
    /// Waits until the deny list has these causes, in any order.
    async fn denies(&self, causes: &[&str]) {
        eventually(&format!("denials for {causes:?}"), async || {
            let denials = self.list("deny-list").await;
            let mut given = Vec::from_iter(
                denials.iter().flat_map(|it| it["causes"].as_array().unwrap()).map(text),
            );
            given.sort();
            (given == causes).then_some(())
        })
        .await;
    }
}

#[tokio::test]
async fn fifty_identical_top_ups_at_once_post_once() {
    let road = Road::open().await;
    let (one, other) = (holder(&road.new_car().await), holder(&road.new_car().await));
    let top_up = json!({ "idempotency_key": "bank-1", "kind": "top_up", "amount": "100" });
    let route = ["accounts", &one, "payments"];

    let answers = join_all((0..50).map(|_| road.api.post(&route, &top_up))).await;

    assert!(answers.into_iter().all(|answer| answer.unwrap()["id"] == 1));
    for changed in
        [format!("top-up {one} 101"), format!("top-up {other} 100"), format!("pay {one} 100")]
    {
        road.refuses(
            &format!("accounts {changed} --key bank-1"),
            "entry 1 has this idempotency key",
        );
    }
    assert_eq!(road.entries().await, ["top_up -100.00"]);
    assert_eq!(road.balance(&one).await, "100.00");
}

#[tokio::test]
async fn payouts_at_once_never_take_more_than_the_balance() {
    let road = Road::open().await;
    let id = holder(&road.new_car().await);
    road.ask(&format!("accounts top-up {id} 100 --key in"));
    let pay_out = async |number| {
        let payout =
            json!({ "idempotency_key": format!("out-{number}"), "kind": "payout", "amount": "30" });
        road.api.post(&["accounts", &id, "payments"], &payout).await
    };

    assert_eq!(join_all((0..10).map(pay_out)).await.iter().flatten().count(), 3);
    assert_eq!(road.balance(&id).await, "10.00");
    for (amount, cause) in
        [("1.005", "more than 2 decimals"), ("0", "must be above zero"), ("1,5", "amount:")]
    {
        road.refuses(&format!("accounts top-up {id} {amount} --key bad"), cause);
    }
    let nobody = "00000000-0000-7000-8000-000000000000";
    road.refuses(&format!("accounts top-up {nobody} 1 --key bad"), "there is no holder");
    road.assert_verified();
}

#[tokio::test]
async fn low_balance_reaches_the_roadside_and_a_top_up_lifts_it() {
    let mut road = Road::open().await;
    let (mut car, gateway) = (road.new_car().await, road.gateway("south", &["S1", "S2"]).await);
    let id = holder(&car);
    road.ask(&format!("accounts top-up {id} 10 --key first"));
    road.ask(&format!("accounts set-terms {id} --prepaid --minimum-balance 2"));

    road.drive(&mut car, road.time(1, 8), &[4, 5]).await;
    road.denies(&["low_balance"]).await;
    road.in_step("south").await;
    gateway.refuse(&mut car, "S1").await;
    assert_eq!(road.ask(&format!("accounts show {id}"))["blocks"], json!(["low_balance"]));
    let lift = json!({ "lift": [car.id.to_string()] });
    assert!(
        road.api
            .post(&["deny-list"], &lift)
            .await
            .unwrap_err()
            .to_string()
            .contains("is denied as low_balance")
    );

    road.ask(&format!("accounts top-up {id} 1 --key second"));
    road.denies(&[]).await;
    road.in_step("south").await;
    gateway.toll(&mut car, "S2").await;
}

#[tokio::test]
async fn fleet_pays_for_its_members_and_all_are_denied_while_it_is_overdue() {
    let mut road = Road::open().await;
    road.correct(&tariff(), "[[step]]\nname = 'hauliers'\ngroups = ['haulier']\npercent = 50")
        .await;
    let (own, mut member) = (road.new_car().await, road.new_car().await);
    let (fleet, driver) = (holder(&own), holder(&member));
    road.drive(&mut member, road.time(1, 8), &[8]).await;

    let since = format!("--effective-at {}", road.time(2, 0));
    road.ask(&format!("accounts set-terms {fleet} --due-after 2s --groups haulier {since}"));
    road.ask(&format!("accounts set-terms {driver} --billed-to {fleet} {since}"));
    road.refuses(
        &format!("accounts set-terms {fleet} --billed-to {driver}"),
        "cannot be part of a fleet",
    );
    road.at_rest().await;
    assert_eq!([road.balance(&driver).await, road.balance(&fleet).await], ["0.00", "-4.00"]);

    road.denies(&["overdue", "overdue"]).await;
    road.ask(&format!("accounts pay {fleet} 3.99 --key part"));
    assert_eq!(road.ask(&format!("accounts show {fleet}"))["overdue"], "0.01");
    road.ask(&format!("accounts pay {fleet} 0.01 --key rest"));
    road.denies(&[]).await;
    road.assert_verified();
}

#[tokio::test]
async fn vehicle_sold_at_noon_bills_each_owner_for_their_half_of_the_day() {
    let mut road = Road::open().await;
    let mut car = road.new_car().await;
    // The sale falls between the second passage and the third, and is recorded after all four.
    let noon = Timestamp::now();
    let mut passages = road.passages(&mut car, noon - 15.minutes(), &[1, 2, 3, 4]);
    // The second gantry's clock is known to be an hour ahead.
    passages[1] = road.passages(&mut car, noon + 55.minutes(), &[2])[0];
    passages[1].clock_offset_ms = Some(3_600_000);
    road.hand_in(&passages).await;
    assert_eq!(road.balance(&holder(&car)).await, "-10.00");

    let vehicle = text(&car.record["id"]);
    let sold = road.ask(&format!(
        "vehicles change-holder {vehicle} --holder-name Buyer --effective-at {noon}"
    ));
    let buyer = text(&sold["holder_id"]);
    eventually("the buyer's charge", async || {
        road.at_rest().await;
        (road.balance(&buyer).await == "-7.00").then_some(())
    })
    .await;
    assert_eq!(road.balance(&holder(&car)).await, "-3.00");
    road.assert_verified();
}

#[tokio::test]
async fn backlog_reaches_an_account_at_its_rate_oldest_first() {
    let settings = [("WAYSIDE_BACKLOG_TRIPS", "2"), ("WAYSIDE_BACKLOG_PERIOD", "3s")];
    let mut road = Road::open_with(&settings).await;
    let mut car = road.new_car().await;
    let passages = [(30, 1), (20, 2), (10, 3), (9, 4), (8, 5), (1, 6)]
        .map(|(days_ago, station)| road.passages(&mut car, road.time(days_ago, 8), &[station]));
    road.hand_in(&passages.concat()).await;

    let entries = road.list("ledger/entries").await;
    assert_eq!(
        Vec::from_iter(entries.iter().map(|it| &it["description"])),
        ["S1", "S2", "S6", "S3", "S4", "S5"]
    );
    let posted = |index: usize| text(&entries[index]["posted_at"]).parse::<Timestamp>().unwrap();
    assert_eq!((posted(0), posted(3)), (posted(2), posted(4)));
    assert!(posted(3) >= posted(0) + 3.seconds() && posted(5) >= posted(3) + 3.seconds());
    road.assert_verified();
}

#[tokio::test]
async fn statement_runs_from_balance_to_balance_and_keeps_text_as_text() {
    let mut road = Road::open().await;
    let mut car = road.new_car().await;
    let id = holder(&car);
    road.ask(&format!("accounts top-up {id} 20 --key in --reference =1+<b>"));
    road.drive(&mut car, road.time(1, 8), &[1, 2]).await;

    let csv = road.print(&format!("accounts statement {id}"));
    let lines = Vec::from_iter(csv.lines().map(|line| line.splitn(4, ',').last().unwrap()));
    let charge = format!("charge,{},S1 to S2,-3.00,17.00", text(&car.record["plate"]));
    assert_eq!(
        lines[1..],
        [
            ",,Opening balance,,0.00",
            "top-up,,'=1+<b>,20.00,20.00",
            &charge,
            ",,Closing balance,,17.00"
        ]
    );
    let html = road.print(&format!("accounts statement {id} --format html"));
    assert!(html.contains("<td>=1+&lt;b&gt;</td>") && html.contains("17.00 CNY"), "{html}");

    let later = road.print(&format!("accounts statement {id} --from {}", road.day(-2)));
    assert_eq!(later.lines().filter(|line| line.ends_with("balance,,17.00")).count(), 2);
}
