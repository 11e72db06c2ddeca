//! All that the scheme knows of one holder, as one JSON file. It is sent as it is read.

use std::io;

use axum::body::Body;
use jiff::Timestamp;
use serde_json::{Value, json};
use tokio::sync::mpsc::{self, Sender};
use tokio_stream::wrappers::ReceiverStream;
use wayside_runtime::page::MAX_SIZE;

use super::{
    JSON,
    holders::{self, One},
};
use crate::{
    api::{self, Call, Context, File},
    problem::{Problem, Result},
};

/// A failure breaks the connection off, so that no part passes for the whole.
pub(super) async fn get(context: Context, one: One) -> Result<File> {
    let holder = json!(holders::get(context.clone(), one).await?.0);
    let (sender, receiver) = mpsc::channel(16);
    tokio::spawn(async move {
        let mut export = Export { context, sender, separator: "" };
        if let Err(problem) = export.write(holder).await {
            export.sender.send(Err(io::Error::other(problem.detail))).await.ok();
        }
    });
    Ok(File {
        media_type: JSON,
        name: "holder.json",
        body: Body::from_stream(ReceiverStream::new(receiver)),
    })
}

struct Export {
    context: Context,
    sender: Sender<io::Result<String>>,
    separator: &'static str,
}

impl Export {
    async fn write(&mut self, holder: Value) -> Result<()> {
        let of_holder = json!({ "holder_id": holder["id"] });
        // There is no account until a tariff has fixed the currency.
        let account = self.if_set_up("get_account", &of_holder).await?;
        self.send(format!("{{\"holder\":{holder},\n\"account\":{account},\n\"vehicles\":["))
            .await?;
        let (mut holdings, mut pages) = (Vec::new(), Pages::new("list_holdings", &of_holder)?);
        while let Some(items) = pages.next(&self.context).await? {
            for it in items {
                self.item(&it).await?;
                holdings.push(it);
            }
        }

        for name in ["ledger_entries", "stays", "season_tickets", "purchases"] {
            self.section(name).await?;
            let mut pages = Pages::new(&format!("list_{name}"), &of_holder)?;
            while let Some(items) = pages.next(&self.context).await? {
                for it in items {
                    self.item(&it).await?;
                }
            }
        }

        self.section("trips").await?;
        let mut pages = Pages::new("list_trips", &of_holder)?;
        while let Some(trips) = pages.next(&self.context).await? {
            // A fleet pays for trips that are other holders' movements.
            for trip in trips.iter().filter(|it| it["holder_id"] == holder["id"]) {
                self.item(
                    &self
                        .read(&Call::of("explain_trip", &json!({ "trip_id": trip["id"] }))?)
                        .await?,
                )
                .await?;
            }
        }

        self.section("tag_reads").await?;
        let authority = self.if_set_up("get_authority", &json!({})).await?;
        if let Some(authority) = authority["id"].as_str() {
            for holding in &holdings {
                self.reads(authority, holding).await?;
            }
        }
        self.send("]}\n".into()).await
    }

    async fn reads(&mut self, authority: &str, holding: &Value) -> Result<()> {
        let time = |it: &Value| it.as_str().and_then(|it| it.parse::<Timestamp>().ok());
        let during = time(&holding["effective_at"]).unwrap_or(Timestamp::MAX)
            ..time(&holding["until"]).unwrap_or(Timestamp::MAX);
        let vin = holding["vin"].as_str().unwrap_or_default();
        let vehicle =
            if vin.starts_with("OWN-") { format!("{authority}/{vin}") } else { vin.into() };
        let mut pages = Pages::new("list_tag_reads", &json!({ "vehicle": vehicle }))?;
        while let Some(reads) = pages.next(&self.context).await? {
            for read in reads
                .iter()
                .filter(|it| time(&it["read_at"]).is_some_and(|at| during.contains(&at)))
            {
                self.item(read).await?;
            }
        }
        Ok(())
    }

    async fn read(&self, call: &Call) -> Result<Value> {
        Ok(api::run(&self.context.admin, &self.context.person, call).await?.content.json().clone())
    }

    async fn if_set_up(&self, operation: &str, fields: &Value) -> Result<Value> {
        self.read(&Call::of(operation, fields)?)
            .await
            .or_else(|it| if it.status().is_server_error() { Err(it) } else { Ok(Value::Null) })
    }

    async fn section(&mut self, name: &str) -> Result<()> {
        self.separator = "";
        self.send(format!("],\n\"{name}\":[")).await
    }

    async fn item(&mut self, item: &Value) -> Result<()> {
        let separator = std::mem::replace(&mut self.separator, ",");
        self.send(format!("{separator}\n{item}")).await
    }

    async fn send(&self, text: String) -> Result<()> {
        self.sender.send(Ok(text)).await.map_err(|_| Problem::conflict("the client has left"))
    }
}

/// The call for the next page, while there is one.
struct Pages(Option<Call>);

impl Pages {
    fn new(operation: &str, fields: &Value) -> Result<Self> {
        let mut call = Call::of(operation, fields)?;
        call.page.size = MAX_SIZE;
        Ok(Self(Some(call)))
    }

    async fn next(&mut self, context: &Context) -> Result<Option<Vec<Value>>> {
        let Some(call) = self.0.take() else { return Ok(None) };
        let reply = api::run(&context.admin, &context.person, &call).await?;
        self.0 = call.following(reply.content.json());
        Ok(reply.content.json()["items"].as_array().cloned())
    }
}
