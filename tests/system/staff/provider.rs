//! An OpenID Connect provider on loopback, which signs in whoever comes.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
};

use aws_lc_rs::{
    digest::{SHA256, digest},
    rand::SystemRandom,
    rsa::{KeySize, PublicKeyComponents},
    signature::{
        ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair, RSA_PKCS1_SHA256, RsaKeyPair,
    },
};
use axum::{
    Form, Json, Router,
    extract::{Query, State},
    http::{HeaderMap, StatusCode},
    response::Redirect,
    routing::{get, post},
};
use base64::{
    Engine,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use jiff::Timestamp;
use serde_json::{Value, json};
use tokio::net::TcpListener;

pub const CLIENT: &str = "console";
pub const CLIENT_SECRET: &str = "only-for-this-test";

type Pairs = HashMap<String, String>;

pub struct Provider {
    pub issuer: String,
    ec: EcdsaKeyPair,
    rsa: RsaKeyPair,
    /// `ES256` or `RS256`: that of the one key which is published.
    pub algorithm: Mutex<&'static str>,
    /// What its id tokens say in place of the truth.
    pub lies: Mutex<Value>,
    /// By code, the request that it was given for.
    granted: Mutex<HashMap<String, Pairs>>,
}

pub fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

impl Provider {
    pub async fn start() -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let provider = Arc::new(Self {
            issuer: format!("http://{}", listener.local_addr().unwrap()),
            ec: EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap(),
            rsa: RsaKeyPair::generate(KeySize::Rsa2048).unwrap(),
            algorithm: Mutex::new("ES256"),
            lies: Mutex::default(),
            granted: Mutex::default(),
        });
        let at = |path| format!("{}/{path}", provider.issuer);
        let document = json!({ "issuer": provider.issuer, "authorization_endpoint": at("authorize"), "token_endpoint": at("token"), "jwks_uri": at("keys") });
        let router = Router::new()
            .route("/.well-known/openid-configuration", get(Json(document)))
            .route("/keys", get(keys))
            .route("/authorize", get(authorize))
            .route("/token", post(token));
        tokio::spawn(axum::serve(listener, router.with_state(provider.clone())).into_future());
        provider
    }

    /// A token for the REST API, but for `changes`.
    pub fn token(&self, algorithm: &str, changes: &Value) -> String {
        let (exp, access) =
            (Timestamp::now().as_second() + 600, json!({ "roles": ["clerk", "offline_access"] }));
        let mut claims = json!({ "iss": self.issuer, "aud": "wayside-admin", "sub": "職員 7", "exp": exp, "realm_access": access });
        changes.as_object().into_iter().flatten().for_each(|(name, it)| claims[name] = it.clone());
        let signed = [json!({ "alg": algorithm, "kid": algorithm }), claims]
            .map(|it| encode(it.to_string()))
            .join(".");
        let mut signature = vec![0; self.rsa.public_modulus_len()];
        match algorithm {
            "RS256" => self
                .rsa
                .sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), signed.as_bytes(), &mut signature)
                .unwrap(),
            _ => {
                signature =
                    self.ec.sign(&SystemRandom::new(), signed.as_bytes()).unwrap().as_ref().into()
            }
        }
        format!("{signed}.{}", encode(signature))
    }
}

async fn keys(State(it): State<Arc<Provider>>) -> Json<Value> {
    let (point, PublicKeyComponents::<Vec<u8>> { n, e }) =
        (it.ec.public_key().as_ref(), it.rsa.public_key().into());
    let key = match *it.algorithm.lock().unwrap() {
        "RS256" => {
            json!({ "kty": "RSA", "kid": "RS256", "use": "sig", "n": encode(n), "e": encode(e) })
        }
        _ => {
            json!({ "kty": "EC", "kid": "ES256", "crv": "P-256", "x": encode(&point[1..33]), "y": encode(&point[33..]) })
        }
    };
    Json(json!({ "keys": [{ "kty": "of a later standard" }, key] }))
}

async fn authorize(State(it): State<Arc<Provider>>, Query(request): Query<Pairs>) -> Redirect {
    assert_eq!(
        ["response_type", "client_id", "code_challenge_method"].map(|name| &request[name]),
        ["code", CLIENT, "S256"]
    );
    let code = encode(rand::random::<[u8; 16]>());
    let back = format!("{}?code={code}&state={}", request["redirect_uri"], request["state"]);
    it.granted.lock().unwrap().insert(code, request);
    Redirect::to(&back)
}

async fn token(
    State(it): State<Arc<Provider>>,
    headers: HeaderMap,
    Form(form): Form<Pairs>,
) -> Result<Json<Value>, StatusCode> {
    let request =
        it.granted.lock().unwrap().remove(&form["code"]).ok_or(StatusCode::BAD_REQUEST)?;
    let is_client = headers["authorization"]
        == format!("Basic {}", STANDARD.encode(format!("{CLIENT}:{CLIENT_SECRET}")));
    let is_same_browser =
        request["code_challenge"] == encode(digest(&SHA256, form["code_verifier"].as_bytes()));
    if !is_client || !is_same_browser || request["redirect_uri"] != form["redirect_uri"] {
        return Err(StatusCode::BAD_REQUEST);
    }
    let mut claims = json!({ "aud": CLIENT, "nonce": request["nonce"] });
    it.lies
        .lock()
        .unwrap()
        .as_object()
        .into_iter()
        .flatten()
        .for_each(|(name, lie)| claims[name] = lie.clone());
    Ok(Json(json!({ "id_token": it.token(&it.algorithm.lock().unwrap(), &claims) })))
}
