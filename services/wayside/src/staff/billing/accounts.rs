use clap::{Args, Subcommand};
use serde::Serialize;
use serde_json::json;

use super::{Client, Posted, Server};

#[derive(Subcommand, Serialize)]
#[serde(untagged)]
pub(crate) enum Accounts {
    /// Show an account's balance, standing and terms
    Show {
        /// The holder's id
        holder_id: String,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// Replace all of an account's terms. Without any it is postpaid, and never denied
    SetTerms {
        /// The holder's id
        holder_id: String,
        /// It is paid by top-ups
        #[arg(long)]
        prepaid: bool,
        /// Below this its OBUs are denied; a credit limit is negative [default: 0 if prepaid]
        #[arg(long, value_name = "AMOUNT", allow_negative_numbers = true)]
        minimum_balance: Option<String>,
        /// Its OBUs are denied while a charge is unpaid for longer, such as 30d
        #[arg(long, value_name = "TIME")]
        due_after: Option<String>,
        /// For a tariff's discounts and exemptions
        #[arg(long, value_name = "NAME", value_delimiter = ',')]
        groups: Vec<String>,
        /// The holder whose account pays, as a fleet's does
        #[arg(long, value_name = "ID")]
        billed_to: Option<String>,
        /// How many trips of a backlog it is charged in one period
        #[arg(long, value_name = "COUNT")]
        backlog_trips: Option<u32>,
        /// From when; trips since then are rated again. Now if left out
        #[arg(long, value_name = "TIME")]
        effective_at: Option<String>,
        #[command(flatten)]
        #[serde(skip)]
        client: Client,
    },
    /// Record money that a holder has paid in advance
    TopUp(Payment),
    /// Record money that a holder has paid for tolls
    Pay(Payment),
    /// Record money that has gone back to a holder
    PayOut(Payment),
    /// Print a statement
    Statement {
        /// The holder's id
        #[serde(skip)]
        holder_id: String,
        #[arg(long, value_parser = ["csv", "html"], default_value = "csv")]
        format: String,
        #[command(flatten)]
        #[serde(flatten)]
        posted: Posted,
        #[command(flatten)]
        #[serde(skip)]
        server: Server,
    },
}

#[derive(Args, Serialize)]
pub(crate) struct Payment {
    /// The holder's id
    holder_id: String,
    /// Such as 12.50
    amount: String,
    /// Your own name for this payment. It is posted once, however often it is sent
    #[arg(long = "key", value_name = "KEY")]
    idempotency_key: String,
    /// For the statement, such as the bank's
    #[arg(long, value_name = "TEXT")]
    reference: Option<String>,
    #[command(flatten)]
    #[serde(skip)]
    client: Client,
}

impl Accounts {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let body = json!(self);
        match self {
            Self::Show { holder_id, client } => client.get(&["accounts", &holder_id]).await,
            Self::SetTerms { holder_id, client, .. } => {
                client.put(&["accounts", &holder_id, "terms"], &body).await
            }
            Self::TopUp(payment) => payment.record("top_up").await,
            Self::Pay(payment) => payment.record("payment").await,
            Self::PayOut(payment) => payment.record("payout").await,
            Self::Statement { holder_id, server, .. } => {
                server.download(&["accounts", &holder_id, "statement"], &body).await
            }
        }
    }
}

impl Payment {
    async fn record(self, kind: &str) -> anyhow::Result<()> {
        let mut body = json!(self);
        body["kind"] = kind.into();
        self.client.post(&["accounts", &self.holder_id, "payments"], &body).await
    }
}
