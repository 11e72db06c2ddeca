//! The console without a browser, for looking at what is sent.

use std::collections::BTreeMap;

use reqwest::{Client, Method, RequestBuilder, header::HeaderMap, redirect::Policy};

use super::System;

/// It keeps cookies, and follows no redirect.
#[derive(Clone)]
pub struct Visitor {
    client: Client,
    base: String,
    pub cookies: BTreeMap<String, String>,
}

pub struct Page {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Page {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |it| it.to_str().unwrap())
    }

    /// The value of a hidden input.
    pub fn input(&self, name: &str) -> &str {
        let rest = self.text.split_once(&format!(r#"name="{name}" value=""#));
        rest.map_or("", |(_, rest)| rest.split('"').next().unwrap())
    }
}

impl Visitor {
    pub fn new(base: String) -> Self {
        let client = Client::builder().no_proxy().tls_certs_only([]).redirect(Policy::none());
        Self { client: client.build().unwrap(), base, cookies: BTreeMap::new() }
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let cookies =
            Vec::from_iter(self.cookies.iter().map(|(name, value)| format!("{name}={value}")));
        let url = if path.starts_with('/') { format!("{}{path}", self.base) } else { path.into() };
        self.client.request(method, url).header("cookie", cookies.join("; "))
    }

    pub async fn send(&mut self, request: RequestBuilder) -> Page {
        let response = request.send().await.unwrap();
        for line in response.headers().get_all("set-cookie") {
            match line.to_str().unwrap().split(';').next().unwrap().split_once('=').unwrap() {
                (name, "") => self.cookies.remove(name),
                (name, value) => self.cookies.insert(name.into(), value.into()),
            };
        }
        Page {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            text: response.text().await.unwrap(),
        }
    }

    pub async fn get(&mut self, path: &str) -> Page {
        self.send(self.request(Method::GET, path)).await
    }

    /// Sends `form`, which was got from `path`, with these inputs and its own hidden ones.
    pub async fn post(&mut self, path: &str, form: &Page, inputs: &[(&str, &str)]) -> Page {
        let hidden = ["csrf", "once", "if_match", "back"]
            .map(|name| (name, form.input(name).replace("&quot;", "\"")));
        let hidden =
            hidden.iter().map(|(name, value)| (*name, &**value)).filter(|it| !it.1.is_empty());
        let all = Vec::from_iter(hidden.chain(inputs.iter().copied()));
        self.send(self.request(Method::POST, path).form(&all)).await
    }

    pub async fn submit(&mut self, path: &str, inputs: &[(&str, &str)]) -> Page {
        let form = self.get(path).await;
        self.post(path, &form, inputs).await
    }
}

impl System {
    pub fn stranger(&self) -> Visitor {
        Visitor::new(self.url())
    }

    /// Signed in to a new account.
    pub async fn visitor(&self, name: &str, roles: &str) -> Visitor {
        let (password, mut visitor) = (self.account(name, roles).await, self.stranger());
        assert_eq!(
            visitor.submit("/sign-in", &[("name", name), ("password", &password)]).await.status,
            303
        );
        visitor
    }
}
