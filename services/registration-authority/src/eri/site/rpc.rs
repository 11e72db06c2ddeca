use std::{fmt::Display, str::FromStr};

use sqlx::PgPool;
use wayside_etc::VehicleClass;
use wayside_proto::registration_authority::v1 as wire;
use wayside_runtime::{
    Error, Field, Name, Result, SiteId,
    database::{byte, violated_constraint},
    error::optional,
    page::Page,
};

use super::{Section, Site};

const MAX_ITEMS: usize = 64;

/// A short list, of which the error names the item.
pub(in crate::eri) fn parse_list<T: FromStr<Err: Display>>(
    items: &[String],
    field: &str,
) -> Result<Vec<T>> {
    if items.len() > MAX_ITEMS {
        return Err(Error::invalid(field, format!("must be at most {MAX_ITEMS}")));
    }
    items
        .iter()
        .enumerate()
        .map(|(index, item)| item.parse().field(&format!("{field}[{index}]")))
        .collect()
}

pub(in crate::eri) async fn put(
    database: &PgPool,
    request: wire::PutReaderSiteRequest,
) -> Result<wire::ReaderSite> {
    let it = request.site.field("site")?;
    let site: SiteId = it.site.parse().field("site")?;
    for (field, degrees, other, most) in [
        ("latitude", it.latitude, it.longitude, 90.0),
        ("longitude", it.longitude, it.latitude, 180.0),
    ] {
        if !degrees.map_or(other.is_none(), |it| it.abs() <= most) {
            return Err(Error::invalid(
                field,
                format!("must be from -{most} to {most}, and come with the other"),
            ));
        }
    }
    let classes = parse_list::<VehicleClass>(&it.permitted_classes, "permitted_classes")?;
    let stored: Site = sqlx::query_as(
        "INSERT INTO reader_sites VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT (site) DO UPDATE
         SET (gateways, latitude, longitude, permitted_classes, purpose) = ($2, $3, $4, $5, $6) RETURNING *",
    )
    .bind(site.as_str())
    .bind(Vec::from_iter(parse_list::<Name>(&it.gateways, "gateways")?.iter().map(Name::to_string)))
    .bind(it.latitude)
    .bind(it.longitude)
    .bind(Vec::from_iter(classes.iter().map(|class| i16::from(class.0))))
    .bind(optional::<Name>(&it.purpose, "purpose")?.map(|it| it.to_string()))
    .fetch_one(database)
    .await?;
    describe(stored)
}

pub(in crate::eri) async fn list(
    database: &PgPool,
    request: wire::ListReaderSitesRequest,
) -> Result<wire::ListReaderSitesResponse> {
    let page: Page<String> = Page::from_wire(request.page)?;
    let select =
        sqlx::query_as("SELECT * FROM reader_sites WHERE site > $1 ORDER BY site LIMIT $2");
    let mut sites: Vec<Site> =
        select.bind(&page.after).bind(page.limit()).fetch_all(database).await?;
    let next_page_token = page.finish(&mut sites, |it| it.site.clone());
    Ok(wire::ListReaderSitesResponse {
        items: sites.into_iter().map(describe).collect::<Result<_>>()?,
        next_page_token,
    })
}

fn describe(it: Site) -> Result<wire::ReaderSite> {
    let classes =
        it.permitted_classes.into_iter().map(|class| Ok(VehicleClass(byte(class)?).to_string()));
    Ok(wire::ReaderSite {
        site: it.site,
        gateways: it.gateways,
        latitude: it.latitude,
        longitude: it.longitude,
        permitted_classes: classes.collect::<Result<_>>()?,
        purpose: it.purpose.unwrap_or_default(),
    })
}

pub(in crate::eri) async fn put_section(
    database: &PgPool,
    request: wire::PutSpeedSectionRequest,
) -> Result<wire::SpeedSection> {
    let it = request.section.field("section")?;
    let name: Name = it.name.parse().field("name")?;
    let (entry, exit): (SiteId, SiteId) =
        (it.entry_site.parse().field("entry_site")?, it.exit_site.parse().field("exit_site")?);
    if entry == exit {
        return Err(Error::invalid("exit_site", "must not be the entry"));
    }
    let within = |value: u32, least: i32, most: i32, field| {
        i32::try_from(value)
            .ok()
            .filter(|it| (least..=most).contains(it))
            .ok_or(format!("must be from {least} to {most}"))
            .field(field)
    };
    let stored: Section = sqlx::query_as(
        "INSERT INTO speed_sections VALUES ($1, $2, $3, $4, $5) ON CONFLICT (name) DO UPDATE
         SET (entry_site, exit_site, length_m, limit_kmh) = ($2, $3, $4, $5) RETURNING *",
    )
    .bind(name.as_str())
    .bind(entry.as_str())
    .bind(exit.as_str())
    .bind(within(it.length_m, 1, 200_000, "length_m")?)
    .bind(within(it.limit_kmh, 10, 500, "limit_kmh")?)
    .fetch_one(database)
    .await
    .map_err(|error| match violated_constraint(&error) {
        Some(field) => Error::invalid(field, "is not a reader site"),
        None => error.into(),
    })?;
    Ok(stored.into())
}

pub(in crate::eri) async fn delete_section(
    database: &PgPool,
    request: wire::DeleteSpeedSectionRequest,
) -> Result<wire::DeleteSpeedSectionResponse> {
    let name: Name = request.name.parse().field("name")?;
    match sqlx::query("DELETE FROM speed_sections WHERE name = $1")
        .bind(name.as_str())
        .execute(database)
        .await?
        .rows_affected()
    {
        0 => Err(Error::NotFound(format!("there is no section {name}"))),
        _ => Ok(wire::DeleteSpeedSectionResponse {}),
    }
}

pub(in crate::eri) async fn list_sections(
    database: &PgPool,
    request: wire::ListSpeedSectionsRequest,
) -> Result<wire::ListSpeedSectionsResponse> {
    let page: Page<String> = Page::from_wire(request.page)?;
    let select =
        sqlx::query_as("SELECT * FROM speed_sections WHERE name > $1 ORDER BY name LIMIT $2");
    let mut sections: Vec<Section> =
        select.bind(&page.after).bind(page.limit()).fetch_all(database).await?;
    let next_page_token = page.finish(&mut sections, |it| it.name.clone());
    Ok(wire::ListSpeedSectionsResponse {
        items: sections.into_iter().map(Into::into).collect(),
        next_page_token,
    })
}

impl From<Section> for wire::SpeedSection {
    fn from(Section { name, entry_site, exit_site, length_m, limit_kmh }: Section) -> Self {
        Self {
            name,
            entry_site,
            exit_site,
            length_m: length_m.unsigned_abs(),
            limit_kmh: limit_kmh.unsigned_abs(),
        }
    }
}
