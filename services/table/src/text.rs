//! From bytes to text.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::TableError;

/// The compound file of xls.
const OLD_WORKBOOK: &[u8] = b"\xD0\xCF\x11\xE0";
/// Worth a try each, since a guess from a few words is often wrong.
pub(crate) const LEGACY_ENCODINGS: [&str; 3] = ["gb18030", "Big5", "Shift_JIS"];

pub(crate) struct Text {
    /// With `\n` for every line end.
    pub(crate) content: String,
    pub(crate) encoding: &'static str,
    pub(crate) is_guess: bool,
}

/// A byte-order mark ranks above `stated`, and that above what the bytes look like.
pub(crate) fn decode(bytes: &[u8], stated: Option<&str>) -> Result<Text, TableError> {
    if bytes.starts_with(OLD_WORKBOOK) {
        return Err(TableError::new(
            "the file is an xls workbook, or has a password: save it as xlsx or CSV",
        ));
    }
    let stated = stated.map(|label| {
        let known = Encoding::for_label_no_replacement(label.as_bytes());
        known.ok_or_else(|| {
            TableError::new("the encoding is unknown: name one such as gb18030 or big5")
        })
    });
    let marked = Encoding::for_bom(bytes).or(stated.transpose()?.map(|encoding| (encoding, 0)));
    let (encoding, bom_length) = marked.unwrap_or_else(|| (detect(bytes), 0));
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[bom_length..]);
    // DOS ends a file with 1A.
    let text = text.trim_end_matches('\u{1A}').replace("\r\n", "\n").replace('\r', "\n");
    let is_bad = |c: char| c == '\0' || (malformed && c == char::REPLACEMENT_CHARACTER);
    if let Some(index) = text.lines().position(|line| line.contains(is_bad)) {
        let (line, name) = (index + 1, encoding.name());
        return Err(TableError(format!(
            "line {line} is not text in {name}: save the file as UTF-8"
        )));
    }
    let is_guess = marked.is_none() && ![UTF_8, UTF_16LE, UTF_16BE].contains(&encoding);
    Ok(Text { content: text.replace('\u{A0}', " "), encoding: encoding.name(), is_guess })
}

fn detect(bytes: &[u8]) -> &'static Encoding {
    // Digits and delimiters in UTF-16 have a zero byte, always on the same side.
    let zeros = |side| bytes.iter().skip(side).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0), zeros(1)) {
        (even, odd) if even.max(odd) > bytes.len() / 16 => {
            if odd > even {
                UTF_16LE
            } else {
                UTF_16BE
            }
        }
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => {
            let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
            detector.feed(bytes, true);
            detector.guess(None, Utf8Detection::Deny)
        }
    }
}

/// For a file that is not a table, whatever an editor or a shell has saved it as.
pub fn to_text(bytes: &[u8]) -> Result<String, TableError> {
    decode(bytes, None).map(|text| text.content)
}
