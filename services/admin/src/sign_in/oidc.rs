//! An OpenID Connect provider: its keys, its tokens, and the code flow with PKCE.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, ensure};
use axum::http::StatusCode;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, DecodingKey};
use reqwest::{Client, RequestBuilder, Url, redirect};
use serde_json::Value;
use tokio::sync::{Mutex, watch};
use wayside_runtime::{Person, error::chain, files};

use super::{derive, person_of, token};
use crate::{
    Policy,
    problem::{Problem, Result},
    settings::web_address,
    sha256,
};

pub(crate) const CALLBACK: &str = "/sign-in/callback";
const ALGORITHMS: [Algorithm; 3] = [Algorithm::RS256, Algorithm::PS256, Algorithm::ES256];
const MAX_ANSWER_BYTES: usize = 1 << 20;
/// A key that the provider has withdrawn is believed this long, or for `STALE` while it cannot be reached.
const FRESH: Duration = Duration::from_mins(5);
const STALE: Duration = Duration::from_hours(1);
/// Tokens with made-up key ids cause no more requests than one in this time.
const BETWEEN_FETCHES: Duration = Duration::from_secs(2);

pub(crate) struct Provider {
    policy: Policy,
    issuer: String,
    client_id: String,
    client_secret: Option<String>,
    redirect_uri: Url,
    client: Client,
    held: watch::Sender<Option<Arc<Published>>>,
    asked_at: Mutex<Option<Instant>>,
}

struct Published {
    fetched_at: Instant,
    authorization_endpoint: Url,
    token_endpoint: Url,
    keys: Vec<Value>,
}

impl Provider {
    /// One that cannot be reached now is named in the log, and asked again when it is needed.
    pub(super) fn start(policy: &Policy) -> anyhow::Result<Option<Arc<Self>>> {
        let Some(issuer) = policy.oidc_issuer.clone() else { return Ok(None) };
        let address = web_address(&issuer).map_err(anyhow::Error::msg).context("`oidc_issuer`")?;
        let secret = policy.oidc_client_secret_file.as_deref().map(files::read).transpose()?;
        let mut client =
            Client::builder().timeout(Duration::from_secs(10)).redirect(redirect::Policy::none());
        if address.scheme() == "http" {
            client = client.no_proxy().tls_certs_only([]);
        }
        let provider = Arc::new(Self {
            issuer,
            client_id: policy
                .oidc_client_id
                .clone()
                .context("`oidc_issuer` needs `oidc_client_id`")?,
            client_secret: secret.map(|it| String::from_utf8_lossy(&it).trim().into()),
            redirect_uri: policy
                .public_url
                .as_ref()
                .context("`oidc_issuer` needs `public_url`")?
                .join(CALLBACK)?,
            client: client.build()?,
            held: watch::Sender::new(None),
            asked_at: Mutex::default(),
            policy: policy.clone(),
        });
        let probe = provider.clone();
        tokio::spawn(async move { probe.published(|_| true).await.map(drop) });
        Ok(Some(provider))
    }

    pub(super) async fn bearer(&self, token: &str) -> Result<Person> {
        self.person(&self.claims(token, &self.policy.oidc_audience).await?)
    }

    /// Where to send a browser. `secret` is in its cookie, and all that guards the flow is derived from it.
    pub(crate) async fn begin(&self, secret: &str) -> Result<Url> {
        let mut url = self.published(|_| true).await?.authorization_endpoint.clone();
        url.query_pairs_mut().extend_pairs([
            ("response_type", "code"),
            ("scope", "openid profile"),
            ("client_id", &self.client_id),
            ("redirect_uri", self.redirect_uri.as_str()),
            ("state", &derive(secret, "state")),
            ("nonce", &derive(secret, "nonce")),
            ("code_challenge", &URL_SAFE_NO_PAD.encode(sha256(derive(secret, "verifier")))),
            ("code_challenge_method", "S256"),
        ]);
        Ok(url)
    }

    pub(crate) async fn finish(&self, secret: &str, code: &str) -> Result<Person> {
        let mut request =
            self.client.post(self.published(|_| true).await?.token_endpoint.clone()).form(&[
                ("grant_type", "authorization_code"),
                ("code", code),
                ("client_id", &self.client_id),
                ("redirect_uri", self.redirect_uri.as_str()),
                ("code_verifier", &derive(secret, "verifier")),
            ]);
        if let Some(secret) = &self.client_secret {
            // RFC 6749, 2.3.1.
            let [id, secret] = [&self.client_id, secret]
                .map(|it| String::from_iter(form_urlencoded::byte_serialize(it.as_bytes())));
            request = request.basic_auth(id, Some(secret));
        }
        let answer = fetch(request).await.map_err(|error| {
            Problem::hidden(
                StatusCode::UNAUTHORIZED,
                "the identity provider did not confirm the sign-in",
                &chain(&error),
            )
        })?;
        let claims =
            self.claims(answer["id_token"].as_str().unwrap_or_default(), &self.client_id).await?;
        if claims["nonce"] != derive(secret, "nonce")
            || claims.get("azp").is_some_and(|it| *it != self.client_id)
        {
            return Err(Problem::unauthorized(
                "the identity provider's token is of another sign-in",
            ));
        }
        self.person(&claims)
    }

    fn person(&self, claims: &Value) -> Result<Person> {
        person_of(claims, &self.policy.oidc_name_claim, &self.policy.oidc_roles_claim)
            .map_err(Problem::unauthorized)
    }

    async fn claims(&self, token: &str, audience: &str) -> Result<Value> {
        let refuse = || Problem::unauthorized(token::NOT_OURS);
        let header = jsonwebtoken::decode_header(token)
            .ok()
            .filter(|it| ALGORITHMS.contains(&it.alg))
            .ok_or_else(refuse)?;
        let key_in = |published: &Published| {
            let allows =
                |key: &Value, name, value: Value| key.get(name).is_none_or(|it| *it == value);
            let mut keys = published.keys.iter().filter(|key| {
                header.kid.as_ref().is_none_or(|id| key["kid"] == *id)
                    && allows(key, "use", "sig".into())
                    && allows(key, "alg", serde_json::json!(header.alg))
            });
            keys.find_map(|key| {
                DecodingKey::from_jwk(&serde_json::from_value(key.clone()).ok()?).ok()
            })
        };
        let key = key_in(&*self.published(|it| key_in(it).is_some()).await?).ok_or_else(refuse)?;
        token::claims(token, &key, &token::validation(header.alg, &self.issuer, audience))
            .map_err(Problem::unauthorized)
    }

    /// Fetched anew if it is old or does not `suffice`, as after a rotation of keys.
    async fn published(&self, suffices: impl Fn(&Published) -> bool) -> Result<Arc<Published>> {
        let held = |within: Duration| {
            self.held.borrow().clone().filter(|it| it.fetched_at.elapsed() < within)
        };
        let good = || held(FRESH).filter(|it| suffices(it));
        // One request asks. While it does, those that the old keys will serve do not wait for it.
        let turn = match held(STALE).filter(|it| suffices(it)) {
            Some(_) => self.asked_at.try_lock().ok(),
            None => Some(self.asked_at.lock().await),
        };
        if let Some(mut asked_at) =
            turn.filter(|it| good().is_none() && it.is_none_or(|it| it.elapsed() > BETWEEN_FETCHES))
        {
            *asked_at = Some(Instant::now());
            match self.discover().await {
                Ok(published) => drop(self.held.send_replace(Some(Arc::new(published)))),
                Err(error) => {
                    tracing::warn!("cannot read the keys of {}: {}", self.issuer, chain(&error))
                }
            }
            *asked_at = Some(Instant::now());
        }
        let usable = held(STALE);
        usable.ok_or_else(|| {
            Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the identity provider is unavailable")
        })
    }

    async fn discover(&self) -> anyhow::Result<Published> {
        let address =
            format!("{}/.well-known/openid-configuration", self.issuer.trim_end_matches('/'));
        let document = fetch(self.client.get(address)).await?;
        ensure!(document["issuer"] == self.issuer, "it calls itself {}", document["issuer"]);
        let url = |name| {
            web_address(document[name].as_str().unwrap_or_default())
                .map_err(anyhow::Error::msg)
                .context(name)
        };
        let keys = fetch(self.client.get(url("jwks_uri")?)).await?["keys"]
            .as_array()
            .context("it lists no keys")?
            .clone();
        Ok(Published {
            fetched_at: Instant::now(),
            authorization_endpoint: url("authorization_endpoint")?,
            token_endpoint: url("token_endpoint")?,
            keys,
        })
    }
}

async fn fetch(request: RequestBuilder) -> anyhow::Result<Value> {
    let (mut response, mut body) = (request.send().await?.error_for_status()?, Vec::new());
    while let Some(chunk) = response.chunk().await? {
        body.extend(chunk);
        ensure!(body.len() <= MAX_ANSWER_BYTES, "its answer is too large");
    }
    Ok(serde_json::from_slice(&body)?)
}
