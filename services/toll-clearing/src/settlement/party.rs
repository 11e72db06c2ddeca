//! Road operators and issuers: how to pay them, claim from them and know their claims.

use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1, UnparsedPublicKey};
use iban::Iban;
use sqlx::{PgExecutor, PgPool};
use wayside_proto::toll_clearing::v1 as wire;
use wayside_rating::HOME;
use wayside_runtime::{
    Error, Field, Line, Name, Result, client, database::violated_constraint, error::optional,
    page::Page,
};

use crate::{Clearing, judge, network};

#[derive(sqlx::FromRow)]
pub(crate) struct Party {
    pub(crate) name: String,
    pub(super) legal_name: String,
    pub(super) account: String,
    pub(super) bic: String,
    issuer_id: Option<Vec<u8>>,
    pub(crate) address: String,
    pub(crate) trust_pem: String,
    pub(crate) public_key: Option<Vec<u8>>,
    pub(crate) claim_percent: i32,
    pub(crate) claim_ceiling: String,
}

pub(crate) async fn all(executor: impl PgExecutor<'_>) -> Result<Vec<Party>> {
    Ok(sqlx::query_as("SELECT * FROM parties ORDER BY name COLLATE \"C\"")
        .fetch_all(executor)
        .await?)
}

pub(crate) async fn put(
    clearing: &Clearing,
    request: wire::PutPartyRequest,
) -> Result<wire::Party> {
    let it = request.party.field("party")?;
    let name: Name = it.name.parse().field("name")?;
    let require = |holds: bool, field, problem: &str| {
        holds.then_some(()).ok_or_else(|| Error::invalid(field, problem))
    };
    let bic = it.bic.trim().to_ascii_uppercase();
    let is_bic = matches!(bic.len(), 8 | 11)
        && bic.bytes().all(|it| it.is_ascii_alphanumeric())
        && bic[4..6].bytes().all(|it| it.is_ascii_uppercase());
    require(bic.is_empty() || is_bic, "bic", "must be a BIC of 8 or 11 letters and digits")?;
    client::check_partner(&it.address, &it.trust_pem)?;
    require(
        it.issuer_id.len() == if it.address.is_empty() { 0 } else { 8 },
        "issuer_id",
        "must be 8 bytes, and come with an address",
    )?;
    let is_key = UnparsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, &it.public_key).parse().is_ok()
        && it.public_key.first() == Some(&0x30);
    require(
        it.public_key.is_empty() || is_key,
        "public_key",
        "must be their settlement key, as they print it",
    )?;
    require(
        name.as_str() != HOME || (it.address.is_empty() && it.public_key.is_empty()),
        "name",
        "is this Wayside's own, which makes itself no claims",
    )?;
    require(it.claim_percent <= 10_000, "claim_percent", "must be at most 10000")?;
    let claim_ceiling = match it.claim_ceiling.as_str() {
        "" => String::new(),
        amount => {
            let currency = network::store::founded(&clearing.database).await?.currency;
            currency.format(currency.parse(amount).field("claim_ceiling")?)
        }
    };

    let mut transaction = clearing.database.begin().await?;
    let party: Party = sqlx::query_as(
        "WITH opened AS (
             INSERT INTO accounts (kind, owner) SELECT unnest(ARRAY['issuer', 'revenue', 'fees']), $1 WHERE $1 <> 'home' ON CONFLICT DO NOTHING
         )
         INSERT INTO parties VALUES ($1, $2, $3, $4, nullif($5, ''), $6, $7, nullif($8, ''), $9, $10) ON CONFLICT (name) DO UPDATE
         SET (legal_name, account, bic, issuer_id, address, trust_pem, public_key, claim_percent, claim_ceiling)
           = ($2, $3, $4, excluded.issuer_id, $6, $7, excluded.public_key, $9, $10) RETURNING *",
    )
    .bind(name.as_str())
    .bind(optional::<Line<140>>(&it.legal_name, "legal_name")?.map(|it| it.0).unwrap_or_default())
    .bind(account(&it.account).field("account")?)
    .bind(bic)
    .bind(&it.issuer_id)
    .bind(it.address)
    .bind(it.trust_pem)
    .bind(it.public_key)
    .bind(if it.claim_percent == 0 { 100 } else { it.claim_percent.cast_signed() })
    .bind(claim_ceiling)
    .fetch_one(&mut *transaction)
    .await
    .map_err(|error| match violated_constraint(&error) {
        Some(field) => Error::AlreadyExists(format!("another party has this {field}")),
        None => error.into(),
    })?;
    judge::reopen::of_issuer(&mut transaction, &it.issuer_id).await?;
    transaction.commit().await?;
    clearing.wakes.judge.notify_one();
    tracing::info!(%name, "recorded a party");
    Ok(party.into())
}

/// What begins as an IBAN must be one, so that a slip in it is not taken for another kind of number.
fn account(text: &str) -> Result<String, &'static str> {
    let number = text.replace(' ', "").to_ascii_uppercase();
    match number.as_bytes() {
        [b'A'..=b'Z', b'A'..=b'Z', b'0'..=b'9', b'0'..=b'9', ..]
            if number.parse::<Iban>().is_err() =>
        {
            Err("is not a valid IBAN")
        }
        bytes
            if bytes.len() > 34
                || !bytes.iter().all(|it| it.is_ascii_alphanumeric() || b"-.".contains(it)) =>
        {
            Err("must be an IBAN, or up to 34 letters, digits, hyphens and dots")
        }
        _ => Ok(number),
    }
}

pub(crate) async fn get(database: &PgPool, request: wire::GetPartyRequest) -> Result<wire::Party> {
    let name: Name = request.name.parse().field("name")?;
    let party = all(database).await?.into_iter().find(|it| it.name == name.as_str());
    party.map(Into::into).ok_or_else(|| Error::NotFound(format!("there is no party {name}")))
}

pub(crate) async fn list(
    database: &PgPool,
    request: wire::ListPartiesRequest,
) -> Result<wire::ListPartiesResponse> {
    let (page, mut parties) = (Page::<String>::from_wire(request.page)?, all(database).await?);
    parties.retain(|it| it.name > page.after);
    let next_page_token = page.finish(&mut parties, |it| it.name.clone());
    Ok(wire::ListPartiesResponse {
        items: parties.into_iter().map(Into::into).collect(),
        next_page_token,
    })
}

impl From<Party> for wire::Party {
    fn from(
        Party {
            name,
            legal_name,
            account,
            bic,
            issuer_id,
            address,
            trust_pem,
            public_key,
            claim_percent,
            claim_ceiling,
        }: Party,
    ) -> Self {
        let (issuer_id, public_key) =
            (issuer_id.unwrap_or_default(), public_key.unwrap_or_default());
        Self {
            name,
            legal_name,
            account,
            bic,
            issuer_id,
            address,
            trust_pem,
            public_key,
            claim_percent: claim_percent.unsigned_abs(),
            claim_ceiling,
        }
    }
}
