//! What a read is worth, and what it raises.

use std::fs;

use serde_json::{Value, json};
use wayside_eri::{Count, Response, Secured, per::Per, transaction::GetEriData};
use wayside_proto::registration_authority::v1::RoadsideRead;
use wayside_simulator::Level;

use super::{
    roadside::sighting,
    scheme::{LENIENT, Scheme, TOP_LEVEL, blank, column, new_key, refused, text},
};
use crate::harness::process::{WAYSIDE, command, run};

#[tokio::test]
async fn upload_is_safe_to_repeat_and_a_bad_read_is_refused_by_itself() {
    let scheme = Scheme::start().await;
    let mut car = scheme.car().await;
    let good = sighting(&mut car.tag, "A", 0);
    let changed = |change: fn(&mut RoadsideRead)| {
        let mut read = RoadsideRead { id: rand::random::<[u8; 16]>().into(), ..good.clone() };
        change(&mut read);
        read
    };
    let batch = vec![
        changed(|it| it.site = "elsewhere\0".into()),
        changed(|it| it.read_at = None),
        changed(|it| it.response = vec![0; 9000]),
        good.clone(),
        good.clone(),
        changed(|it| it.response.truncate(40)),
        changed(|it| it.request.clear()),
        changed(|it| *it.response.last_mut().unwrap() ^= 1),
        changed(|it| (it.clock_offset_ms, it.response) = (Some(i64::MIN), Vec::new())),
    ];
    let ancient = RoadsideRead {
        clock_offset_ms: Some(300_000_000_000_000),
        ..sighting(&mut car.tag, "A", 0)
    };
    for _ in 0..2 {
        let refusals = scheme.upload(batch.clone()).await;
        assert_eq!(
            Vec::from_iter(refusals.iter().map(String::is_empty)),
            [false, false, false, true, true, true, true, true, true]
        );
    }
    let reads = scheme.reads(5).await;
    assert_eq!(
        column(&reads, "state"),
        json!(["authenticated", "refused", "refused", "refused", "refused"])
    );
    assert!(scheme.list("eri/alerts").await.is_empty());
    assert_eq!(scheme.verdict(ancient).await, "authenticated");
}

#[tokio::test]
async fn replayed_answer_is_refused_under_a_new_challenge_and_under_its_own() {
    let scheme = Scheme::start().await;
    let mut car = scheme.car().await;
    let first = sighting(&mut car.tag, "A", 0);
    assert_eq!(scheme.verdict(first.clone()).await, "authenticated");
    let later =
        RoadsideRead { response: first.response.clone(), ..sighting(&mut car.tag, "B", 60) };
    assert_eq!(scheme.verdict(later.clone()).await, "refused replay");
    let (read, alerts) =
        scheme.judge(RoadsideRead { id: vec![7; 16], request: first.request, ..later }).await;
    assert_eq!(
        json!([read["cause"], alerts]),
        json!(["the same answer has come before", ["replay"]])
    );
    refused(scheme.get(&format!("reads/{}/evidence", read["id"])).await, "it is not authenticated");
}

#[tokio::test]
async fn clone_shows_by_its_sequence_numbers_and_else_by_where_it_is() {
    let scheme = Scheme::start().await;
    scheme.site("A", json!({ "latitude": 59.91, "longitude": 10.75 })).await;
    scheme.site("B", json!({ "latitude": 60.39, "longitude": 5.32 })).await;
    let mut car = scheme.car().await;
    let mut clone = car.tag.clone();
    assert_eq!(scheme.read(&mut car.tag).await, "authenticated");
    assert_eq!(
        scheme.verdict(sighting(&mut clone, "A", 60)).await,
        "authenticated cloned_sequence"
    );
    assert_eq!(
        scheme.verdict(sighting(&mut clone, "B", 600)).await,
        "authenticated impossible_travel"
    );
    assert_eq!(scheme.verdict(sighting(&mut clone, "A", 30_000)).await, "authenticated");
    assert!(text(&scheme.list("eri/alerts").await[1]["detail"]).starts_with("305."));

    let mut worn = scheme.car().await;
    worn.tag.sequence = Count::LAST;
    for seconds in [0, 60, 9000] {
        assert_eq!(scheme.verdict(sighting(&mut worn.tag, "C", seconds)).await, "authenticated");
    }
}

#[tokio::test]
async fn altered_or_stripped_answer_is_never_authenticated() {
    let scheme = Scheme::start_as("NO-1", &LENIENT).await;
    let (mut car, mut victim) = (scheme.car_with(Level::Authentication).await, scheme.car().await);
    let mut altered = |change: &dyn Fn(Box<wayside_eri::ErtAuthenticated<_>>) -> Secured<_>| {
        let read = sighting(&mut car.tag, "A", 0);
        let mut result = Response::read::<GetEriData>(&read.response).unwrap();
        let Secured::Authenticated(signed) = result.eri_result_data else { panic!() };
        result.eri_result_data = change(signed);
        RoadsideRead { response: Response::new::<GetEriData>(&result).to_per(), ..read }
    };
    let renumbered = altered(&|mut signed| {
        signed.ert_signed.to_be_signed.sequence_number = Some(Count::LAST);
        Secured::Authenticated(signed)
    });
    let self_certified = altered(&|mut signed| {
        signed.public_verification_key_certificate.to_be_signed.public_verification_key =
            new_key().public_key().into();
        Secured::Authenticated(signed)
    });
    let stripped = altered(&|signed| Secured::Cleartext(signed.ert_signed.to_be_signed));
    assert_eq!(scheme.verdict(renumbered).await, "refused forgery");
    assert_eq!(scheme.verdict(self_certified).await, "refused forgery");
    assert_eq!(scheme.verdict(stripped).await, "unsigned weaker_form");

    let mut impostor = blank(Level::IdOnly);
    scheme.party("DE-7", "manufacturer").await.customize(&mut impostor, &victim.vin);
    assert_eq!(scheme.read(&mut impostor).await, "unsigned weaker_form");
    assert_eq!(scheme.read(&mut victim.tag).await, "authenticated");
    assert_eq!(
        column(&scheme.list("eri/alerts").await, "authenticated"),
        json!([false, false, false, false])
    );
    let filter = [("vehicle", Some(&*victim.vin)), ("state", Some("unsigned"))];
    assert_eq!(scheme.api.list("eri/reads", &filter, 9).await.unwrap().len(), 1);
}

#[tokio::test]
async fn evidence_holds_under_the_top_level_key_alone_and_not_once_any_field_is_changed() {
    let scheme = Scheme::start().await;
    let mut car = scheme.car().await;
    let (read, _) = scheme.judge(sighting(&mut car.tag, "A", 0)).await;
    let evidence = scheme.get(&format!("reads/{}/evidence", read["id"])).await.unwrap();
    drop(scheme);

    let file = tempfile::NamedTempFile::new().unwrap();
    let verify = |content: &str, key: &str| {
        fs::write(&file, content).unwrap();
        run(command(WAYSIDE, ["evidence", "verify", "--json", "--top-level-key", key])
            .arg(file.path()))
    };
    let key = &TOP_LEVEL.public_key().to_string();
    let findings: Value =
        serde_json::from_str(&verify(&evidence.to_string(), key).unwrap()).unwrap();
    assert_eq!(findings["signed_by_the_tag"]["vehicle"], car.vin);
    assert_eq!(findings["stated_by_the_reader"]["read_at"], read["read_at"]);
    refused(
        verify(&evidence.to_string(), &new_key().public_key().to_string()),
        "NO-1 is not certified by a top-level key that was given",
    );
    refused(verify(&evidence.to_string()[..200], key), "is not an evidence file");
    let utf16 = format!("\u{FEFF}{evidence:#}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect::<Vec<_>>();
    fs::write(&file, utf16).unwrap();
    run(command(WAYSIDE, ["evidence", "verify", "--top-level-key", key]).arg(file.path())).unwrap();
    refused(verify("{}", "02AB"), "must be a compressed P-256 point");
    for (field, value) in evidence.as_object().unwrap() {
        let mut changed = evidence.clone();
        changed[field] = match value {
            Value::Bool(it) => (!it).into(),
            Value::Number(it) => (it.as_u64().unwrap() ^ 1).into(),
            _ if field.ends_with("_at") => "2027-01-01T00:00:00Z".into(),
            it => format!(
                "{}{}",
                &text(it)[..text(it).len() - 1],
                if text(it).ends_with('0') { 1 } else { 0 }
            )
            .into(),
        };
        refused(verify(&changed.to_string(), key), "proves nothing");
    }
}
