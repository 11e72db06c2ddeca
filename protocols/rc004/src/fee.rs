//! What the two indication applications tell a driver: an outcome, a time and an amount.

use jiff::civil::DateTime;
use serde::{Serialize, Serializer, ser::SerializeStruct};

use crate::{Wire, wire::Result};

/// Tables 3.1-2 and 3.6-2.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Outcome(pub u8);

impl Outcome {
    pub const FREE: Self = Self(0);
    pub const FAILED: Self = Self(64);
    pub const CHARGED: Self = Self(128);

    pub fn is_defined(self) -> bool {
        [Self::FREE, Self::FAILED, Self::CHARGED].contains(&self)
    }
}

impl Wire for Outcome {
    fn read(input: &mut &[u8]) -> Result<Self> {
        u8::read(input).map(Self)
    }

    fn write(&self, output: &mut Vec<u8>) {
        output.push(self.0);
    }
}

/// A local time in 32 bits, or zero for none. Table 3.1-3 counts years from 2000 and has six bits
/// for the second. Table 3.6-3 counts from 1997, and has five for pairs of seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Time<const FIRST_YEAR: i16, const SECOND_BITS: u32>(pub u32);

impl<const FIRST_YEAR: i16, const SECOND_BITS: u32> Time<FIRST_YEAR, SECOND_BITS> {
    const WIDTHS: [u32; 6] = [12 - SECOND_BITS, 4, 5, 5, 6, SECOND_BITS];

    /// A year that does not fit gives none.
    pub fn new(time: DateTime) -> Self {
        let rest = [
            time.month(),
            time.day(),
            time.hour(),
            time.minute(),
            time.second() >> (6 - SECOND_BITS),
        ];
        let fields = [time.year() - FIRST_YEAR].into_iter().chain(rest.map(i16::from));
        let bits = fields.zip(Self::WIDTHS).try_fold(0, |bits, (field, width)| {
            u32::try_from(field)
                .ok()
                .filter(|it| it >> width == 0)
                .map(|field| bits << width | field)
        });
        Self(bits.unwrap_or(0))
    }

    pub fn get(self) -> Option<DateTime> {
        let mut bits = self.0;
        let [year, month, day, hour, minute, second] = Self::WIDTHS.map(|width| {
            let field = bits >> (32 - width);
            bits <<= width;
            field.to_le_bytes()[0].cast_signed()
        });
        DateTime::new(
            FIRST_YEAR + i16::from(year),
            month,
            day,
            hour,
            minute,
            second << (6 - SECOND_BITS),
            0,
        )
        .ok()
    }
}

impl<const FIRST_YEAR: i16, const SECOND_BITS: u32> Wire for Time<FIRST_YEAR, SECOND_BITS> {
    fn read(input: &mut &[u8]) -> Result<Self> {
        u32::read(input).map(Self)
    }

    fn write(&self, output: &mut Vec<u8>) {
        self.0.write(output);
    }
}

impl<const FIRST_YEAR: i16, const SECOND_BITS: u32> Serialize for Time<FIRST_YEAR, SECOND_BITS> {
    fn serialize<S: Serializer>(&self, to: S) -> std::result::Result<S::Ok, S::Error> {
        self.get().map(|it| it.to_string()).serialize(to)
    }
}

/// How the 24 bits of an amount are meant. The guideline's PER gives the first, and equipment may use the second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum AmountCoding {
    #[default]
    Offset,
    TwosComplement,
}

/// Tables 3.1-4 and 3.6-4: 24 bits, and the currency's ISO 4217 number in BCD.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Amount([u8; 5]);

impl Amount {
    pub const YEN: u16 = 392;
    const HALF: i32 = 1 << 23;

    /// `None` if either does not fit.
    pub fn new(amount: i64, currency: u16, coding: AmountCoding) -> Option<Self> {
        let amount =
            i32::try_from(amount).ok().filter(|it| (-Self::HALF..Self::HALF).contains(it))?;
        let [_, high, middle, low] =
            (if coding == AmountCoding::Offset { amount + Self::HALF } else { amount })
                .to_be_bytes();
        let [first, second] = u16::from_str_radix(&currency.to_string(), 16).ok()?.to_be_bytes();
        Some(Self([high, middle, low, first, second]))
    }

    pub fn get(self, coding: AmountCoding) -> i32 {
        let [high, middle, low, ..] = self.0;
        match coding {
            AmountCoding::Offset => i32::from_be_bytes([0, high, middle, low]) - Self::HALF,
            AmountCoding::TwosComplement => i32::from_be_bytes([high, middle, low, 0]) >> 8,
        }
    }

    pub fn currency(self) -> Option<u16> {
        hex::encode(&self.0[3..]).parse().ok()
    }
}

impl Wire for Amount {
    fn read(input: &mut &[u8]) -> Result<Self> {
        Wire::read(input).map(Self)
    }

    fn write(&self, output: &mut Vec<u8>) {
        output.extend(self.0);
    }
}

impl Serialize for Amount {
    fn serialize<S: Serializer>(&self, to: S) -> std::result::Result<S::Ok, S::Error> {
        let mut fields = to.serialize_struct("Amount", 3)?;
        fields.serialize_field("amount", &self.get(AmountCoding::Offset))?;
        fields.serialize_field("if_twos_complement", &self.get(AmountCoding::TwosComplement))?;
        fields.serialize_field("currency", &self.currency())?;
        fields.end()
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    #[test]
    fn amount_has_two_codings_and_a_range() {
        let bytes =
            |amount, coding| Amount::new(amount, Amount::YEN, coding).map(|it| hex::encode(it.0));
        assert_eq!(bytes(500, AmountCoding::Offset).unwrap(), "8001f40392");
        assert_eq!(bytes(-500, AmountCoding::TwosComplement).unwrap(), "fffe0c0392");
        for coding in [AmountCoding::Offset, AmountCoding::TwosComplement] {
            for amount in [-8_388_608, -1, 0, 8_388_607] {
                assert_eq!(
                    Amount::new(amount.into(), 156, coding)
                        .map(|it| (it.get(coding), it.currency())),
                    Some((amount, Some(156)))
                );
            }
            assert_eq!(bytes(8_388_608, coding), None);
        }
    }

    #[test]
    fn the_two_times_differ_in_range_and_precision() {
        let at = |year| date(year, 12, 31).at(23, 59, 59, 0);
        assert_eq!(
            [1999, 2063, 2064].map(|year| Time::<2000, 6>::new(at(year)).get()),
            [None, Some(at(2063)), None]
        );
        assert_eq!(
            [1996, 2124].map(|year| Time::<1997, 5>::new(at(year)).get()),
            [None, Some(date(2124, 12, 31).at(23, 59, 58, 0))]
        );
    }
}
