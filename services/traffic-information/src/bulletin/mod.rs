//! What staff write, as the parts that a unit runs.

pub(crate) mod list;
pub(crate) mod rpc;

use jiff::Timestamp;
use wayside_proto::traffic_information::v1 as wire;
use wayside_rc004::{
    Octets, Short, Wire,
    its::{
        Position,
        bulletin::{Bulletin, Part, Place, Priority},
    },
    push::{ApplicationType, ContentType, SmartPull},
};
use wayside_runtime::{Error, Field, Line, Result, error::optional, its::shift_jis};

const MOST_BYTES: usize = 256 << 10;
const MOST_PARTS: usize = 8;
const USUAL_RADIUS_M: u32 = 200;

/// By the first bytes of a file, and those at an offset of 8.
const SIGNATURES: [(&[u8], &[u8], &str); 9] = [
    (b"\xFF\xD8\xFF", b"", "image/jpeg"),
    (b"\x89PNG", b"", "image/png"),
    (b"GIF8", b"", "image/gif"),
    (b"BM", b"\0\0", "image/bmp"),
    (b"RIFF", b"WAVE", "audio/wav"),
    (b"ID3", b"", "audio/mp3"),
    (b"\xFF\xFB", b"", "audio/mp3"),
    (b"\xFF\xF3", b"", "audio/mp3"),
    (b"\xFF\xE3", b"", "audio/mp3"),
];

/// It gets its id when a gateway fetches it.
fn compose(request: &wire::AddBulletinRequest, ends_at: Timestamp) -> Result<Bulletin> {
    let priority = Priority::ALL
        .into_iter()
        .find(|it| it.name() == request.priority)
        .ok_or("must be emergency, safety, caution or general")
        .field("priority")?;
    let types = priority.service_types();
    let service_type = request.service_type.map(|it| {
        u8::try_from(it).ok().filter(|it| types.contains(it)).ok_or(format!(
            "must be from {} to {} for this priority",
            types.start(),
            types.end()
        ))
    });
    let Line::<200>(text) = request.text.parse().field("text")?;
    let text = Part {
        application_type: ApplicationType::TEXT_DISPLAY,
        content_type: ContentType::TEXT,
        data: shift_jis(&text).field("text")?.into(),
    };
    let link = optional::<Line<500>>(&request.link, "link")?.map(|it| link(&it.0)).transpose()?;
    let place = place(request)?;
    if place.is_some() && !priority.is_retained() {
        return Err(Error::invalid(
            "latitude",
            "cannot be given for this priority, which is shown at once",
        ));
    } else if request.broadcast && priority != Priority::General {
        return Err(Error::invalid(
            "broadcast",
            "carries no priority, and so is only for general information",
        ));
    } else if request.broadcast && (place.is_some() || link.is_some()) {
        return Err(Error::invalid("broadcast", "carries only text, and so no link or position"));
    }
    Ok(Bulletin {
        id: 0,
        priority,
        service_type: service_type.transpose().field("service_type")?.unwrap_or(0),
        expires_at_s: ends_at.as_second(),
        places: Short::of(place),
        parts: Short::of([text].into_iter().chain(link)),
    })
}

/// A pseudo push (RC-004 table 3.4-13).
fn link(address: &str) -> Result<Part> {
    let is_web = address.is_ascii()
        && address.parse::<http::Uri>().is_ok_and(|it| it.scheme_str() == Some("https"));
    let pull = is_web
        .then(|| SmartPull { href: address.into(), parameter: Octets::default() })
        .ok_or("must be an https:// address, in ASCII")
        .field("link")?;
    Ok(Part {
        application_type: ApplicationType::BROWSER,
        content_type: ContentType::SMART_PULL,
        data: pull.encode().into(),
    })
}

fn place(request: &wire::AddBulletinRequest) -> Result<Option<Place>> {
    let position = match (request.latitude, request.longitude, request.radius_m.or(request.heading))
    {
        (None, None, None) => return Ok(None),
        (latitude, longitude, _) => {
            position(latitude.field("latitude")?, longitude.field("longitude")?, "")?
        }
    };
    let within = |value: u32, range: std::ops::RangeInclusive<u16>, field| {
        u16::try_from(value)
            .ok()
            .filter(|it| range.contains(it))
            .ok_or(format!("must be from {} to {}", range.start(), range.end()))
            .field(field)
    };
    Ok(Some(Place {
        position,
        radius_m: within(request.radius_m.unwrap_or(USUAL_RADIUS_M), 10..=50_000, "radius_m")?,
        heading: request
            .heading
            .map_or(Ok(Place::ANY_HEADING), |it| within(it, 0..=359, "heading"))?,
    }))
}

/// `prefix` is that of the two fields' names.
pub(crate) fn position(latitude: f64, longitude: f64, prefix: &str) -> Result<Position> {
    Position::from_degrees(latitude, 0.0)
        .ok_or("must be from -90 to 90")
        .field(&format!("{prefix}latitude"))?;
    Position::from_degrees(latitude, longitude)
        .ok_or("must be from -180 to 180")
        .field(&format!("{prefix}longitude"))
}

/// Returns the name of the file's type.
fn attach(bulletin: &mut Bulletin, file: Vec<u8>, content_type: &str) -> Result<&'static str> {
    let is_it = |it: &&(&[u8], &[u8], &str)| {
        file.starts_with(it.0) && file.get(8..).is_some_and(|rest| rest.starts_with(it.1))
    };
    let name = if content_type.is_empty() {
        SIGNATURES.iter().find(is_it).map(|it| it.2)
    } else {
        Some(content_type)
    };
    let content_type: ContentType = name
        .ok_or("is no JPEG, PNG, GIF, BMP, WAV or MP3: give its content_type")
        .field("file")?
        .parse()
        .field("content_type")?;
    let name = content_type
        .name()
        .filter(|it| !it.ends_with('*'))
        .ok_or("must name one type")
        .field("content_type")?;
    let application_type = match name.split_once('/') {
        Some(("image", _)) => ApplicationType::IMAGE_DISPLAY,
        Some(("audio", _)) => ApplicationType::SOUND_PLAYER,
        _ => ApplicationType::DEFAULT,
    };
    let room = MOST_BYTES.saturating_sub(bulletin.encode().len());
    if !(1..=room).contains(&file.len()) {
        return Err(Error::invalid(
            "file",
            format!(
                "must be 1 to {room} bytes, since a bulletin has at most {} KiB",
                MOST_BYTES >> 10
            ),
        ));
    } else if bulletin.parts.len() >= MOST_PARTS {
        return Err(Error::Precondition(format!("a bulletin has at most {MOST_PARTS} parts")));
    }
    bulletin.parts = Short::of(bulletin.parts.iter().cloned().chain([Part {
        application_type,
        content_type,
        data: file.into(),
    }]));
    Ok(name)
}
