//! Expected bytes from a separate implementation. They were not captured from hardware.

use serde_json::{Value, json};
use wayside_eri::{
    Count, Ert, ErtNumber, Flags, Request, Response,
    crypto::{PrivateKey, hashes},
    opened::Unproven,
    per::Per,
    transaction::{GetEriData, Transaction, Visitor},
};
use wayside_simulator::{Level, Model, Tag};

use crate::vector::{Vector, vectors};

/// The argument as JSON, and the request that it encodes to.
struct Decode<'a>(&'a Request);

impl Visitor for Decode<'_> {
    type Output = (Value, Vec<u8>);

    fn visit<T: Transaction>(self) -> Self::Output {
        let argument = self.0.argument::<T>().unwrap();
        (json!(argument), Request::new::<T>(&argument).to_per())
    }
}

#[test]
fn each_request_decodes_and_encodes_unchanged() {
    for vector in vectors("eri_requests.jsonl") {
        let request = Request::from_per(&vector.bytes("request")).unwrap();
        let (argument, again) = request.code.visit(Decode(&request)).unwrap();
        let mut found = json!({ "code": request.code, "challenge": argument["challenge"], "pin": argument["credentials"]["pin"] });
        found.as_object_mut().unwrap().retain(|_, value| !value.is_null());
        assert_eq!((&found, again), (&vector.0["expect"], vector.bytes("request")));
    }
}

fn open(vector: &Vector) -> Result<Value, &'static str> {
    let challenge = Count::new(vector.0["challenge"].as_u64().unwrap().try_into().unwrap());
    let asked =
        Request::from_per(&vector.bytes("request")).unwrap().argument::<GetEriData>().unwrap();
    assert_eq!(Some(asked.challenge), challenge);
    let secured = Response::read::<GetEriData>(&vector.bytes("response")).unwrap().eri_result_data;
    let key = PrivateKey::from_bytes(&vector.bytes("decipherment_key")).unwrap();
    let plain = secured
        .sealed()
        .map(|sealed| key.decipher(sealed))
        .transpose()
        .map_err(|_| "decipherment")?;
    let reading = secured.open(&plain.unwrap_or_default()).unwrap();
    let vehicle = reading.content().vehicle_id();
    let authenticated = match reading.verify(
        &vector.bytes("authority_verification_key"),
        vehicle,
        challenge,
        hashes(true),
    ) {
        Ok(()) => true,
        Err(Unproven::Unsigned) if reading.answers(challenge) => false,
        Err(Unproven::Unsigned | Unproven::Challenge) => return Err("challenge"),
        Err(Unproven::Certificate(_) | Unproven::Authority) => return Err("certificate"),
        Err(Unproven::Signature(_)) => return Err("signature"),
        Err(Unproven::VehicleId) => return Err("vehicle_id"),
    };
    Ok(json!({
        "vin": vehicle,
        "ert_number": reading.tagged().ert_number,
        "sequence_number": reading.tagged().sequence_number,
        "authenticated": authenticated,
        "low_supply_voltage": reading.content().flags().has(Flags::LOW_SUPPLY_VOLTAGE),
    }))
}

#[test]
fn each_read_opens_or_is_refused_for_its_cause() {
    for vector in vectors("eri_reads.jsonl") {
        let found = open(&vector).unwrap_or_else(|cause| json!({ "refuse": cause }));
        assert_eq!(found, vector.0["expect"], "{}", vector.text("name"));
    }
}

#[test]
fn blank_tag_answers_each_script_byte_for_byte() {
    for script in vectors("eri_tag_scripts.jsonl") {
        let key_id = script.0["top_level_key_id"].as_u64().unwrap().try_into().unwrap();
        let key = PrivateKey::from_bytes(&script.bytes("tag_decipherment_key")).unwrap();
        let top_level = (key_id, script.text("top_level_key").parse().unwrap());
        let mut tag = Tag::blank(Model::new(Level::Both), ErtNumber(1), top_level, key);
        for step in script.0["steps"].as_array().unwrap().iter().cloned().map(Vector) {
            let answer = tag.transact(&step.bytes("request")).map(hex::encode);
            assert_eq!(
                answer,
                Some(hex::encode(step.bytes("response"))),
                "{}: {}",
                script.text("name"),
                step.text("name")
            );
        }
    }
}
