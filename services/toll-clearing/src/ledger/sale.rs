//! A charge that is no trip's: a stay, a season ticket or a purchase.

use jiff::Timestamp;
use sqlx::PgConnection;
use wayside_proto::toll_clearing::v1 as wire;
use wayside_runtime::{Error, Result, error::row_id};

use super::{AccountKind, Entry, EntryKind, store};
use crate::{
    Clearing,
    network::{self, Network},
    purchase,
};

pub(crate) struct Sale<'a> {
    pub(crate) kind: EntryKind,
    pub(crate) payer: i64,
    pub(crate) operator: &'a str,
    pub(crate) amount_minor: i64,
    pub(crate) at: Timestamp,
    pub(crate) description: String,
}

impl Sale<'_> {
    /// Returns its id. What is free is no sale.
    pub(crate) async fn post(
        self,
        transaction: &mut PgConnection,
        network: &Network,
    ) -> Result<Option<i64>> {
        let Self { kind, payer, operator, amount_minor, at, description } = self;
        if amount_minor == 0 {
            return Ok(None);
        }
        let earner = store::open_account(transaction, AccountKind::Revenue, operator).await?;
        let insert = sqlx::query_scalar(
            "INSERT INTO sales (payer, earner, amount_minor) VALUES ($1, $2, $3) RETURNING id",
        );
        let sale_id = Some(
            insert.bind(payer).bind(earner).bind(amount_minor).fetch_one(&mut *transaction).await?,
        );
        let lines = [(payer, amount_minor), (earner, -amount_minor)].into();
        let entry = Entry {
            kind,
            payer,
            effective_at: at,
            sale_id,
            revision: Some(1),
            description,
            lines,
            ..Entry::default()
        };
        store::post(transaction, &network.time_zone, &[entry]).await.map(|_| sale_id)
    }
}

pub(crate) async fn refund(
    clearing: &Clearing,
    request: wire::RefundSaleRequest,
) -> Result<wire::RefundSaleResponse> {
    let (id, mut transaction) =
        (row_id(request.sale_id, "sale_id")?, clearing.database.begin().await?);
    let select = sqlx::query_as(
        "SELECT payer, earner, amount_minor, is_refunded, (SELECT kind = 'issuer' FROM accounts WHERE id = payer) FROM sales WHERE id = $1 FOR NO KEY UPDATE",
    );
    let sale: Option<(i64, i64, i64, bool, bool)> =
        select.bind(id).fetch_optional(&mut *transaction).await?;
    let (payer, earner, amount_minor, is_refunded, is_by_card) =
        sale.ok_or_else(|| Error::NotFound(format!("there is no sale {id}")))?;
    if is_refunded {
        return Ok(wire::RefundSaleResponse {});
    }
    let network = network::store::founded(&mut *transaction).await?;
    store::lock_account(&mut transaction, payer).await?;
    let earlier = store::returned_lately(&mut transaction, payer, EntryKind::Refund).await?;
    clearing.policy.approve_return("refunds", [amount_minor, earlier], &network.currency)?;
    if is_by_card {
        purchase::give_back(&mut transaction, id).await?;
    }
    sqlx::query("UPDATE sales SET is_refunded = true WHERE id = $1")
        .bind(id)
        .execute(&mut *transaction)
        .await?;
    let entry = Entry {
        kind: EntryKind::Refund,
        payer,
        effective_at: Timestamp::now(),
        sale_id: Some(id),
        revision: Some(2),
        description: format!("sale {id}"),
        lines: [(payer, -amount_minor), (earner, amount_minor)].into(),
        ..Entry::default()
    };
    store::post(&mut transaction, &network.time_zone, &[entry]).await?;
    transaction.commit().await?;
    Ok(wire::RefundSaleResponse {})
}
