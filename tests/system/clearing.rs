//! What clearing makes of uploads, honest and otherwise.

use futures_util::future::join_all;
use jiff::{Timestamp, ToSpan};
use wayside_etc::{KeySlot, VehicleClass};
use wayside_proto::toll_clearing::v1::{
    self as wire,
    UploadOutcome::{Conflict, Refused, Replay, Stored},
};
use wayside_runtime::Service;

use crate::harness::{System, eventually, role, tariff};

#[tokio::test]
async fn changed_amount_wrong_tac_and_unknown_obu_are_held_and_block_no_other() {
    let system = System::start().await;
    let mut car = system.car(&system.desk().await).await;
    let mut insider =
        system.insider("north", &["S1", "S2", "S3", "S4", "S5", "S6", "S7", "S8"]).await;
    let mut passages =
        [1, 2, 3, 4, 5, 6].map(|station| insider.passage(&mut car, station)).to_vec();
    passages[0].proof.transaction.amount_minor += 1;
    passages[1].proof.tac.0[3] ^= 1;
    passages[2].proof.obu.serial.0 = [0xAA; 8];
    passages[3].passed_at -= 1.hour();
    passages[4].proof.class = VehicleClass::TRUCK_5;
    // The best that a thief can do with the keys in a lease.
    let forged = &mut passages[5].proof;
    forged.tac =
        insider.key(KeySlot::LTK_DF01).for_obu(forged.obu).tac(&forged.transaction.encode());
    passages
        .push(insider.passage_with(&mut car, 7, Timestamp::now(), |it| it.amount_minor = 99_999));
    passages.push(insider.passage_with(
        &mut car,
        7,
        "2024-01-01T00:00:00Z".parse().unwrap(),
        |_| {},
    ));
    passages.push(insider.passage(&mut car, 8));

    assert_eq!(insider.upload(&passages).await, [Stored; 9]);
    let summary = system.settled(2).await;
    let expected = [
        "wrong_tac",
        "wrong_tac",
        "unknown_obu",
        "time_differs",
        "class_differs",
        "wrong_tac",
        "charged",
        "unknown_obu",
        "charged",
    ];
    assert_eq!(system.outcomes().await, expected);
    // Whatever the OBU signed, the tariff's price is charged.
    assert_eq!(summary["receivable"], "15.00");
}

#[tokio::test]
async fn replayed_batch_is_charged_once() {
    let system = System::start().await;
    let mut car = system.car(&system.desk().await).await;
    let (mut north, twin) =
        (system.insider("north", &["S1", "S2"]).await, system.insider("twin", &["S1", "S2"]).await);
    let [one, two] = [1, 2].map(|station| north.passage(&mut car, station));

    let batch = [one, two, one];
    let mut answers = join_all((0..8).map(|_| north.upload(&batch))).await;
    answers.sort();
    assert_eq!(answers[0], [Stored, Stored, Replay]);
    assert!(answers[1..].iter().all(|answer| *answer == [Replay; 3]));
    system.settled(2).await;

    assert_eq!(north.upload(&batch).await, [Replay; 3]);
    assert_eq!(twin.upload(&batch).await, [Replay; 3]);
    assert_eq!(system.settled(2).await["receivable"], "3.00");
    assert_eq!(system.outcomes().await, ["charged"; 2]);
}

#[tokio::test]
async fn conflicting_passages_are_all_kept_and_the_genuine_ones_are_charged() {
    let system = System::start().await;
    let mut car = system.car(&system.desk().await).await;
    let mut insider = system.insider("north", &["S1", "S2"]).await;
    let genuine = insider.passage(&mut car, 1);
    let mut forged = genuine;
    forged.proof.transaction.amount_minor = 1;
    let serial = genuine.proof.transaction.terminal_serial;
    let reused =
        insider.passage_with(&mut car, 2, Timestamp::now(), |it| it.terminal_serial = serial);
    let read_again = insider.passage(&mut car, 1);

    assert_eq!(insider.upload(&[forged]).await, [Stored]);
    assert_eq!(insider.upload(&[genuine]).await, [Conflict]);
    system.settled(1).await;
    assert_eq!(insider.upload(&[reused, read_again, forged]).await, [Conflict, Stored, Replay]);
    assert_eq!(system.settled(2).await["receivable"], "3.00");
    assert_eq!(system.outcomes().await, ["wrong_tac", "charged", "charged", "joined"]);
}

#[tokio::test]
async fn gateway_cannot_upload_for_anothers_site() {
    let system = System::start().await;
    let mut car = system.car(&system.desk().await).await;
    let (mut north, south) =
        (system.insider("north", &["S1"]).await, system.insider("south", &["S2"]).await);
    let [own, foreign] = [1, 2].map(|station| north.passage(&mut car, station));

    let receipts = north.try_upload(vec![foreign.into(), own.into()]).await.unwrap();
    assert_eq!(receipts.iter().map(wire::Receipt::outcome).collect::<Vec<_>>(), [Refused, Stored]);
    assert_eq!(receipts[0].refusal, "station 2 is not a site of gateway north");
    assert_eq!(system.settled(1).await["receivable"], "1.00");
    assert_eq!(system.list("passages").await.len(), 1);
    let fetched = south
        .clearing
        .clone()
        .get_roadside_tariff(wire::GetRoadsideTariffRequest::default())
        .await
        .unwrap();
    assert_eq!(
        fetched.get_ref().sites.iter().map(|it| it.site.as_str()).collect::<Vec<_>>(),
        ["S2"]
    );

    // A gateway that loses a site may still hand in what passed while it had it.
    let before = north.passage_with(&mut car, 1, Timestamp::now() - 1.hour(), |_| {});
    system
        .api
        .put(&["gateways", "north", "sites"], &serde_json::json!({ "sites": [] }))
        .await
        .unwrap();
    let after = north.passage_with(&mut car, 1, Timestamp::now() + 1.hour(), |_| {});
    assert_eq!(north.upload(&[before, after]).await, [Stored, Refused]);
}

#[tokio::test]
async fn malformed_passage_is_refused_by_itself_with_its_cause() {
    let system = System::start().await;
    let mut car = system.car(&system.desk().await).await;
    let mut insider = system.insider("north", &["S1"]).await;
    let good = wire::Passage::from(insider.passage(&mut car, 1));
    let ancient = Some(prost_types::Timestamp { seconds: i64::MIN, nanos: 0 });
    let cases = [
        (wire::Passage { tac: vec![1], ..good.clone() }, "tac: must be 4 bytes, not 1"),
        (wire::Passage { obu: None, ..good.clone() }, "obu: is missing"),
        (wire::Passage { station_id: u32::MAX, ..good.clone() }, "station_id: must fit 24 bits"),
        (
            wire::Passage { passed_at: ancient, ..good.clone() },
            "passed_at: must be a time in the years 1970 to 8999",
        ),
        (wire::Passage::default(), "terminal_id: must be 6 bytes, not 0"),
        (good.clone(), ""),
    ];
    let (passages, causes): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
    let receipts = insider.try_upload(passages).await.unwrap();
    assert_eq!(receipts.iter().map(|it| it.refusal.as_str()).collect::<Vec<_>>(), causes);
    system.settled(1).await;

    assert_eq!(insider.try_upload(vec![good.clone(); 1000]).await.unwrap().len(), 1000);
    let refused = insider.try_upload(vec![good; 1001]).await.unwrap_err();
    assert_eq!(refused.message(), "passages: must be at most 1000");
}

#[tokio::test]
async fn passage_that_outruns_the_device_feed_waits_for_it() {
    let mut system = System::start().await;
    let (desk, mut insider) = (system.desk().await, system.insider("north", &["S1"]).await);
    let mut cancelled = system.car(&desk).await;
    let first = insider.passage_with(&mut cancelled, 1, Timestamp::now() - 1.hour(), |_| {});
    insider.upload(&[first]).await;
    system.settled(1).await;

    system.service(Service::TollClearing).kill();
    system
        .api
        .post(&["obus", &cancelled.id.to_string(), "cancel"], &serde_json::json!({}))
        .await
        .unwrap();
    let passages =
        [insider.passage(&mut system.car(&desk).await, 1), insider.passage(&mut cancelled, 1)];
    system.service(Service::RegistrationAuthority).kill();
    system.service(Service::TollClearing).restart();
    eventually("the upload", async || {
        insider.try_upload(passages.map(Into::into).into()).await.ok()
    })
    .await;
    // Several rounds of the workers.
    tokio::time::sleep(std::time::Duration::from_secs(2)).await;
    assert_eq!(system.outcomes().await, ["charged", "pending", "pending"]);

    system.service(Service::RegistrationAuthority).restart();
    system.settled(2).await;
    assert_eq!(system.outcomes().await, ["charged", "charged", "contract_ended"]);
}

#[tokio::test]
async fn ledger_cannot_be_rewritten_and_tampering_by_its_owner_shows() {
    let system = System::start().await;
    let mut car = system.car(&system.desk().await).await;
    let mut insider = system.insider("north", &["S1"]).await;
    let passage = insider.passage(&mut car, 1);
    insider.upload(&[passage]).await;
    system.settled(1).await;

    let mut service = system.database(&role(Service::TollClearing)).await;
    for (statement, cause) in [
        ("UPDATE toll_clearing.ledger_lines SET amount_minor = 0", "permission denied"),
        ("DELETE FROM toll_clearing.ledger_entries", "permission denied"),
        ("DELETE FROM toll_clearing.passages", "permission denied"),
        ("UPDATE toll_clearing.tariffs SET content = ''", "permission denied"),
        ("INSERT INTO toll_clearing.ledger_lines VALUES (99, 1, 5)", "must sum to zero"),
        ("SELECT FROM key_management.keys", "permission denied for schema"),
        ("SELECT FROM registration_authority.holders", "permission denied for schema"),
    ] {
        let error = sqlx::query(statement).execute(&mut service).await.unwrap_err();
        assert!(error.to_string().contains(cause), "{statement}: {error}");
    }

    let mut owner = system.database("wayside").await;
    for (statement, balanced) in [
        ("UPDATE toll_clearing.ledger_lines SET amount_minor = amount_minor + 1", false),
        ("UPDATE toll_clearing.ledger_lines SET amount_minor = amount_minor - 1", true),
        ("UPDATE toll_clearing.ledger_lines SET amount_minor = amount_minor * 2", false),
        ("DELETE FROM toll_clearing.ledger_lines", false),
    ] {
        sqlx::query(statement).execute(&mut owner).await.unwrap();
        assert_eq!(
            system.api.get(&["summary"]).await.unwrap()["ledger_balanced"],
            balanced,
            "{statement}"
        );
    }
}

#[tokio::test]
async fn vehicle_that_stands_under_a_gantry_pays_once() {
    let system = System::start().await;
    let mut car = system.car(&system.desk().await).await;
    let mut insider = system.insider("north", &["S1"]).await;
    let start = Timestamp::now() - 2.hours();
    for (seconds, charges) in [(0, 1), (256, 1), (512, 1), (768, 1), (1024, 1), (3600, 2)] {
        let passage = insider.passage_with(&mut car, 1, start + seconds.seconds(), |_| {});
        insider.upload(&[passage]).await;
        system.settled(charges).await;
    }
}

#[tokio::test]
async fn scheduled_return_to_the_usual_prices_outlives_a_holiday_tariff_imported_later() {
    let system = System::start().await;
    let import = async |file: String, start| {
        system.api.import_tariff(file.into(), &[("effective_at", Some(start))]).await.unwrap()["published"]
            == true
    };
    assert!(import(tariff(), "2900-10-08T00:00:00Z").await);
    assert!(!import(tariff(), "2900-10-08T00:00:00Z").await);
    assert!(import(tariff().replace("S1,1.00", "S1,0"), "2900-10-01T00:00:00Z").await);

    let mut clearing = system.insider("north", &["S1"]).await.clearing;
    let answer =
        clearing.get_roadside_tariff(wire::GetRoadsideTariffRequest::default()).await.unwrap();
    let prices = answer.get_ref().sites[0].tariffs.iter().map(|it| it.amounts_minor[&0x33]);
    assert_eq!(prices.collect::<Vec<_>>(), [100, 0, 100]);
}
