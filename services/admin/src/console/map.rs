//! The network, drawn from its sites' coordinates.

use std::collections::{BTreeMap, HashMap};

use maud::{Markup, html};
use serde_json::Value;

use super::{
    chart::{grouped, round},
    layout::empty,
    visit::{items, plain},
};

const SIZE: (f64, f64) = (560.0, 440.0);
const MARGIN: f64 = 36.0;
const KM_PER_DEGREE: f64 = 111.2;
/// The room that a name takes to the right of its site, and above and below it.
const NAME: (f64, f64) = (90.0, 16.0);

struct Dot<'a> {
    site: &'a Value,
    x: f64,
    y: f64,
    passages: f64,
}

/// `traffic` has each site's passages, and `alarmed` the names of gateways.
pub(super) fn draw(sites: &[Value], traffic: &[Value], alarmed: &[&Value]) -> Markup {
    let traffic = HashMap::<_, _>::from_iter(
        traffic.iter().map(|it| (&it["site"], it["passages"].as_f64().unwrap_or(0.0))),
    );
    let placed = sites.iter().filter_map(|site| {
        let passages = traffic.get(&site["site"]).copied().unwrap_or(0.0);
        Some(Dot { site, x: site["longitude"].as_f64()?, y: site["latitude"].as_f64()?, passages })
    });
    let mut dots = Vec::from_iter(placed);
    if dots.is_empty() {
        return empty(
            "No site has coordinates. Give the tariff's file the columns latitude and longitude.",
        );
    }
    let pixels_per_km = project(&mut dots) / KM_PER_DEGREE;
    // The busiest first, so that they are named, and smaller ones are drawn over them.
    dots.sort_by(|a, b| b.passages.total_cmp(&a.passages));
    let radius = |dot: &Dot| {
        round(
            3.0 + (if dots.len() > 60 { 3.0 } else { 8.0 })
                * (dot.passages / dots[0].passages.max(1.0)).sqrt(),
        )
    };
    let mut named: Vec<&Dot> = Vec::new();
    for dot in &dots {
        if named.iter().all(|it| (it.x - dot.x).abs() > NAME.0 || (it.y - dot.y).abs() > NAME.1) {
            named.push(dot);
        }
    }
    let mut scales =
        (-3..5).rev().flat_map(|power| [5.0, 2.0, 1.0].map(|it| it * 10_f64.powi(power)));
    let km = scales.find(|it| it * pixels_per_km <= 120.0).unwrap_or(1.0);
    html! {
        svg.map viewBox={ "0 0 " (SIZE.0) " " (SIZE.1) } role="img" aria-label={ "A map of " (dots.len()) " sites" } {
            path.road d=(roads(&dots)) {}
            @for dot in &dots {
                circle.alarm[items(&dot.site["gateways"]).iter().any(|it| alarmed.contains(&it))] cx=(dot.x) cy=(dot.y) r=(radius(dot)) {
                    title { (plain(&dot.site["site"])) ": " (grouped(&dot.passages.to_string())) " passages" }
                }
            }
            @for dot in named { text x=(dot.x + radius(dot) + 5.0) y=(dot.y + 4.0) { (plain(&dot.site["site"])) } }
            path.scale d={ "M16 " (SIZE.1 - 20.0) "v5h" (round(km * pixels_per_km)) "v-5" } {}
            text x="16" y=(SIZE.1 - 26.0) { (km) " km" }
        }
        p.legend { "A larger circle has had more passages. A red one has a gateway in alarm." }
    }
}

/// Turns degrees into places on the map, with north up. Returns the pixels in a degree of latitude.
fn project(dots: &mut [Dot]) -> f64 {
    let range = |of: fn(&Dot) -> f64| {
        dots.iter()
            .map(of)
            .fold((f64::MAX, f64::MIN), |(least, most), it| (least.min(it), most.max(it)))
    };
    let ((west, east), (south, north)) = (range(|it| it.x), range(|it| it.y));
    let narrowing = south.midpoint(north).to_radians().cos();
    let fits = |room: f64, degrees: f64| (room - 2.0 * MARGIN) / degrees.max(0.001);
    let scale =
        fits(SIZE.0 - NAME.0 / 2.0, (east - west) * narrowing).min(fits(SIZE.1, north - south));
    for dot in dots {
        dot.x = round(
            (SIZE.0 - NAME.0 / 2.0) / 2.0 + (dot.x - west.midpoint(east)) * narrowing * scale,
        );
        dot.y = round(SIZE.1 / 2.0 - (dot.y - south.midpoint(north)) * scale);
    }
    scale
}

/// A place has no coordinates, so it is drawn amid the sites whose sections meet there.
fn roads(dots: &[Dot]) -> String {
    let mut places = BTreeMap::<_, Vec<_>>::new();
    for (dot, place) in
        dots.iter().flat_map(|dot| ["from", "to"].map(|end| (dot, dot.site[end].as_str())))
    {
        places.entry(place).or_default().push(dot);
    }
    places.remove(&None);
    let lines = places.values().flat_map(|around| {
        let mean = |of: fn(&Dot) -> f64| {
            round(
                around.iter().map(|it| of(it)).sum::<f64>()
                    / around.iter().map(|_| 1.0).sum::<f64>(),
            )
        };
        let (x, y) = (mean(|it| it.x), mean(|it| it.y));
        around.iter().map(move |it| format!("M{x} {y}L{} {}", it.x, it.y))
    });
    lines.collect()
}
