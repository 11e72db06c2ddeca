//! A bar chart, as SVG.

use maud::{Markup, html};

const WIDTH: f64 = 560.0;
const HEIGHT: f64 = 190.0;
const LEFT: f64 = 52.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = HEIGHT - 24.0;
const LABELS: usize = 6;

/// Each bar is a label and a decimal number.
pub(super) fn bars(title: &str, class: &str, bars: &[(String, String)]) -> Markup {
    let values = Vec::from_iter(bars.iter().map(|(_, it)| it.parse().unwrap_or(0.0)));
    let step = step(values.iter().copied().fold(0.0, f64::max));
    let y = |value: f64| BOTTOM - (BOTTOM - TOP) * value / (4.0 * step);
    let pitch = (WIDTH - LEFT) / f64::from(u32::try_from(bars.len()).unwrap_or(u32::MAX));
    html! {
        svg.chart.(class) viewBox={ "0 0 " (WIDTH) " " (HEIGHT) } role="img" aria-label={ (title) " over time" } {
            @for line in (0..=4).map(|it| f64::from(it) * step) {
                line x1=(LEFT) x2=(WIDTH) y1=(y(line)) y2=(y(line)) {}
                text x=(LEFT - 8.0) y=(y(line) + 4.0) text-anchor="end" { (grouped(&line.to_string())) }
            }
            @for (index, ((label, shown), &value)) in (0_u16..).zip(bars.iter().zip(&values)) {
                @let x = LEFT + f64::from(index) * pitch;
                rect x=(round(x + pitch * 0.15)) y=(round(y(value))) width=(round(pitch * 0.7)) height=(round(BOTTOM - y(value))) rx="1.5" {
                    title { (label) ": " (grouped(shown)) }
                }
                @if usize::from(index) % bars.len().div_ceil(LABELS) == 0 { text x=(round(x + pitch / 2.0)) y=(HEIGHT - 6.0) text-anchor="middle" { (label) } }
            }
        }
    }
}

/// The least round number of which four reach `most`.
fn step(most: f64) -> f64 {
    let mut steps =
        (0..19).flat_map(|power| [1.0, 2.0, 3.0, 5.0].map(|it| it * 10_f64.powi(power)));
    steps.find(|it| 4.0 * it >= most).unwrap_or(most)
}

pub(super) fn round(coordinate: f64) -> f64 {
    (coordinate * 10.0).round() / 10.0
}

/// With commas between the thousands.
pub(super) fn grouped(number: &str) -> String {
    let (mut text, digits) = (number.to_owned(), number.find('.').unwrap_or(number.len()));
    for at in (1 + usize::from(number.starts_with('-'))..digits.saturating_sub(2)).rev().step_by(3)
    {
        text.insert(at, ',');
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn axis_has_round_numbers_that_people_can_read() {
        assert_eq!([0.0, 4.0, 4.5, 81.0, 1999.0].map(step), [1.0, 1.0, 2.0, 30.0, 500.0]);
        assert_eq!(
            ["7", "999", "1000", "-123.45", "1234567.80"].map(grouped),
            ["7", "999", "1,000", "-123.45", "1,234,567.80"]
        );
    }
}
