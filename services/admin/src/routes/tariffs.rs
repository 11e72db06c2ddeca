use axum::{Json, body::Bytes, extract::rejection::BytesRejection, http::StatusCode};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wayside_proto::toll_clearing::v1 as wire;

use super::{Body, Path, Query, State};
use crate::{
    problem::Result,
    view::{List, PageQuery, given_instant, instant, text},
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Import {
    currency: String,
    time_zone: String,
    effective_at: Option<String>,
    encoding: String,
    rules: Option<String>,
    corrects: u32,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Replay {
    encoding: String,
    rules: Option<String>,
    from: String,
    thru: String,
}

#[derive(Serialize)]
pub(super) struct Imported {
    version: u32,
    effective_at: Option<Timestamp>,
    sites: u32,
    sites_left_out: u32,
    fares: u32,
    unused_classes: Vec<String>,
    ignored_columns: Vec<String>,
    published: bool,
    encoding: String,
}

#[derive(Serialize)]
pub(super) struct Site {
    site: String,
    station_id: u32,
    kind: String,
    operator: String,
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
    let Import { currency, time_zone, effective_at, encoding, rules, corrects } = query?.0;
    let (file, effective_at) = (file?.into(), given_instant(effective_at, "effective_at")?);
    let request = wire::ImportTariffRequest {
        file,
        currency,
        time_zone,
        effective_at,
        encoding,
        rules,
        corrects,
    };
    let it = services.clearing().import_tariff(request).await?.into_inner();
    let imported = Imported {
        version: it.version,
        effective_at: instant(it.effective_at),
        sites: it.sites,
        sites_left_out: it.sites_left_out,
        fares: it.fares,
        unused_classes: it.unused_classes,
        ignored_columns: it.ignored_columns,
        published: it.published,
        encoding: it.encoding,
    };
    Ok((if it.published { StatusCode::CREATED } else { StatusCode::OK }, Json(imported)))
}

pub(super) async fn replay(
    services: State,
    query: Query<Replay>,
    file: Result<Bytes, BytesRejection>,
) -> Result<Json<wire::ReplayTariffResponse>> {
    let Replay { encoding, rules, from, thru } = query?.0;
    let request = wire::ReplayTariffRequest { file: file?.into(), encoding, rules, from, thru };
    Ok(Json(services.clearing().replay_tariff(request).await?.into_inner()))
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
            kind: site.kind,
            operator: site.operator,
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
