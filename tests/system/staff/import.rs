//! `wayside vehicles import`.

use std::{fs, path::Path};

use serde_json::{Value, json};

use crate::harness::{System, public_data};

/// The exit code and the report.
fn import(system: &System, file: &Path, flags: &str) -> (i32, Value) {
    let output = system
        .staff(format!("vehicles import --json {flags}").trim_end())
        .arg(file)
        .output()
        .unwrap();
    (output.status.code().unwrap(), serde_json::from_slice(&output.stdout).unwrap())
}

fn counts(report: &Value) -> Value {
    json!([report["imported"], report["unchanged"], report["refused"]])
}

#[tokio::test]
async fn real_file_is_imported_once_and_its_short_number_only_when_asked() {
    let Some(data) = public_data() else { return };
    let (system, file) = (System::start().await, data.join("us-vehicles.csv"));
    assert_eq!(counts(&import(&system, &file, "--dry-run").1), json!([995, 4, 1]));
    assert!(system.list("vehicles").await.is_empty());

    let (code, report) = import(&system, &file, "");
    assert_eq!((code, counts(&report)), (1, json!([995, 4, 1])));
    let refusal = &report["refusals"][0];
    assert_eq!((&refusal["row"], &refusal["column"]), (&json!(34), &json!("vin")));
    assert!(refusal["reason"].as_str().unwrap().starts_with("must have 17 characters, not 13"));
    assert_eq!(counts(&import(&system, &file, "").1), json!([0, 999, 1]));

    let (code, report) = import(&system, &file, "--own-ids");
    assert_eq!((code, counts(&report)), (0, json!([1, 999, 0])));
    assert_eq!(counts(&import(&system, &file, "--own-ids").1), json!([0, 1000, 0]));
    assert_eq!(system.list("vehicles").await.len(), 996);
}

#[tokio::test]
async fn japanese_file_is_read_whole_and_imports_at_once_register_it_once() {
    let system = System::start().await;
    let (file, text) = (
        system.path("fleet.csv"),
        "車両一覧\r\n車台番号\t登録番号\t所有者\t登録年月日\r\njm8gdm9axkp042789\t品川 500 さ 12-34\t試験 運送\t令和2年3月24日\r\n",
    );
    fs::write(
        &file,
        Vec::from_iter([0xFEFF].into_iter().chain(text.encode_utf16()).flat_map(u16::to_le_bytes)),
    )
    .unwrap();
    let reports = std::thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(|| import(&system, &file, ""))).map(|it| it.join().unwrap())
    });
    assert_eq!(
        reports
            .iter()
            .map(|(code, it)| i64::from(*code) + it["imported"].as_i64().unwrap())
            .sum::<i64>(),
        1
    );
    let it = system.ask("vehicles show JM8GDM9AXKP042789");
    assert_eq!(
        json!([it["plate"], it["holder_name"], it["first_registered_on"]]),
        json!(["品川 500 さ 12-34", "試験 運送", "2020-03-24"])
    );

    fs::write(&file, "plate,owner\nA1,B").unwrap();
    system.refuses("vehicles import fleet.csv", "found no header with a column named VIN");
}
