//! One vehicle from factory to scrapyard, and what is left lying about on the way.

use std::{collections::HashSet, fs, path::Path};

use serde_json::json;
use sqlx::AssertSqlSafe;
use wayside_eri::{
    ErtHolderCredentials,
    crypto::{PrivateKey, PublicKey},
    per::Per,
};
use wayside_runtime::Service;
use wayside_simulator::{Direction, Level, Reception};

use super::{
    roadside::pass,
    scheme::{Scheme, TOP_LEVEL, blank, column, new_vin, refused, text},
};
use crate::harness::{
    PATIENCE, eventually,
    process::{WAYSIDE, command, run},
    tcp_radio,
};

#[tokio::test]
async fn vehicle_goes_from_factory_through_commissioning_a_read_and_export_to_scrapping() {
    let (home, abroad) = (Scheme::start().await, Scheme::start_as("SE-1", &[]).await);
    let (counter, gantry, far_gantry) = (tcp_radio().await, tcp_radio().await, tcp_radio().await);
    let _home =
        home.gantry(&[("proximity-reader", &counter), ("tag-readers=A:full", &gantry)]).await;
    let _abroad = abroad.gantry(&[("tag-readers=B", &far_gantry)]).await;

    let (vin, mut tag) = (new_vin(), blank(Level::Both));
    home.party("DE-7", "manufacturer").await.customize(&mut tag, &vin);
    let mut car = home.order(vin.clone(), tag, json!({ "desk": "gantry" })).await;
    counter.present(&mut car.tag, PATIENCE, |_| Reception::Heard).await;
    let tag = home.tag(&car).await;
    assert_eq!(
        json!([tag["state"], tag["form"], tag["data_current"]]),
        json!(["active", "authenticated_and_encrypted", true])
    );

    pass(&gantry, &mut car.tag).await;
    let read = home.reads(1).await.remove(0);
    assert_eq!(
        json!([read["state"], read["vehicle"], read["tag_id"]]),
        json!(["authenticated", vin, car.tag_id])
    );
    let evidence = home.get(&format!("reads/{}/evidence", read["id"])).await.unwrap();
    fs::write(home.path("evidence.json"), evidence.to_string()).unwrap();

    pass(&far_gantry, &mut car.tag).await;
    let read = abroad.reads(1).await.remove(0);
    assert_eq!(
        json!([read["state"], read["authority"], read["vehicle"]]),
        json!(["foreign", "NO-1", null])
    );

    home.post(&format!("tags/{}/retire", car.tag_id), json!({ "state": "exported" }))
        .await
        .unwrap();
    let mut before_export = car.tag.clone();
    let mut car = abroad.order(vin.clone(), car.tag, json!({ "take_over": true })).await;
    abroad.write(&mut car.tag).await.unwrap();
    let report = &abroad.tag(&car).await["job"]["report"];
    let history = report["records"].as_array().unwrap();
    assert_eq!(column(history, "entity"), json!(["DE-7", "NO-1", "SE-1", "NO-1", "SE-1"]));
    assert_eq!(report["findings"], json!([]));
    pass(&far_gantry, &mut car.tag).await;
    assert_eq!(abroad.reads(2).await[1]["state"], "authenticated");
    assert_eq!(home.read(&mut car.tag).await, "foreign");
    assert_eq!(home.read(&mut before_export).await, "refused tag_not_current");

    abroad.work(&mut car, "withdraw", json!({})).await.unwrap();
    assert_eq!(abroad.tag(&car).await["state"], "withdrawn");
    assert_eq!(abroad.read(&mut car.tag).await, "refused tag_not_current");
    refused(abroad.order_job(&car, "check", json!({})).await, "the tag has ended");

    let mut verify = command(
        WAYSIDE,
        ["evidence", "verify", "--top-level-key", &TOP_LEVEL.public_key().to_string()],
    );
    let account = run(verify.arg(home.path("evidence.json"))).unwrap();
    assert!(account.contains(&vin) && account.contains("EL12345"), "{account}");
}

/// Every file in a folder whose name ends so, joined.
fn files(folder: &Path, ending: &str) -> Vec<u8> {
    let paths = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    paths
        .filter(|it| it.to_string_lossy().ends_with(ending))
        .flat_map(|it| fs::read(it).unwrap())
        .collect()
}

/// As it is, or in hex.
fn holds(haystack: &[u8], secret: &[u8]) -> bool {
    [secret.to_vec(), hex::encode(secret).into(), hex::encode_upper(secret).into()]
        .iter()
        .any(|needle| haystack.windows(needle.len()).any(|it| it == needle))
}

fn holds_pin(haystack: &[u8], pin: &str) -> bool {
    let is_whole = |it: &[u8]| {
        it[1..5] == *pin.as_bytes()
            && !it[0].is_ascii_alphanumeric()
            && !it[5].is_ascii_alphanumeric()
    };
    haystack.windows(6).any(is_whole)
        || haystack.windows(8).any(|it| it == hex::encode(pin).as_bytes())
}

/// Whether any 32 bytes of it, as they are or in hex, are the private half of one of `keys`.
fn holds_key(haystack: &[u8], keys: &[PublicKey]) -> bool {
    let words = haystack.split(|it| !it.is_ascii_hexdigit()).filter_map(|it| hex::decode(it).ok());
    let candidates = Vec::from_iter(words.chain([haystack.to_vec()]));
    // Text and padding are no key, and would take long to try.
    let could_be = |it: &&[u8]| it.iter().filter(|byte| !byte.is_ascii()).count() > 3;
    let windows =
        HashSet::<_>::from_iter(candidates.iter().flat_map(|it| it.windows(32)).filter(could_be));
    windows
        .into_iter()
        .any(|it| PrivateKey::from_bytes(it).is_ok_and(|key| keys.contains(&key.public_key())))
}

async fn dump(scheme: &Scheme) -> Vec<u8> {
    let (mut owner, mut dump) = (scheme.database("wayside").await, String::new());
    let tables = "SELECT format('%I.%I', schemaname, tablename) FROM pg_tables
                  WHERE schemaname NOT IN ('pg_catalog', 'information_schema')";
    for table in sqlx::query_scalar::<_, String>(tables).fetch_all(&mut owner).await.unwrap() {
        let rows = sqlx::query_scalar::<_, String>(AssertSqlSafe(format!(
            "SELECT t::text FROM {table} t"
        )));
        dump.extend(rows.fetch_all(&mut owner).await.unwrap());
    }
    dump.into()
}

#[tokio::test]
async fn no_vin_pin_or_key_is_in_a_spool_or_log_and_no_pin_or_key_in_the_database() {
    let mut scheme = Scheme::start().await;
    let (counter, gantry) = (tcp_radio().await, tcp_radio().await);
    let gateway = scheme.gantry(&[("tag-desk", &counter), ("tag-readers=A:full", &gantry)]).await;
    let (mut cars, mut pins, mut issuing, mut holding) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for _ in 0..3 {
        let mut car =
            scheme.order(new_vin(), blank(Level::Both), json!({ "desk": "gantry" })).await;
        issuing.extend(pass(&counter, &mut car.tag).await.into_iter().flat_map(|(_, frame)| frame));
        let pin = scheme.pin(&car).await.unwrap();
        scheme
            .order_job(&car, "holder_history", json!({ "pin": pin, "desk": "gantry" }))
            .await
            .unwrap();
        holding.extend(pass(&counter, &mut car.tag).await.into_iter().flat_map(|(_, frame)| frame));
        assert_eq!(scheme.tag(&car).await["job"]["state"], "done");
        // One that stays open, and so must keep what it needs.
        scheme.order_job(&car, "holder_read", json!({ "pin": pin })).await.unwrap();
        cars.push(car);
        pins.push(pin);
    }

    scheme.system.service(Service::RegistrationAuthority).stop().await;
    let mut last_frame = Vec::new();
    for car in &mut cars {
        let traffic = pass(&gantry, &mut car.tag).await;
        last_frame =
            traffic.into_iter().rfind(|(direction, _)| *direction == Direction::FromObu).unwrap().1;
    }
    scheme.health("gantry", "three reads in the spool", |it| it["tag_reads_waiting"] == 3).await;
    let spool = files(&gateway.folder, "");
    scheme.system.service(Service::RegistrationAuthority).restart();
    eventually("the authority", async || scheme.get("authority").await.ok()).await;
    assert_eq!(
        column(&scheme.reads(3).await, "vehicle"),
        json!(Vec::from_iter(cars.iter().map(|it| &it.vin)))
    );

    let logs =
        [files(scheme.folder.path(), ".log"), files(&scheme.path("postgres"), ".log")].concat();
    let online =
        scheme.post("top-level-keys", json!({ "key_id": 2, "entity": "EU-1" })).await.unwrap();
    let dump = dump(&scheme).await;
    // The searches find what is there.
    assert!(
        holds(&spool, &last_frame[last_frame.len() - 8..]) && holds(&logs, b"a job: HolderHistory")
    );
    assert!(
        holds(&dump, cars[0].vin.as_bytes())
            && holds_pin(&dump, &jiff::Zoned::now().year().to_string())
    );
    let authority = scheme.get("authority").await.unwrap();
    let held = [&authority["signing_keys"][0], &authority["encipherment_keys"][0], &online];
    let mut keys = Vec::from_iter(held.map(|it| text(&it["public_key"]).parse().unwrap()));
    keys.extend(cars.iter().map(|car| car.tag.signature_key().unwrap().public_key()));
    let planted =
        format!("\\x00{}", hex::encode(&*cars[0].tag.signature_key().unwrap().expose().unwrap()));
    assert!(holds_key(planted.as_bytes(), &keys));
    assert!(![&spool, &logs, &dump, &issuing].iter().any(|it| holds_key(it, &keys)));

    for (car, pin) in cars.iter().zip(&pins) {
        assert!(![&spool, &logs].iter().any(|it| holds(it, car.vin.as_bytes())));
        // As a holder's request has it.
        let credentials = ErtHolderCredentials {
            vehicle_id: car.vin.parse().unwrap(),
            pin: pin.parse().unwrap(),
        }
        .to_per();
        let found = [&holding, &spool, &logs, &dump]
            .map(|it| holds(it, &credentials[..credentials.len() - 1]));
        assert_eq!(found, [true, false, false, false]);
    }
    // One of three may be a year, a port or part of an id by chance. A leak would show all.
    for place in [&spool, &logs, &dump, &issuing] {
        assert!(pins.iter().filter(|pin| holds_pin(place, pin)).count() <= 1);
    }
}
