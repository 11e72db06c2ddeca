//! Staff tokens: JWTs signed with ES256 by a key that key management holds.

use std::{path::Path, time::Duration};

use anyhow::Context;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jiff::Timestamp;
use jsonwebtoken::{Algorithm, DecodingKey, Validation, errors::ErrorKind};
use serde_json::{Value, json};
use wayside_runtime::{Person, files};

pub(super) const ISSUER: &str = "wayside";
const AUDIENCE: &str = "wayside-admin";
pub(super) const NOT_OURS: &str = "the token is not signed by this scheme";

/// Makes a token. If `person` has an approver, it needs no second person's approval.
/// `sign` returns ECDSA P-256 over SHA-256, as r and then s.
pub fn issue<E>(
    person: &Person,
    lifetime: Duration,
    sign: impl FnOnce(&[u8]) -> Result<Vec<u8>, E>,
) -> Result<String, E> {
    let now = Timestamp::now();
    let (iat, exp) = (now.as_second(), (now + lifetime).as_second());
    let claims = json!({
        "iss": ISSUER, "aud": AUDIENCE, "sub": person.name, "iat": iat, "exp": exp,
        "roles": person.roles, "acts_alone": person.approver.is_some(),
    });
    encode(&claims, sign)
}

fn encode<E>(
    claims: &serde_json::Value,
    sign: impl FnOnce(&[u8]) -> Result<Vec<u8>, E>,
) -> Result<String, E> {
    let header = URL_SAFE_NO_PAD.encode(r#"{"alg":"ES256","typ":"JWT"}"#);
    let signed = format!("{header}.{}", URL_SAFE_NO_PAD.encode(claims.to_string()));
    Ok(format!("{signed}.{}", URL_SAFE_NO_PAD.encode(sign(signed.as_bytes())?)))
}

pub(crate) struct Verifier {
    key: DecodingKey,
    validation: Validation,
}

impl Verifier {
    pub(crate) fn load(path: &Path) -> anyhow::Result<Self> {
        let key = DecodingKey::from_ec_pem(&files::read(path)?);
        Ok(Self::new(key.with_context(|| format!("{} is not a P-256 public key", path.display()))?))
    }

    fn new(key: DecodingKey) -> Self {
        Self { key, validation: validation(Algorithm::ES256, ISSUER, AUDIENCE) }
    }

    pub(crate) fn check(&self, token: &str) -> Result<Person, &'static str> {
        let claims = claims(token, &self.key, &self.validation)?;
        let person = super::person_of(&claims, "sub", "roles")?;
        Ok(Person {
            approver: (claims["acts_alone"] == true).then(|| person.name.clone()),
            ..person
        })
    }
}

pub(super) fn validation(algorithm: Algorithm, issuer: &str, audience: &str) -> Validation {
    let mut validation = Validation::new(algorithm);
    validation.set_issuer(&[issuer]);
    validation.set_audience(&[audience]);
    validation.set_required_spec_claims(&["iss", "aud", "sub", "exp"]);
    validation.validate_nbf = true;
    validation.leeway = 5;
    validation
}

pub(super) fn claims(
    token: &str,
    key: &DecodingKey,
    validation: &Validation,
) -> Result<Value, &'static str> {
    jsonwebtoken::decode(token, key, validation).map(|it| it.claims).map_err(|error| {
        match error.kind() {
            ErrorKind::ExpiredSignature => "the token has expired",
            ErrorKind::InvalidSignature | ErrorKind::InvalidAlgorithm => NOT_OURS,
            ErrorKind::InvalidIssuer | ErrorKind::InvalidAudience => {
                "the token is meant for something else"
            }
            _ => "the token is malformed, incomplete or not valid yet",
        }
    })
}

#[cfg(test)]
mod tests {
    use aws_lc_rs::{
        rand::SystemRandom,
        signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair},
    };
    use jsonwebtoken::{EncodingKey, Header};

    use super::*;

    #[test]
    fn only_a_current_token_of_ours_is_accepted() {
        let [ours, theirs] =
            [(); 2].map(|()| EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap());
        let verifier = Verifier::new(DecodingKey::from_ec_der(ours.public_key().as_ref()));
        let check = |token: &str| verifier.check(token).map(drop);
        let now = Timestamp::now().as_second();
        let good = json!({ "iss": ISSUER, "aud": AUDIENCE, "sub": "clerk", "exp": now + 60 });
        let token = |key: &EcdsaKeyPair, claim: &str, value: serde_json::Value| {
            let mut claims = good.clone();
            claims[claim] = value;
            encode(&claims, |bytes| {
                key.sign(&SystemRandom::new(), bytes).map(|it| it.as_ref().to_vec())
            })
            .unwrap()
        };

        assert_eq!(check(&token(&ours, "iat", json!(now))), Ok(()));
        assert_eq!(
            check(&token(&theirs, "iat", json!(now))),
            Err("the token is not signed by this scheme")
        );
        assert_eq!(check(&token(&ours, "exp", json!(now - 60))), Err("the token has expired"));
        for (claim, value) in [
            ("iss", json!("x")),
            ("aud", json!("x")),
            ("exp", json!(null)),
            ("nbf", json!(now + 60)),
        ] {
            assert!(check(&token(&ours, claim, value)).is_err(), "{claim}");
        }
        // The public key as an HMAC secret, and no signature at all.
        let secret = EncodingKey::from_secret(ours.public_key().as_ref()).unwrap();
        assert!(
            check(&jsonwebtoken::encode(&Header::new(Algorithm::HS256), &good, &secret).unwrap())
                .is_err()
        );
        let unsigned = [r#"{"alg":"none"}"#.to_owned(), good.to_string()]
            .map(|part| URL_SAFE_NO_PAD.encode(part));
        assert!(check(&format!("{}.", unsigned.join("."))).is_err());
    }
}
