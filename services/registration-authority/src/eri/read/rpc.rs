//! Showing reads to staff, and proving one to anybody.

use jiff::Timestamp;
use wayside_eri::{
    Chain, Flags,
    evidence::{Evidence, FORMAT},
    opened::Opened,
    per::Per,
};
use wayside_proto::{
    registration_authority::v1::{self as wire, ReadState},
    time,
};
use wayside_runtime::{
    Error, Result, SiteId,
    error::{optional, row_id},
    page::Page,
};

use super::{
    Exchange, Identified, Outcome,
    store::{self, Row},
};
use crate::eri::{Eri, authority::Needs, named_vehicle, stored};

/// A clock that was further off than this is called wrong in evidence.
const CLOCK_TOLERANCE_MS: u64 = 2000;

pub(in crate::eri) async fn list(
    eri: &Eri,
    request: wire::ListTagReadsRequest,
) -> Result<wire::ListTagReadsResponse> {
    let state =
        Some(request.state()).filter(|&it| it != ReadState::Unspecified).map(|it| it.as_str_name());
    let site = optional::<SiteId>(&request.site, "site")?.map(|it| it.to_string());
    let vehicle =
        (!request.vehicle.is_empty()).then(|| named_vehicle(&request.vehicle)).transpose()?;
    let page: Page<i64> = Page::from_wire(request.page)?;
    let (after, order) = page.either_way("id");
    let select = sqlx::query_as(sqlx::AssertSqlSafe(format!(
        "SELECT * FROM tag_reads
         WHERE {after} AND ($1::text IS NULL OR state = $1) AND ($2::text IS NULL OR site = $2)
           AND ($3::text IS NULL OR vehicle = $3)
         ORDER BY {order} LIMIT $4"
    )));
    let mut rows: Vec<Row> = select
        .bind(state)
        .bind(site)
        .bind(vehicle)
        .bind(page.limit())
        .fetch_all(&eri.database)
        .await?;
    let next_page_token = page.finish(&mut rows, |row| row.id);
    Ok(wire::ListTagReadsResponse {
        items: rows.into_iter().map(describe).collect::<Result<_>>()?,
        next_page_token,
    })
}

pub(in crate::eri) async fn get(
    eri: &Eri,
    request: wire::GetTagReadRequest,
) -> Result<wire::TagRead> {
    describe(store::get(&eri.database, row_id(request.id, "id")?).await?)
}

fn describe(row: Row) -> Result<wire::TagRead> {
    Ok(wire::TagRead {
        id: row.id.unsigned_abs(),
        site: row.site,
        gateway: row.gateway,
        read_at: Some(time::to_wire(row.read_at.to_jiff())),
        clock_offset_ms: row.clock_offset_ms,
        state: stored(&row.state, ReadState::from_str_name)?.into(),
        cause: row.cause,
        form: row.form.unwrap_or_default(),
        authority: row.authority.unwrap_or_default(),
        vehicle: row.vehicle.unwrap_or_default(),
        tag_id: row.tag_id.map(|id| id.to_string()).unwrap_or_default(),
        ert_number: row.ert_number.unwrap_or_default(),
        sequence_number: row.sequence_number.and_then(|it| it.try_into().ok()),
        flags: Flags(row.flags.and_then(|it| it.try_into().ok()).unwrap_or(0)).names(),
    })
}

/// The read is proven anew, since a certificate may have been revoked meanwhile.
pub(in crate::eri) async fn evidence(
    eri: &Eri,
    request: wire::GetEvidenceRequest,
) -> Result<wire::GetEvidenceResponse> {
    let read = store::get(&eri.database, row_id(request.read_id, "read_id")?).await?.into_read()?;
    let none =
        |why: &str| Error::Precondition(format!("read {} gives no evidence: {why}", read.id));
    if read.state != ReadState::Authenticated {
        return Err(none("it is not authenticated"));
    }
    let (exchange, authority) = (
        Exchange::parse(&read.request, &read.response).map_err(|why| none(&why))?,
        eri.authority().await?,
    );
    let trust = eri.trust(exchange.named_authority().into_iter().chain([authority.id])).await?;
    let offered =
        read.partner_answer.as_ref().and_then(|it| Chain::from_per(&it.certificates).ok());
    let Outcome::Identified(it) =
        exchange.examine(authority.id, read.plain.as_deref(), &trust, offered.as_ref())
    else {
        return Err(none("its authority's certificate is no longer accepted"));
    };
    let Identified { reading: Opened::Signed(signed), proof, challenge, .. } = *it else {
        return Err(none("it is not signed"));
    };
    let chain =
        proof.map_err(|doubt| none(&doubt.to_string()))?.ok_or_else(|| none("it is not signed"))?;

    // If we can, under the top-level key of the tag's authority, so that one key checks it all.
    let stated_at = Timestamp::now();
    let top_level_key_id = trust.root(&chain).map(|(id, _)| *id);
    let signer = eri.signer(&authority, &trust, Needs { top_level_key_id, ..Needs::at(stated_at) });
    let signer = signer.or_else(|_| eri.signer(&authority, &trust, Needs::at(stated_at)))?;
    let mut evidence = Evidence {
        format: FORMAT.into(),
        tag_answer: signed.to_per(),
        tag_authority: chain.to_per(),
        challenge: challenge.get(),
        site: read.site,
        gateway: read.gateway,
        read_at: read.time.read_at,
        clock_was_right: read.time.clock_offset_ms.unsigned_abs() <= CLOCK_TOLERANCE_MS,
        stated_at,
        reading_authority: signer.chain.to_per(),
        signature: Vec::new(),
    };
    evidence.signature = signer.sign_octets(evidence.statement()).await?;
    Ok(wire::GetEvidenceResponse {
        file: serde_json::to_string_pretty(&evidence).map_err(Error::internal)?,
    })
}
