//! Staff tokens: JWTs signed with ES256 by a key that key management holds.

use std::{path::Path, time::Duration};

use anyhow::Context;
use axum::http::HeaderValue;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jiff::Timestamp;
use jsonwebtoken::{Algorithm, DecodingKey, Validation, errors::ErrorKind};
use serde_json::json;
use wayside_runtime::files;

const ISSUER: &str = "wayside";
const AUDIENCE: &str = "wayside-admin";

/// Makes a token. `sign` returns ECDSA P-256 over SHA-256, as r and then s.
pub fn issue<E>(
    subject: &str,
    lifetime: Duration,
    sign: impl FnOnce(&[u8]) -> Result<Vec<u8>, E>,
) -> Result<String, E> {
    let now = Timestamp::now();
    let (iat, exp) = (now.as_second(), (now + lifetime).as_second());
    encode(&json!({ "iss": ISSUER, "aud": AUDIENCE, "sub": subject, "iat": iat, "exp": exp }), sign)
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
        let mut validation = Validation::new(Algorithm::ES256);
        validation.set_issuer(&[ISSUER]);
        validation.set_audience(&[AUDIENCE]);
        validation.set_required_spec_claims(&["iss", "aud", "sub", "exp"]);
        validation.validate_nbf = true;
        validation.leeway = 5;
        Self { key, validation }
    }

    pub(crate) fn check(&self, authorization: Option<&HeaderValue>) -> Result<(), &'static str> {
        let parts = authorization.and_then(|value| value.to_str().ok()?.split_once(' '));
        let (_, token) = parts
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
            .ok_or("send a token in the header `Authorization: Bearer`")?;
        let decoded =
            jsonwebtoken::decode::<serde_json::Value>(token.trim(), &self.key, &self.validation);
        decoded.map(drop).map_err(|error| match error.kind() {
            ErrorKind::ExpiredSignature => "the token has expired",
            ErrorKind::InvalidSignature | ErrorKind::InvalidAlgorithm => {
                "the token is not signed by this scheme"
            }
            ErrorKind::InvalidIssuer | ErrorKind::InvalidAudience => {
                "the token is meant for something else"
            }
            _ => "the token is malformed, incomplete or not valid yet",
        })
    }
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
        let check = |token: &str| verifier.check(Some(&format!("Bearer {token}").parse().unwrap()));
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
        assert!(verifier.check(None).is_err());
    }
}
