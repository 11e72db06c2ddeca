//! Storing what a gateway has read.

use jiff::Timestamp;
use jiff_sqlx::ToSqlx;
use wayside_eri::per::MAX_PDU_OCTETS;
use wayside_proto::{MAX_UPLOAD_PASSAGES, registration_authority::v1 as wire, time};
use wayside_runtime::{Error, Name, Result, database::column};

use crate::eri::{Eri, site};

const ID_BYTES: usize = 16;

pub(in crate::eri) async fn upload(
    eri: &Eri,
    gateway: &Name,
    request: wire::UploadTagReadsRequest,
) -> Result<wire::UploadTagReadsResponse> {
    if request.reads.len() > MAX_UPLOAD_PASSAGES {
        return Err(Error::invalid("reads", format!("must be at most {MAX_UPLOAD_PASSAGES}")));
    }
    let offset_now = time::from_wire(request.sent_at)
        .map_or(0, |sent| sent.as_millisecond() - Timestamp::now().as_millisecond());
    let names = Vec::from_iter(
        request.reads.iter().map(|it| it.site.as_str()).filter(|it| !it.contains('\0')),
    );
    let mut sites = site::named(&eri.database, &names).await?;
    sites.retain(|it| it.gateways.iter().any(|name| name == gateway.as_str()));

    // A bad read is refused by itself, so that it blocks no other.
    let admitted = Vec::from_iter(request.reads.iter().map(|read| {
        let read_at =
            time::from_wire(read.read_at).map_err(|problem| format!("read_at {problem}"))?;
        if read.id.len() != ID_BYTES || read.request.len().max(read.response.len()) > MAX_PDU_OCTETS
        {
            Err(format!("its id must be {ID_BYTES} bytes, and each PDU at most {MAX_PDU_OCTETS}"))
        } else if !sites.iter().any(|it| it.site == read.site) {
            Err(format!(
                "{:.32} is not a reader site of gateway {gateway}",
                read.site.escape_debug().to_string()
            ))
        } else {
            Ok((read, read_at))
        }
    }));
    let reads = Vec::from_iter(admitted.iter().flatten());
    sqlx::query(
        "INSERT INTO tag_reads (gateway, upload_id, site, read_at, clock_offset_ms, request, response)
         SELECT $1, * FROM unnest($2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING",
    )
    .bind(gateway.as_str())
    .bind(column(&reads, |(it, _)| &it.id[..]))
    .bind(column(&reads, |(it, _)| it.site.as_str()))
    .bind(column(&reads, |(_, read_at)| read_at.to_sqlx()))
    .bind(column(&reads, |(it, _)| it.clock_offset_ms.unwrap_or(offset_now)))
    .bind(column(&reads, |(it, _)| &it.request[..]))
    .bind(column(&reads, |(it, _)| &it.response[..]))
    .execute(&eri.database)
    .await?;
    eri.reads_waiting.notify_one();
    Ok(wire::UploadTagReadsResponse {
        refusals: admitted.into_iter().map(|it| it.err().unwrap_or_default()).collect(),
    })
}
