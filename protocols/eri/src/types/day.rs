//! `DATE`, as X.691 32.2 encodes it. rasn's own does not.

use std::fmt;

use jiff::civil::Date;
use rasn::prelude::*;

use crate::{
    InvalidValue,
    per::{encoded_as, serialize_as_text},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Day(pub Date);

#[derive(AsnType, Decode, Encode)]
#[rasn(automatic_tags)]
struct DayWire {
    year: Year,
    #[rasn(value("1..=12"))]
    month: i8,
    #[rasn(value("1..=31"))]
    day: i8,
}

#[derive(AsnType, Decode, Encode)]
#[rasn(choice, automatic_tags)]
enum Year {
    #[rasn(value("2005..=2020"))]
    Immediate(i16),
    #[rasn(value("2021..=2276"))]
    NearFuture(i16),
    #[rasn(value("1749..=2004"))]
    NearPast(i16),
    Remainder(Integer),
}

impl From<&Day> for DayWire {
    fn from(Day(date): &Day) -> Self {
        let year = match date.year() {
            year @ 2005..=2020 => Year::Immediate(year),
            year @ 2021..=2276 => Year::NearFuture(year),
            year @ 1749..=2004 => Year::NearPast(year),
            year => Year::Remainder(year.into()),
        };
        Self { year, month: date.month(), day: date.day() }
    }
}

impl TryFrom<DayWire> for Day {
    type Error = InvalidValue;

    fn try_from(DayWire { year, month, day }: DayWire) -> Result<Self, InvalidValue> {
        let year = match year {
            Year::Immediate(year) | Year::NearFuture(year) | Year::NearPast(year) => Some(year),
            Year::Remainder(year) => i16::try_from(year).ok(),
        };
        let date = year.and_then(|year| Date::new(year, month, day).ok());
        date.map(Self).ok_or(InvalidValue("is not a day of the calendar"))
    }
}

impl fmt::Display for Day {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

encoded_as!(Day, DayWire);
serialize_as_text!(Day);
