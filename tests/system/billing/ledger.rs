//! Checking the ledger, by ourselves and by an accountant's program.

use std::{collections::BTreeMap, fs, process::Command};

use serde_json::Value;

use super::road::{Road, holder, minor, text};
use crate::harness::process::run;

/// With entries of six kinds, for two holders and two operators, and a closed day.
async fn busy_books() -> (Road, [String; 2]) {
    let mut road = Road::open().await;
    road.correct(
        "site,operator,small\nS1,,1.01\nS2,east,2.03\nS3,east,3.07",
        "issuer_fee_percent = 3",
    )
    .await;
    let mut cars = [road.new_car().await, road.new_car().await];
    let holders = cars.each_ref().map(holder);
    for car in &mut cars {
        road.drive(car, road.time(2, 8), &[1, 2]).await;
    }
    road.ask(&format!("settlement waive {} north --reason test", road.day(2)));
    road.ask(&format!("settlement close {}", road.day(2)));
    road.drive(&mut cars[0], road.time(2, 9), &[3]).await;
    road.ask("holds refund trip-1 --amount 0.5 --key one --note sorry");
    road.ask("holds write-off trip-2 --note gone");
    road.ask(&format!(
        "accounts top-up {} 50 --key two --reference 京;date:1999-01-01|x",
        holders[0]
    ));
    road.ask(&format!("accounts pay-out {} 7 --key three", holders[0]));
    (road, holders)
}

#[tokio::test]
async fn hledger_accepts_the_journal_and_its_balances_are_ours() {
    if !crate::harness::process::is_installed("hledger") {
        return;
    }
    let (road, holders) = busy_books().await;
    fs::write(road.path("books.journal"), road.print("ledger export --format hledger")).unwrap();
    let hledger = |line: &str| {
        let mut command = Command::new("hledger");
        command.env("LC_ALL", "C.UTF-8").arg("--file").arg(road.path("books.journal"));
        run(command.args(line.split(' '))).unwrap()
    };

    hledger("check --strict");
    let report = hledger("balance --empty --no-total --output-format csv")
        .replace(['"'], "")
        .replace(" CNY", "");
    let theirs = BTreeMap::from_iter(report.lines().skip(1).map(|line| {
        let (account, amount) = line.split_once(',').unwrap();
        (account.to_owned(), minor(amount))
    }));

    let mut ours = BTreeMap::new();
    for row in road.print("ledger export").lines().skip(1) {
        let [_, amount, account] = row.rsplit(',').take(3).collect::<Vec<_>>()[..] else {
            panic!("{row}")
        };
        *ours.entry(account.to_owned()).or_default() += minor(amount);
    }
    assert_eq!(theirs, ours);
    for id in &holders {
        assert_eq!(theirs[&format!("assets:holders:{id}")], -minor(&road.balance(id).await));
    }
    let revenue: i64 =
        theirs.iter().filter(|(name, _)| name.starts_with("revenue")).map(|(_, it)| it).sum();
    assert_eq!(revenue, -minor(&text(&road.at_rest().await["revenue"])));
    assert_eq!(
        [revenue, theirs["assets:cash:home"], theirs["expenses:write-offs:home"]],
        [-865, 4300, 304]
    );
}

#[tokio::test]
async fn verify_finds_each_kind_of_tampering() {
    let (road, _) = busy_books().await;
    let mut owner = road.database("wayside").await;
    sqlx::query("SET search_path = toll_clearing").execute(&mut owner).await.unwrap();
    // `{}` is +1 to do it, and -1 to undo it.
    for (change, invariant) in [
        (
            "UPDATE ledger_entries SET amount_minor = amount_minor + {} WHERE id = 6",
            "each entry sums to zero",
        ),
        (
            "UPDATE ledger_entries SET trip_id = trip_id + {} WHERE id = 3",
            "each trip's entries add up",
        ),
        (
            "UPDATE ledger_entries SET claim_id = nullif({}, -1) WHERE id = 3",
            "each claim's entries add up",
        ),
        ("UPDATE payments SET entry_id = entry_id + 9 * {}", "each entry is of one trip"),
        (
            "UPDATE accepted SET passage_id = passage_id + 9 * {} WHERE passage_id IN (1, 10)",
            "each passage is pending",
        ),
        (
            "UPDATE trips SET passage_ids[1] = passage_ids[1] + {} WHERE id = 1",
            "no passage is in two trips",
        ),
        ("UPDATE statements SET earned_minor = earned_minor + {}", "each closed day's statements"),
        (
            "UPDATE ledger_entries SET settlement_day = settlement_day - {} WHERE id = 3",
            "no entry has been put",
        ),
        (
            "UPDATE passages SET station_id = station_id - {} WHERE id = 5",
            "each trip is what its passages",
        ),
    ] {
        for step in ["1", "(-1)"] {
            sqlx::raw_sql(sqlx::AssertSqlSafe(change.replace("{}", step)))
                .execute(&mut owner)
                .await
                .unwrap();
            let output = road.staff("ledger verify --json").output().unwrap();
            let report: Value = serde_json::from_slice(&output.stdout).unwrap();
            let mut checks = report["checks"].as_array().unwrap().iter();
            let check = checks.find(|it| text(&it["invariant"]).starts_with(invariant)).unwrap();
            let is_broken = !check["findings"].as_array().unwrap().is_empty();
            assert_eq!(
                (is_broken, output.status.success()),
                (step == "1", step != "1"),
                "{change}: {report}"
            );
        }
    }
}
