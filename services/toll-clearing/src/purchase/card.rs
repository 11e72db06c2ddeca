//! Knowing a card again without keeping its number, and the cards that are refused.

use sqlx::{AssertSqlSafe, PgPool};
use wayside_proto::{
    key_management::v1::{DigestCardNumberRequest, its_key_service_client::ItsKeyServiceClient},
    time,
    toll_clearing::v1 as wire,
};
use wayside_rc004::its::payment::CardNumber;
use wayside_runtime::{Answer, Error, Field, Result, Service, error::row_id, page::Page};

use crate::Clearing;

type Row = (i64, String, jiff_sqlx::Timestamp);

pub(super) async fn digest(clearing: &Clearing, number: &CardNumber) -> Result<Vec<u8>> {
    let request = DigestCardNumberRequest { card_number: number.expose().into() };
    let answer =
        ItsKeyServiceClient::new(clearing.key_management.clone()).digest_card_number(request).await;
    Ok(answer.answer_of(Service::KeyManagement)?.digest)
}

pub(super) async fn is_denied(database: &PgPool, digest: &[u8]) -> Result<bool> {
    Ok(sqlx::query("SELECT FROM card_denials WHERE card_digest = $1")
        .bind(digest)
        .fetch_optional(database)
        .await?
        .is_some())
}

pub(crate) async fn deny(
    clearing: &Clearing,
    request: wire::DenyCardRequest,
) -> Result<wire::CardDenial> {
    let number: CardNumber = request.card_number.parse().field("card_number")?;
    let insert = sqlx::query_as(
        "INSERT INTO card_denials (card_digest, card_ending) VALUES ($1, $2)
         ON CONFLICT (card_digest) DO UPDATE SET card_ending = $2 RETURNING id, card_ending, denied_at",
    );
    Ok(describe(
        insert
            .bind(digest(clearing, &number).await?)
            .bind(number.ending())
            .fetch_one(&clearing.database)
            .await?,
    ))
}

pub(crate) async fn lift(
    database: &PgPool,
    request: wire::LiftCardDenialRequest,
) -> Result<wire::LiftCardDenialResponse> {
    let delete = sqlx::query("DELETE FROM card_denials WHERE id = $1 RETURNING id")
        .bind(row_id(request.id, "id")?);
    let lifted = delete.fetch_optional(database).await?.map(|_| wire::LiftCardDenialResponse {});
    lifted.ok_or_else(|| Error::NotFound(format!("there is no denial {}", request.id)))
}

pub(crate) async fn list(
    database: &PgPool,
    request: wire::ListCardDenialsRequest,
) -> Result<wire::ListCardDenialsResponse> {
    let page = Page::<i64>::from_wire(request.page)?;
    let (after, order) = page.either_way("id");
    let select = sqlx::query_as(AssertSqlSafe(format!(
        "SELECT id, card_ending, denied_at FROM card_denials WHERE {after} ORDER BY {order} LIMIT $1"
    )));
    let mut rows: Vec<Row> = select.bind(page.limit()).fetch_all(database).await?;
    let next_page_token = page.finish(&mut rows, |row| row.0);
    Ok(wire::ListCardDenialsResponse {
        items: rows.into_iter().map(describe).collect(),
        next_page_token,
    })
}

fn describe((id, card_ending, denied_at): Row) -> wire::CardDenial {
    wire::CardDenial {
        id: id.unsigned_abs(),
        card_ending,
        denied_at: Some(time::to_wire(denied_at.to_jiff())),
    }
}
