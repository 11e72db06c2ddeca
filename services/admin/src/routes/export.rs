//! The ledger as a file. It is sent as it is read, so its size is not limited.

use std::{borrow::Cow, collections::HashSet, future::ready, io};

use axum::body::Body;
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use schemars::JsonSchema;
use serde::Deserialize;
use tonic::Status;
use wayside_proto::{
    toll_clearing::v1::{LedgerEntry, ListLedgerEntriesRequest},
    types::v1::{Money, Page},
};
use wayside_runtime::page::MAX_SIZE;

use crate::{
    api::{Context, File},
    problem::Result,
};

pub(super) const CSV: &str = "text/csv; charset=utf-8";
const CSV_HEADER: &str =
    "entry,posted_on,settlement_day,local_time,kind,trip,description,account,amount,currency\n";

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
pub(super) struct Export {
    format: Format,
    holder_id: String,
    /// The first day of posting.
    from: String,
    /// The last.
    thru: String,
    /// The last day of a closed settlement.
    settlement: String,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Format {
    #[default]
    Csv,
    Hledger,
}

/// A failure after the first page breaks the connection off, so that no part passes for the whole.
pub(super) async fn get(
    context: Context,
    Export { format, holder_id, from, thru, settlement }: Export,
) -> Result<File> {
    let filter = ListLedgerEntriesRequest { page: None, holder_id, from, thru, settlement };
    let mut rest = Box::pin(pages(context, filter));
    let first = rest.try_next().await?;
    let (media_type, name, head) = match format {
        Format::Csv => (CSV, "ledger.csv", CSV_HEADER),
        Format::Hledger => ("text/plain; charset=utf-8", "ledger.journal", "decimal-mark .\n"),
    };
    let mut journal = Journal::default();
    let chunks = stream::iter(first.map(Ok)).chain(rest).map(move |page| {
        let entries = page.map_err(io::Error::other)?;
        match format {
            Format::Csv => csv(entries.iter().flat_map(rows)),
            Format::Hledger => {
                Ok(entries.iter().flat_map(|it| journal.transaction(it).into_bytes()).collect())
            }
        }
    });
    Ok(File {
        media_type,
        name,
        body: Body::from_stream(stream::once(ready(Ok(head.into()))).chain(chunks)),
    })
}

pub(super) fn pages(
    context: Context,
    filter: ListLedgerEntriesRequest,
) -> impl Stream<Item = Result<Vec<LedgerEntry>, Status>> {
    stream::try_unfold(Some(String::new()), move |token| {
        let (mut ledger, filter) = (context.ledger(), filter.clone());
        async move {
            let Some(token) = token else { return Ok(None) };
            let request = ListLedgerEntriesRequest {
                page: Some(Page { size: MAX_SIZE, token, newest_first: false }),
                ..filter
            };
            let page = ledger.list_ledger_entries(request).await?.into_inner();
            Ok(Some((page.items, Some(page.next_page_token).filter(|it| !it.is_empty()))))
        }
    })
}

pub(super) fn csv<const N: usize>(rows: impl Iterator<Item = [String; N]>) -> io::Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    rows.into_iter().try_for_each(|row| writer.write_record(row))?;
    writer.into_inner().map_err(|error| error.into_error())
}

/// Text from outside, which a spreadsheet must not take for a formula.
pub(super) fn inert(text: &str) -> Cow<'_, str> {
    if text.trim_start().starts_with(['=', '+', '-', '@']) {
        format!("'{text}").into()
    } else {
        text.into()
    }
}

fn rows(entry: &LedgerEntry) -> impl Iterator<Item = [String; 10]> {
    entry.lines.iter().map(|line| {
        let amount = line.amount.clone().unwrap_or_default();
        [
            entry.id.to_string(),
            entry.posted_on.clone(),
            entry.settlement_day.clone(),
            entry.local_time.clone(),
            entry.kind.clone(),
            entry.trip_id.map(|id| id.to_string()).unwrap_or_default(),
            inert(&entry.description).into(),
            line.account.clone(),
            amount.decimal(),
            amount.currency,
        ]
    })
}

/// Declares each name where it is first used, which `hledger check --strict` asks for.
#[derive(Default)]
struct Journal {
    declared: HashSet<String>,
}

impl Journal {
    fn transaction(&mut self, entry: &LedgerEntry) -> String {
        let (mut declarations, mut postings) = (String::new(), String::new());
        for line in &entry.lines {
            let amount = line.amount.clone().unwrap_or_default();
            let zero = Money { amount_minor: 0, ..amount.clone() }.decimal();
            let point = if zero.contains('.') { "" } else { "." };
            for declaration in [
                format!("commodity {zero}{point} {}\n", amount.currency),
                format!("account {}\n", line.account),
            ] {
                if self.declared.insert(declaration.clone()) {
                    declarations += &declaration;
                }
            }
            postings +=
                &format!("    {}  {} {}\n", line.account, amount.decimal(), amount.currency);
        }
        // A semicolon would begin a comment, in which a tag can change the date.
        let description = format!("{} {}", entry.kind, entry.description.replace([';', '|'], ","));
        let trip = entry.trip_id.map(|id| format!(", trip:{id}")).unwrap_or_default();
        format!(
            "{declarations}\n{} ({}) {}  ; settlement:{}{trip}\n{postings}",
            entry.posted_on,
            entry.id,
            description.trim_end(),
            entry.settlement_day
        )
    }
}
