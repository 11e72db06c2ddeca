//! `wayside demo`.

use std::{fs, path::Path};

use serde_json::{Value, json};

use crate::harness::{
    Visitor, eventually,
    process::{Process, WAYSIDE, command, run},
    public_data,
};

fn demo(network: &Path, trips: &Path) -> Result<Value, String> {
    let mut demo = command(WAYSIDE, ["demo", "--once", "--json"]);
    run(demo.arg("--network").arg(network).arg("--trips").arg(trips))
        .map(|json| serde_json::from_str(&json).unwrap())
}

fn demo_of(network: &str, trips: &str) -> Result<Value, String> {
    let folder = tempfile::tempdir().unwrap();
    let [network, trips] =
        [("network.csv", network), ("trips.csv", trips)].map(|(name, content)| {
            fs::write(folder.path().join(name), content).unwrap();
            folder.path().join(name)
        });
    demo(&network, &trips)
}

fn totals(report: &Value) -> Value {
    let fields = [
        "vehicles_registered",
        "passages_accepted",
        "passages_held",
        "trips_charged",
        "list_amount",
        "ledger_balanced",
    ];
    fields.map(|field| report[field].clone()).into()
}

#[test]
fn demo_tells_what_was_charged_and_what_was_not() {
    let account = run(&mut command(WAYSIDE, ["demo", "--once"])).unwrap();
    for line in [
        "Registered 3 vehicles",
        "SetTollData: sign 325 (00000145) minor units",
        "Joined 7 passages into 3 trips",
        "Clearing answered \"replay\"",
        "32.50   wrong_tac",
        "commissioned an ERI tag",
        "TEST0000000000001  authenticated",
        "replay  it answers another challenge",
        "Every signature holds",
        "1 × 30m: 3.00",
        "この先 渋滞 Queue ahead",
        "The ledger balances: holders owe 81.10 CNY",
    ] {
        assert!(account.contains(line), "{line:?} is not in:\n{account}");
    }
}

#[test]
fn demo_clears_the_recorded_trips_of_taiwans_freeways() {
    let Some(data) = public_data() else { return };
    let report =
        demo(&data.join("taiwan-gantry-tariff.csv"), &data.join("taiwan-trips.csv")).unwrap();
    assert_eq!(totals(&report), json!([115, 795, 0, 115, "5151.60", true]));
}

#[test]
fn demo_follows_a_round_trip_over_days_with_a_free_gantry() {
    let network = "site;small;large;trailer\nA;1,25;2;3\nFREE;0;0;0";
    let trips = "31,,,,,,,2031-02-28 23:59:59+A; 2031-03-01 00:10:00+A; 2031-03-04 09:00:00+free\n\
                 5,,,,,,,2031-02-28 23:59:59+A";
    assert_eq!(totals(&demo_of(network, trips).unwrap()), json!([2, 4, 0, 3, "5.50", true]));
}

#[test]
fn demo_names_what_is_wrong_with_a_file() {
    let (network, trip) = ("site,small\nA,1", "31,,,,,,,2026-01-01 00:00:00+A");
    for (network, trips, cause) in [
        (network, "", "trips.csv: the file is empty"),
        (network, &trip.replace("+A", "+B"), "line 1: gantry B is not in"),
        (
            "site,small\nA,1.005",
            trip,
            "network.csv: file: line 2, column 2: \"1.005\" has more than 2 decimals",
        ),
    ] {
        let error = demo_of(network, trips).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[tokio::test]
async fn demo_that_stays_up_has_a_sign_in_and_traffic_that_goes_on() {
    let folder = tempfile::tempdir().unwrap();
    let mut demo = Process::start(command(WAYSIDE, ["demo"]), &folder.path().join("demo.log"));
    demo.logs("Traffic keeps flowing").await;
    let log = demo.log();
    let words = Vec::from_iter(log.split_once("Open the console at").unwrap().1.split_whitespace());
    let mut visitor = Visitor::new(words[0].into());
    assert_eq!(
        visitor.submit("/sign-in", &[("name", words[5]), ("password", words[6])]).await.status,
        303
    );
    assert!(visitor.get("/").await.text.contains("A map of 16 sites"));
    // The report had eight passages, and a page has fifty.
    eventually("more traffic", async || {
        visitor.get("/passages").await.text.contains("Next page").then_some(())
    })
    .await;
    demo.stop().await;
}
