//! A client of the REST API.

use std::{io::Write, time::Duration};

use anyhow::{Context, anyhow, bail};
use reqwest::{Client, Method, RequestBuilder, Response, StatusCode, Url};
use serde::Serialize;
use serde_json::Value;
use wayside_runtime::{error::root_cause, page::MAX_SIZE};

const DEADLINE: Duration = Duration::from_secs(70);
const TRIES_WHEN_LIMITED: usize = 30;
const DOWNLOAD_DEADLINE: Duration = Duration::from_hours(6);

#[derive(Clone)]
pub struct Api {
    client: Client,
    base: Url,
    token: String,
}

impl Api {
    pub fn new(url: &str, token: &str) -> anyhow::Result<Self> {
        let base = Url::parse(url).ok().filter(|base| matches!(base.scheme(), "http" | "https"));
        let base = base.context("`url` must start with http:// or https://")?;
        let mut client = Client::builder().timeout(DEADLINE);
        if base.scheme() == "http" {
            // A proxy would see the token, and a machine may have no root certificates to load.
            client = client.no_proxy().tls_certs_only([]);
        }
        Ok(Self { client: client.build()?, base, token: token.trim().to_owned() })
    }

    /// A request for the route whose path is `/v1/` and then `segments`.
    pub fn request(&self, method: Method, segments: &[&str]) -> RequestBuilder {
        let mut url = self.base.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().push("v1").extend(segments);
        }
        self.client.request(method, url).bearer_auth(&self.token)
    }

    /// The answer's JSON, or null if it has no body. A problem's detail becomes the error, and so
    /// does a request for approval, since nothing has been done.
    pub async fn send(&self, request: RequestBuilder) -> anyhow::Result<Value> {
        let mut body = Vec::new();
        self.receive(request, &mut body).await?;
        if body.is_empty() {
            return Ok(Value::Null);
        }
        serde_json::from_slice(&body).map_err(|_| self.is_foreign(StatusCode::OK))
    }

    /// Writes out a file as it comes.
    pub async fn download(
        &self,
        segments: &[&str],
        query: &impl Serialize,
        file: &mut impl Write,
    ) -> anyhow::Result<()> {
        self.receive(
            self.request(Method::GET, segments).query(query).timeout(DOWNLOAD_DEADLINE),
            file,
        )
        .await
    }

    async fn receive(&self, request: RequestBuilder, body: &mut impl Write) -> anyhow::Result<()> {
        let failed = |what, error: reqwest::Error| {
            anyhow!("{what} from {}: {}", self.base, root_cause(&error))
        };
        let mut response =
            send_in_turn(request).await.map_err(|error| failed("no answer", error))?;
        let status = response.status();
        if status == StatusCode::ACCEPTED {
            let approval: Value = response.json().await.unwrap_or_default();
            let (id, effect) = (
                &approval["id"],
                approval["effect"].as_str().ok_or_else(|| self.is_foreign(status))?,
            );
            bail!(
                "nothing is done yet, since {effect}: a second person must run `wayside approvals approve {id}`"
            );
        }
        if !status.is_success() {
            let problem: Value = response.json().await.unwrap_or_default();
            return Err(problem["detail"]
                .as_str()
                .map_or_else(|| self.is_foreign(status), |detail| anyhow!("{detail}")));
        }
        while let Some(chunk) =
            response.chunk().await.map_err(|error| failed("only part of an answer", error))?
        {
            body.write_all(&chunk)?;
        }
        Ok(body.flush()?)
    }

    fn is_foreign(&self, status: StatusCode) -> anyhow::Error {
        anyhow!("{} answered {status}, and not as Wayside does", self.base)
    }

    pub async fn get(&self, segments: &[&str]) -> anyhow::Result<Value> {
        self.send(self.request(Method::GET, segments)).await
    }

    pub async fn post(&self, segments: &[&str], body: &Value) -> anyhow::Result<Value> {
        self.send(self.request(Method::POST, segments).json(body)).await
    }

    pub async fn put(&self, segments: &[&str], body: &Value) -> anyhow::Result<Value> {
        self.send(self.request(Method::PUT, segments).json(body)).await
    }

    pub async fn delete(&self, segments: &[&str]) -> anyhow::Result<()> {
        self.send(self.request(Method::DELETE, segments)).await.map(drop)
    }

    /// Sends a tariff file. `query` is that of `POST /v1/tariffs`.
    pub async fn import_tariff(
        &self,
        file: Vec<u8>,
        query: &[(&str, Option<&str>)],
    ) -> anyhow::Result<Value> {
        self.send(self.request(Method::POST, &["tariffs"]).query(query).body(file)).await
    }

    /// The first `limit` items of a list such as `eri/tags`, from as many pages as it takes.
    pub async fn list(
        &self,
        name: &str,
        filter: &[(&str, Option<&str>)],
        limit: usize,
    ) -> anyhow::Result<Vec<Value>> {
        let (mut items, mut token) = (Vec::new(), Some(String::new()));
        while let Some(page_token) = token.filter(|_| items.len() < limit) {
            let size = (limit - items.len()).min(MAX_SIZE as usize).to_string();
            let request = self.request(Method::GET, &Vec::from_iter(name.split('/'))).query(filter);
            let mut page = self
                .send(request.query(&[("page_size", size), ("page_token", page_token)]))
                .await?;
            items.append(
                page.get_mut("items")
                    .and_then(Value::as_array_mut)
                    .context("the answer is not a list")?,
            );
            token = page["next_page_token"].as_str().map(Into::into);
        }
        Ok(items)
    }
}

/// Waits out the rate limit.
async fn send_in_turn(request: RequestBuilder) -> reqwest::Result<Response> {
    for again in std::iter::from_fn(|| request.try_clone()).take(TRIES_WHEN_LIMITED) {
        match again.send().await? {
            limited if limited.status() == StatusCode::TOO_MANY_REQUESTS => {
                tokio::time::sleep(Duration::from_secs(1)).await
            }
            response => return Ok(response),
        }
    }
    request.send().await
}

/// A field that an answer always has.
pub(crate) fn text<'a>(answer: &'a Value, field: &str) -> anyhow::Result<&'a str> {
    answer[field].as_str().with_context(|| format!("the API's answer has no {field}"))
}
