//! Writing, listing, changing and deleting OBE IDs at a desk.

use jiff::Timestamp;
use serde_json::json;
use wayside_rc004::{
    Message, Port, Wire,
    id::{Command, For, MarkedId, status},
};
use wayside_simulator::its::ItsUnit;

use super::town::{ACQUIRER, Town, refused, rows};
use crate::harness::PATIENCE;

const OTHER: &str = "00000000000000BB";

/// What any radio gets that asks: the id, or the status of the denial.
pub fn overhear(its: &mut ItsUnit, acquirer: &str) -> Result<MarkedId, u8> {
    let request: Message<_> =
        Message::Command(Command::GetFirst(For { acquirer: acquirer.parse().unwrap() }));
    its.unit.disconnect();
    its.unit.receive(Timestamp::now(), Port(0x0C00), &request.encode());
    match Message::<Command>::decode(&its.unit.poll_transmit().unwrap().1).unwrap() {
        Message::Command(Command::First(id)) => Ok(id),
        Message::Denial(it) => Err(it.status),
        other => panic!("{other:?}"),
    }
}

#[tokio::test]
async fn ids_of_two_acquirers_are_written_listed_changed_and_deleted_each_for_itself() {
    let town = Town::open().await;
    let (mut car, mut stranger) = (town.new_car().await, town.new_car().await);
    let (own, other) = (
        town.order_id(&car, ACQUIRER, false).await.unwrap(),
        town.order_id(&car, OTHER, true).await.unwrap(),
    );
    let states = async || rows(&town.list("obe-ids").await, &["state", "pending"]);
    refused(town.order_id(&car, ACQUIRER, true).await, "has an id of this acquirer");
    refused(town.order_id(&car, "AC", true).await, "acquirer: must be 16 hex digits");
    town.visit("desk", &mut stranger.its).await;
    assert_eq!(overhear(&mut stranger.its, OTHER), Err(status::NO_IDS));
    assert_eq!(states().await, ["ordered write"; 2]);

    let traffic = town.visit("desk", &mut car.its).await.traffic.concat();
    let id = overhear(&mut car.its, OTHER).unwrap();
    assert!(id.mac.is_some() && !traffic.windows(8).any(|it| it == id.obe_id.0));
    assert_eq!(overhear(&mut car.its, ACQUIRER), Err(status::NOT_AUTHENTICATED));
    assert_eq!(town.list("obe-ids").await[1]["acquirers_in_unit"], json!([ACQUIRER, OTHER]));

    town.post(&format!("obe-ids/{own}/condition"), json!({ "allow_plain": true })).await.unwrap();
    town.post(&format!("obe-ids/{other}/end"), json!({})).await.unwrap();
    assert_eq!(states().await, ["active change", "ended delete"]);
    town.visit("desk", &mut car.its).await;
    assert_eq!(states().await, ["active null", "ended null"]);
    assert!(overhear(&mut car.its, ACQUIRER).is_ok_and(|it| it != id));
    assert_eq!(overhear(&mut car.its, OTHER), Err(status::NO_SUCH_ID));
    refused(
        town.post(&format!("obe-ids/{other}/condition"), json!({})).await,
        "no OBE ID 2 in use",
    );
}

#[tokio::test]
async fn replacement_that_is_cut_off_at_any_message_is_finished_by_the_next_visit() {
    let town = Town::open().await;
    let mut car = town.new_car().await;
    let mut row = town.order_id(&car, ACQUIRER, true).await.unwrap();
    town.visit("desk", &mut car.its).await;
    for messages in 0.. {
        let old = overhear(&mut car.its, ACQUIRER).unwrap();
        town.post(&format!("obe-ids/{row}/end"), json!({})).await.unwrap();
        row = town.order_id(&car, ACQUIRER, true).await.unwrap();
        let is_whole =
            town.radios["desk"].visit_until(&mut car.its, PATIENCE, messages).await.is_released;
        town.visit("desk", &mut car.its).await;
        assert!(overhear(&mut car.its, ACQUIRER).is_ok_and(|it| it != old), "after {messages}");
        assert!(
            town.list("obe-ids").await.iter().all(|it| it["pending"].is_null()),
            "after {messages}"
        );
        if is_whole {
            assert!(messages > 20);
            break;
        }
    }
    assert!(town.visit("entry", &mut car.its).await.is_barrier_raised);
}
