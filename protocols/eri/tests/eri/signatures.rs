use std::{collections::HashMap, env, fs, path::Path};

use wayside_eri::{
    HashingAlgorithm, Signed,
    crypto::{CryptoError, PrivateKey, PublicKey, hashes},
};

#[test]
fn signature_checks_agree_with_nist() {
    let folder = env::var_os("WAYSIDE_DATA").unwrap_or_else(|| "../shared/data".into());
    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../..")
        .join(folder)
        .join("cavp_ecdsa_p256_sigver.rsp");
    let Ok(text) = fs::read_to_string(path) else {
        return eprintln!("skipped: no cavp_ecdsa_p256_sigver.rsp in WAYSIDE_DATA");
    };
    let (mut hash, mut fields, mut outcomes) =
        (HashingAlgorithm::UNKNOWN, HashMap::new(), Vec::new());
    for line in text.lines().map(str::trim) {
        match (line, line.split_once(" = ")) {
            ("[P-256,SHA-1]", _) => hash = HashingAlgorithm::SHA1,
            ("[P-256,SHA-256]", _) => hash = HashingAlgorithm::SHA256,
            (_, Some(("Result", result))) => {
                let field = |name| hex::decode(fields[name]).unwrap();
                let point = [vec![2 | field("Qy")[31] & 1], field("Qx")].concat();
                let verify = |key: PublicKey| {
                    key.verify(hash, &field("Msg"), &[field("R"), field("S")].concat()).is_ok()
                };
                let passes = point.as_slice().try_into().is_ok_and(verify);
                assert_eq!(passes, result.starts_with('P'), "{hash} {}", fields["R"]);
                outcomes.push(passes);
            }
            (_, Some((name, value))) => drop(fields.insert(name, value)),
            _ => {}
        }
    }
    assert_eq!((outcomes.len(), outcomes.iter().filter(|&&passes| passes).count()), (30, 6));
}

#[test]
fn sha1_signs_and_is_accepted_only_where_it_is_turned_on() {
    let key = PrivateKey::generate().unwrap();
    let (signed, public) =
        (Signed::new(7u8, HashingAlgorithm::SHA1, &key).unwrap(), key.public_key());
    assert_eq!(signed.verify(public.as_bytes(), hashes(true)), Ok(&7));
    assert_eq!(
        signed.verify(public.as_bytes(), hashes(false)),
        Err(CryptoError::Hash(HashingAlgorithm::SHA1))
    );
}

#[test]
fn sealed_data_opens_only_whole_and_with_its_key() {
    let [key, other] = [(); 2].map(|()| PrivateKey::generate().unwrap());
    let sealed = key.public_key().encipher(1, b"plain").unwrap();
    assert_eq!(*key.decipher(&sealed).unwrap(), b"plain");
    assert_eq!(other.decipher(&sealed), Err(CryptoError::Decipherment));
    for at in 0..sealed.encrypted_key.len() {
        let (mut altered, mut cut) = (sealed.clone(), sealed.clone());
        altered.encrypted_key.0[at] ^= 1;
        cut.encrypted_key.0.truncate(at);
        assert!(key.decipher(&altered).is_err() && key.decipher(&cut).is_err(), "{at}");
    }
}
