//! Numbers with a decimal point or a decimal comma, and with or without grouping.

pub(crate) const NOT_A_NUMBER: &str = "is not a number";
const AMBIGUOUS: &str = "could have a decimal or a thousands separator: write it with one or two decimals, or with no separator";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Mark {
    Point,
    Comma,
}

impl Mark {
    /// The mark that `cell` proves, if it can be read in only one way.
    pub(crate) fn shown_by(cell: &str) -> Option<Self> {
        match Self::readings(cell) {
            (Some(_), None) => Some(Self::Point),
            (None, Some(_)) => Some(Self::Comma),
            _ => None,
        }
    }

    fn readings(text: &str) -> (Option<String>, Option<String>) {
        // East Asian keyboards type digits and marks at full width.
        let narrow = |c: char| match c {
            '！'..='～' => char::from_u32(u32::from(c) - 0xFEE0).unwrap_or(c),
            _ => c,
        };
        let text: String = text.chars().map(narrow).collect();
        (Self::Point.read(&text), Self::Comma.read(&text))
    }

    /// `text` as `-1234.5`, if it is a number with this decimal mark.
    fn read(self, text: &str) -> Option<String> {
        let (mark, other) = match self {
            Self::Point => ('.', ','),
            Self::Comma => (',', '.'),
        };
        let (sign, unsigned) = text.strip_prefix('-').map_or(("", text), |rest| ("-", rest));
        let (whole, fraction) = unsigned.split_once(mark).unwrap_or((unsigned, ""));
        let groups: Vec<_> = whole.split([other, ' ', '\'', '\u{202F}']).collect();
        let grouped_well = match groups.as_slice() {
            [first, rest @ ..] if !rest.is_empty() => {
                (1..=3).contains(&first.len())
                    && !first.starts_with('0')
                    && rest.iter().all(|group| group.len() == 3)
            }
            _ => true,
        };
        let whole = groups.concat();
        let digits = [&whole, fraction].concat();
        let valid =
            grouped_well && !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
        valid.then(|| format!("{sign}0{whole}.{fraction}"))
    }
}

/// `text` as `-1234.5`. `mark` settles a number such as `1,234`.
pub(crate) fn plain(text: &str, mark: Option<Mark>) -> Result<String, String> {
    match (Mark::readings(text), mark) {
        ((None, None), _)
            if text.contains(['e', 'E']) && text.replace(',', ".").parse::<f64>().is_ok() =>
        {
            Err("is in scientific notation, which may have lost digits: write it out".into())
        }
        ((None, None), _) => Err(NOT_A_NUMBER.into()),
        ((Some(point), Some(comma)), None) if point != comma => Err(AMBIGUOUS.into()),
        ((Some(_), Some(plain)), Some(Mark::Comma)) | ((Some(plain), _) | (_, Some(plain)), _) => {
            Ok(plain)
        }
    }
}

pub(crate) fn scale(plain: &str, decimals: u8) -> Result<i64, String> {
    let (whole, fraction) = plain.split_once('.').unwrap_or((plain, ""));
    let (fraction, width) = (fraction.trim_end_matches('0'), usize::from(decimals));
    if fraction.len() > width {
        return Err(format!("has more than {decimals} decimals, and is not rounded"));
    }
    format!("{whole}{fraction:0<width$}").parse().map_err(|_| "is too large".into())
}
