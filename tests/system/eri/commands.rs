//! The command line, as the manual uses it.

use std::{fs, io::Write, process::Stdio};

use serde_json::json;
use wayside_eri::{Ert, Request, per::Per};
use wayside_simulator::Level;

use super::{
    roadside::sighting,
    scheme::{Scheme, blank, refused, text},
};
use crate::{
    decode::decode,
    harness::{
        System, eventually,
        process::{Process, run},
    },
};

#[tokio::test]
async fn new_authority_commissions_reads_and_proves_a_simulated_tag() {
    let system = System::start().await;
    let host = system.enrolment().ip();
    let equipment = format!("--proximity-reader={host}:9000 --tag-readers=A:full={host}:9001");
    let simulate = format!("simulate {equipment} --vehicles=1 --gateway=north");
    refused(run(&mut system.staff(&simulate)), "run `wayside eri setup` first");
    let setup = system.ask("eri setup no-1");
    assert_eq!(system.ask("eri setup NO-1"), setup);
    system.ask("eri sites put a --gateways north --latitude -33.9 --longitude 18.4");
    let mut gateway = system.gateway_command("north", &system.admit("north", &[]).await);
    gateway.args(equipment.split(' '));
    let _gateway = Process::start(gateway, &system.path("north.log"));
    let _simulator = Process::start(system.staff(&simulate), &system.path("simulate.log"));

    let read = eventually("a read", async || {
        system.ask("eri reads list --state authenticated").get(0).cloned()
    })
    .await;
    fs::write(system.path("read.json"), run(&mut system.staff("eri reads evidence 1")).unwrap())
        .unwrap();
    let proven = system.ask(&format!(
        "evidence verify read.json --top-level-key {}",
        text(&setup["top_level_key"])
    ));
    assert_eq!(proven["signed_by_the_tag"]["vehicle"], read["vehicle"]);

    let tag = text(&read["tag_id"]);
    let pin = system.ask(&format!("eri tags pin {tag}"));
    let mut order = system.staff(&format!("eri jobs order {tag} holder_read --desk north"));
    let mut order = order.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    writeln!(order.stdin.take().unwrap(), "{}", text(&pin["pin"])).unwrap();
    assert!(order.wait().unwrap().success());
    eventually("the job", async || {
        (system.ask("eri jobs show 2")["state"] == "done").then_some(())
    })
    .await;

    for (line, field, expected) in [
        (
            "eri sites put b --gateways north --permitted-classes truck-1",
            "/permitted_classes/0",
            "truck-1",
        ),
        (
            "eri sections put bridge --entry-site a --exit-site b --length-m 900 --limit-kmh 60",
            "/exit_site",
            "B",
        ),
        ("eri sections list", "/0/name", "bridge"),
        ("eri sections delete bridge", "/state", "deleted"),
        ("eri sites list", "/1/site", "B"),
        ("eri wanted add TEST0000000000001 --reason stolen", "/reason", "stolen"),
        ("eri wanted list", "/0/vehicle", "TEST0000000000001"),
        ("eri wanted remove 1", "/state", "removed"),
        (
            "eri agreements record SE-1 --reference treaty --purposes a,b --address se:1 --their-trust-file identities/trust.pem",
            "/purposes/1",
            "b",
        ),
        ("eri agreements end 1", "/authority", "SE-1"),
        ("eri agreements list", "/0/address", "se:1"),
        ("eri authority add-key signing 2", "/id", "NO-1"),
        ("eri authority show", "/id", "NO-1"),
        ("eri certificates renew 1", "/state", "valid"),
        ("eri certificates revoke 2 --reason lost", "/revocation_reason", "lost"),
        (
            "eri certificates list --state revoked --entity NO-1",
            "/1/role",
            "registration_authority",
        ),
        ("eri reads show 1", "/site", "A"),
        (&format!("eri tags retire {tag} lost"), "/state", "lost"),
        ("eri tags list", "/0/id", tag),
    ] {
        assert_eq!(system.ask(line).pointer(field).unwrap(), expected, "{line}");
    }
    for empty in ["eri alerts list --kind replay", "eri agreements log"] {
        assert_eq!(system.ask(empty), json!([]));
    }
}

#[tokio::test]
async fn top_level_key_stays_in_its_file_and_signs_nothing_but_certificates() {
    let system = System::start().await;
    let key = system.ask("top-level new top.key");
    refused(run(&mut system.staff("top-level new top.key")), "File exists");
    assert_eq!(system.ask("top-level show top.key"), key);
    refused(
        run(&mut system.staff("top-level sign top.key 0011")),
        "not a certificate's to_be_signed",
    );
    refused(run(&mut system.staff("top-level show identities/trust.pem")), "is not a key");

    system.ask(&format!(
        "eri top-level-keys add 1 --entity EU-1 --public-key {}",
        text(&key["public_key"])
    ));
    refused(run(&mut system.staff("eri setup NO-1")), "offline");
    let recorded = system.ask("eri certificates issue NO-100 --role intermediate");
    let signed = system.ask(&format!("top-level sign top.key {}", text(&recorded["to_be_signed"])));
    assert_eq!(signed["certifies"]["entity_id"], "NO-100");
    assert_eq!(
        system.ask(&format!("eri certificates sign 1 {}", text(&signed["signature"])))["state"],
        "valid"
    );
}

#[tokio::test]
async fn every_pdu_of_a_tags_life_is_decoded_as_what_it_is() {
    struct Tap<'a, T>(&'a mut T, &'a mut Vec<[Vec<u8>; 2]>);
    impl<T: Ert> Ert for Tap<'_, T> {
        fn transact(&mut self, request: &[u8]) -> Option<Vec<u8>> {
            let response = self.0.transact(request)?;
            self.1.push([request.to_vec(), response.clone()]);
            Some(response)
        }
    }
    let (scheme, mut pdus) = (Scheme::start().await, Vec::new());
    let mut car = scheme.order(super::scheme::new_vin(), blank(Level::Both), json!({})).await;
    scheme.write(&mut Tap(&mut car.tag, &mut pdus)).await.unwrap();
    let pin = json!({ "pin": scheme.pin(&car).await.unwrap() });
    for kind in ["check", "holder_read", "holder_history", "holder_revoke", "withdraw"] {
        scheme
            .order_job(&car, kind, if kind.starts_with("holder") { pin.clone() } else { json!({}) })
            .await
            .unwrap();
        scheme.write(&mut Tap(&mut car.tag, &mut pdus)).await.unwrap();
    }
    let mut seen = std::collections::BTreeSet::new();
    for pair in pdus {
        let name = Request::from_per(&pair[0]).unwrap().code.name();
        let [request, response] = pair.map(hex::encode);
        let fields = decode("eri", &[&request, &response]).unwrap();
        let found = [0, 1].map(|it| json!([fields[it]["type"], fields[it]["transaction"]]));
        assert_eq!(found, [json!(["request", name]), json!(["response", name])]);
        seen.insert(name);
    }
    assert_eq!(seen.len(), 15);

    let read = sighting(&mut car.tag, "A", 0);
    assert!(decode("eri", &[&hex::encode(&read.response)]).unwrap().to_string().contains(&car.vin));
    refused(decode("eri", &[&hex::encode(&read.response[..20])]), "offset");
    let action = decode("t-apdu", &[&format!("05007746{}", hex::encode(read.request))]).unwrap();
    assert_eq!(action[0]["parameter"]["transaction"], "getEriData");
}
