//! Dates as binary-coded decimal.

use jiff::civil::Date;

/// Packs the last two digits of `number`.
pub(crate) fn from_number(number: impl Into<i16>) -> u8 {
    let [digits, _] = number.into().rem_euclid(100).to_le_bytes();
    ((digits / 10) << 4) | (digits % 10)
}

pub(crate) fn from_date(date: Date) -> [u8; 4] {
    [date.year() / 100, date.year(), date.month().into(), date.day().into()].map(from_number)
}

pub(crate) fn to_number(byte: u8) -> Option<i8> {
    let (tens, units) = (byte >> 4, byte & 0x0F);
    (tens < 10 && units < 10).then(|| (tens * 10 + units).cast_signed())
}

pub(crate) fn to_date(bytes: [u8; 4]) -> Option<Date> {
    let [century, year, month, day] = bytes.map(to_number);
    Date::new(i16::from(century?) * 100 + i16::from(year?), month?, day?).ok()
}
