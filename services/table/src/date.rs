//! Dates as people write them.

use std::str::FromStr;

use jiff::civil::Date;
use unicode_normalization::UnicodeNormalization;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
/// Each era's names, and the year before its first.
const ERAS: [(&[&str], i16); 4] = [
    (&["令和", "r"], 2018),
    (&["平成", "h"], 1988),
    (&["昭和", "s"], 1925),
    (&["民國", "民国"], 1911),
];
const NOT_A_DATE: &str = "is not a date such as 2020-03-31";

/// How a date is written that ends in its year.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

impl FromStr for DateOrder {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "dmy" => Ok(Self::DayFirst),
            "mdy" => Ok(Self::MonthFirst),
            _ => Err("must be dmy or mdy"),
        }
    }
}

/// A time of day after the date is ignored. One that can be read in two ways is an error that names both.
pub fn date(text: &str, order: Option<DateOrder>) -> Result<Date, String> {
    let text = String::from_iter(text.nfkc()).to_lowercase().replace("元年", "1年");
    let before_the_hour =
        |(before, _)| str::trim_end_matches(before, char::is_numeric).trim_end_matches('t');
    let text = text.split_once(':').map_or(&*text, before_the_hour);
    let numbers =
        Vec::from_iter(text.split(|c: char| !c.is_ascii_digit()).filter(|it| !it.is_empty()));
    let words = text.split(|c: char| !c.is_alphabetic() || "年月日".contains(c));
    let words = Vec::from_iter(words.filter(|it| !["", "st", "nd", "rd", "th", "of"].contains(it)));
    let is_year = |text: &str| text.len() == 4;
    let date = match (&*words, &*numbers) {
        ([], [all]) if all.len() == 8 => made(0, &all[..4], &all[4..6], &all[6..]),
        ([], [year, month, day]) if is_year(year) => made(0, year, month, day),
        ([], [first, second, year]) if is_year(year) => {
            match (order, made(0, year, second, first), made(0, year, first, second)) {
                (Some(DateOrder::DayFirst), date, _) | (Some(DateOrder::MonthFirst), _, date) => {
                    date
                }
                (None, Some(one), Some(other)) if one != other => {
                    return Err(format!(
                        "could be {one} or {other}: give `date_order` as dmy or mdy"
                    ));
                }
                (None, one, other) => one.or(other),
            }
        }
        ([era], [year, month, day]) => ERAS
            .iter()
            .find(|(names, _)| names.contains(era))
            .and_then(|&(_, base)| made(base, year, month, day)),
        ([month], [day, year] | [year, day]) if is_year(year) => {
            let found = MONTHS.iter().position(|it| month.len() >= 3 && it.starts_with(month));
            found.and_then(|index| made(0, year, &(index + 1).to_string(), day))
        }
        ([], [_, _, _]) | ([_], [_, _]) => {
            return Err("does not show its century: write the year in full".into());
        }
        _ => None,
    };
    date.ok_or_else(|| NOT_A_DATE.into())
}

fn made(base: i16, year: &str, month: &str, day: &str) -> Option<Date> {
    Date::new(base.checked_add(year.parse().ok()?)?, month.parse().ok()?, day.parse().ok()?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn usual_ways_of_writing_a_day_agree() {
        for text in [
            "2020-03-24",
            "2020/3/24",
            "2020.03.24",
            "20200324",
            "２０２０年３月２４日",
            "24/03/2020",
            "3/24/2020",
            "24.3.2020",
            "24 March 2020",
            "Mar 24th, 2020",
            "24-MAR-2020",
            "2020 Mar 24",
            "2020-03-24 00:00:00",
            "2020-03-24T09:30:00+09:00",
            "3/24/2020 9:30 PM",
            "令和2年3月24日",
            "R2.3.24",
            "民國109年3月24日",
        ] {
            assert_eq!(date(text, None), Ok(Date::constant(2020, 3, 24)), "{text}");
        }
        assert_eq!(date("令和元年5月1日", None), Ok(Date::constant(2019, 5, 1)));
        assert_eq!(date("1 August 2020", None), Ok(Date::constant(2020, 8, 1)));
    }

    #[test]
    fn doubtful_day_is_named_and_not_guessed() {
        assert!(
            date("04/03/2020", None).unwrap_err().starts_with("could be 2020-03-04 or 2020-04-03")
        );
        assert_eq!(date("04/03/2020", Some(DateOrder::MonthFirst)), Ok(Date::constant(2020, 4, 3)));
        assert!(date("04.03.2020", None).is_err());
        assert_eq!(date("4/4/2020", None), Ok(Date::constant(2020, 4, 4)));
        assert!(date("24/03/20", None).unwrap_err().contains("century"));
        for text in ["2020-02-30", "soon", "43914", "24 Ma 2020", "99999/1/1x"] {
            assert!(date(text, None).is_err(), "{text}");
        }
        assert!(date("24/03/2020", Some(DateOrder::MonthFirst)).is_err());
    }
}
