use axum::{Json, body::Bytes, extract::rejection::BytesRejection, http::StatusCode};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wayside_proto::{time, toll_clearing::v1 as wire};

use super::{Body, Path, Query, State};
use crate::{
    problem::{Problem, Result},
    view::{List, PageQuery, instant, text},
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Import {
    currency: String,
    time_zone: String,
    effective_at: Option<String>,
    encoding: String,
}

#[derive(Serialize)]
pub(super) struct Imported {
    version: u32,
    effective_at: Option<Timestamp>,
    sites: u32,
    sites_left_out: u32,
    published: bool,
    encoding: String,
}

#[derive(Serialize)]
pub(super) struct Site {
    site: String,
    station_id: u32,
    road: Option<String>,
    direction: Option<String>,
    from: Option<String>,
    to: Option<String>,
    length_m: Option<u32>,
    latitude: Option<f64>,
    longitude: Option<f64>,
    gateways: Vec<String>,
    trusts_rsu: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Trust {
    trusts_rsu: bool,
}

pub(super) async fn import(
    services: State,
    query: Query<Import>,
    file: Result<Bytes, BytesRejection>,
) -> Result<(StatusCode, Json<Imported>)> {
    let Import { currency, time_zone, effective_at, encoding } = query?.0;
    let effective_at =
        effective_at.map(|text| text.parse().map(time::to_wire)).transpose().map_err(|_| {
            Problem::invalid(
                "effective_at",
                "must be a time with an offset, such as 2027-01-01T00:00:00+08:00",
            )
        })?;
    let request = wire::ImportTariffRequest {
        file: file?.into(),
        currency,
        time_zone,
        effective_at,
        encoding,
    };
    let wire::ImportTariffResponse {
        version,
        effective_at,
        sites,
        sites_left_out,
        published,
        encoding,
    } = services.clearing().import_tariff(request).await?.into_inner();
    let status = if published { StatusCode::CREATED } else { StatusCode::OK };
    Ok((
        status,
        Json(Imported {
            version,
            effective_at: instant(effective_at),
            sites,
            sites_left_out,
            published,
            encoding,
        }),
    ))
}

pub(super) async fn list_sites(
    services: State,
    query: Query<PageQuery>,
) -> Result<Json<List<Site>>> {
    let request = wire::ListSitesRequest { page: query?.0.into() };
    let answer = services.clearing().list_sites(request).await?.into_inner();
    Ok(List::new(answer.sites, answer.next_page_token))
}

pub(super) async fn set_trust(
    services: State,
    site: Path<String>,
    body: Body<Trust>,
) -> Result<StatusCode> {
    let request = wire::SetSiteTrustRequest { site: site?.0, trusts_rsu: body?.trusts_rsu };
    services.clearing().set_site_trust(request).await?;
    Ok(StatusCode::NO_CONTENT)
}

impl From<wire::Site> for Site {
    fn from(site: wire::Site) -> Self {
        Self {
            site: site.site,
            station_id: site.station_id,
            road: text(site.road),
            direction: text(site.direction),
            from: text(site.from_place),
            to: text(site.to_place),
            length_m: site.length_m,
            latitude: site.latitude,
            longitude: site.longitude,
            gateways: site.gateways,
            trusts_rsu: site.trusts_rsu,
        }
    }
}
