//! Reads a table of text as people save it: in any usual encoding, with any usual
//! delimiter, with title lines, blank rows and stray spaces. What cannot be read
//! for certain is an error that names its line and column.

mod number;
mod text;

use std::{collections::HashSet, fmt::Display};

use self::number::Mark;
pub use self::text::to_text;

const DELIMITERS: [u8; 4] = *b",\t;|";
/// How many rows of titles may stand above the table.
const MAX_TITLE_ROWS: usize = 20;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct TableError(String);

impl TableError {
    pub fn new(problem: impl Into<String>) -> Self {
        Self(problem.into())
    }
}

/// A row that is not blank. Its cells are trimmed, and empty ones at its end are dropped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    pub line: u64,
    pub cells: Vec<String>,
}

impl Row {
    /// Empty beyond the end of the row.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// An error about one cell, which it quotes.
    pub fn error(&self, column: usize, problem: impl Display) -> TableError {
        let shown: String = self.cell(column).chars().take(40).collect();
        TableError(format!("line {}, column {}: {shown:?} {problem}", self.line, column + 1))
    }
}

#[derive(Debug)]
pub struct Table {
    /// The name of the encoding that the file was read in.
    pub encoding: &'static str,
    /// The file is not Unicode, and nobody said what it is. Text beyond ASCII may be
    /// wrong, unless the caller can confirm the guess by a word that it knows.
    pub encoding_is_guess: bool,
    /// What stands above the table.
    pub titles: Vec<Row>,
    /// Never empty.
    pub rows: Vec<Row>,
    delimiter: u8,
    /// Which decimal marks each column shows.
    marks: HashSet<(usize, Mark)>,
}

impl Table {
    /// The table starts at the first row that `starts` accepts, with whichever
    /// delimiter finds one soonest. `expected` describes that row in the error.
    pub fn read(
        bytes: &[u8],
        encoding: Option<&str>,
        expected: &str,
        starts: impl Fn(&Row) -> bool,
    ) -> Result<Self, TableError> {
        let text::Text { content: text, encoding, is_guess } = text::decode(bytes, encoding)?;
        let found = DELIMITERS.into_iter().filter_map(|delimiter| {
            let start = rows(&text, delimiter).take(MAX_TITLE_ROWS + 1).find(&starts)?;
            Some((start.line, delimiter))
        });
        let Some((first_line, delimiter)) = found.min_by_key(|&(line, _)| line) else {
            let empty = text.trim().is_empty();
            return Err(TableError(if empty {
                "the file is empty".into()
            } else {
                format!("found no {expected}")
            }));
        };
        let (titles, rows): (Vec<_>, Vec<_>) =
            rows(&text, delimiter).partition(|row| row.line < first_line);
        // No cell of a table spans lines. This one has swallowed the rows below it.
        for row in rows.iter().skip(1) {
            if let Some(column) = row.cells.iter().position(|cell| cell.contains('\n')) {
                return Err(row.error(column, "runs over several lines: is a quote not closed?"));
            }
        }
        let cells = rows.iter().flat_map(|row| row.cells.iter().enumerate());
        let marks =
            cells.filter_map(|(column, cell)| Some((column, Mark::shown_by(cell)?))).collect();
        Ok(Self { encoding, encoding_is_guess: is_guess, titles, rows, delimiter, marks })
    }

    /// The cell's number times ten to the power of `decimals`. Nothing is rounded.
    pub fn fixed(&self, row: &Row, column: usize, decimals: u8) -> Result<i64, TableError> {
        let plain = number::plain(row.cell(column), self.mark(row, column));
        plain
            .and_then(|plain| number::scale(&plain, decimals))
            .map_err(|problem| row.error(column, problem))
    }

    /// The one decimal mark that the rest of the column proves. Failing any proof, a
    /// point in a file delimited by commas is taken for a decimal point.
    fn mark(&self, row: &Row, column: usize) -> Option<Mark> {
        match [Mark::Point, Mark::Comma].map(|mark| self.marks.contains(&(column, mark))) {
            [true, false] => Some(Mark::Point),
            [false, true] => Some(Mark::Comma),
            [false, false] if self.delimiter == b',' && !row.cell(column).contains(',') => {
                Some(Mark::Point)
            }
            _ => None,
        }
    }

    pub fn float(&self, row: &Row, column: usize) -> Result<f64, TableError> {
        let plain = number::plain(row.cell(column), self.mark(row, column))
            .map_err(|problem| row.error(column, problem))?;
        plain.parse().map_err(|_| row.error(column, number::NOT_A_NUMBER))
    }
}

fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let mut builder = csv::ReaderBuilder::new();
    let reader =
        builder.has_headers(false).flexible(true).delimiter(delimiter).from_reader(text.as_bytes());
    // Valid UTF-8 in memory, with rows of any width, leaves the reader nothing to fail on.
    reader.into_records().flatten().filter_map(|record| {
        let mut cells: Vec<_> = record.iter().map(|cell| clean(cell).to_owned()).collect();
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        // The reader's position is that of the blank lines before the record.
        let position = record.position()?;
        let rest = text.as_bytes().get(usize::try_from(position.byte()).ok()?..)?;
        let blank_lines = rest.iter().take_while(|&&byte| byte == b'\n').count() as u64;
        (!cells.is_empty()).then_some(Row { line: position.line() + blank_lines, cells })
    })
}

fn clean(cell: &str) -> &str {
    let invisible = |c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}');
    let cell = cell.trim_matches(invisible);
    // A space before the opening quote hides the quotes from the reader.
    let quoted = cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"'));
    quoted.map_or(cell, |inner| inner.trim_matches(invisible))
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

    use super::*;

    fn read(bytes: &[u8]) -> Result<Table, TableError> {
        Table::read(bytes, None, "header", |row| row.cell(1) == "price")
    }

    fn prices(bytes: &[u8]) -> Result<Vec<(String, i64)>, String> {
        let table = read(bytes).map_err(|error| error.0)?;
        let price = |row: &Row| Ok((row.cell(0).to_owned(), table.fixed(row, 1, 2)?));
        table.rows[1..]
            .iter()
            .map(price)
            .collect::<Result<_, TableError>>()
            .map_err(|error| error.0)
    }

    #[test]
    fn every_way_of_saving_gives_the_same_rows() {
        let clean = "起點交流道,price\n基隆交流道與八堵交流道,1.3\n臺北縣的收費區,1200\n";
        let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        let files = [
            format!("\u{FEFF}{clean}").into_bytes(),
            utf16(&format!("\u{FEFF}{clean}")),
            utf16(clean),
            encoding_rs::BIG5.encode(clean).0.into_owned(),
            clean.replace('\n', "\r").into_bytes(),
            clean.replace("1.3", "１．３").into_bytes(),
            clean.replace(',', ";").replace('.', ",").replace("1200", "1.200").into_bytes(),
            clean.replace(',', " \t ").replace("1200", "1,200.00").into_bytes(),
            format!("Prices, 2026\n\n{}", clean.replace('\n', ",,\r\n,,,\r\n")).into_bytes(),
        ];
        for file in files {
            assert_eq!(
                prices(&file),
                prices(clean.as_bytes()),
                "{}",
                String::from_utf8_lossy(&file)
            );
        }
        assert_eq!(prices(clean.as_bytes()).unwrap()[1], ("臺北縣的收費區".into(), 120_000));
    }

    #[test]
    fn what_is_not_certain_is_named() {
        let cases: [(&[u8], &str); 12] = [
            (b"", "the file is empty"),
            (b"a,b\n", "found no header"),
            (b"PK\x03\x04", "the file is a workbook or an archive: save it as CSV"),
            (b"a,price\n\n\nx,1.305", "line 4, column 2: \"1.305\" has more than 2 decimals"),
            (
                b"a;price\nx;1,300",
                "line 2, column 2: \"1,300\" could have a decimal or a thousands",
            ),
            (b"a,price\nx,\"1,300\"", "could have a decimal or a thousands"),
            (b"a;price;lanes\nx;1.300;1,2", "could have a decimal or a thousands"),
            (b"a,price\nx,free", "line 2, column 2: \"free\" is not a number"),
            (b"a,price\nx,1.2E+03", "is in scientific notation"),
            (b"a,price\nx", "line 2, column 2: \"\" is not a number"),
            (b"a,price\nx,99999999999999999999", "is too large"),
            (b"a,price\n\"x,1\ny,2", "is a quote not closed?"),
        ];
        for (file, cause) in cases {
            let error = prices(file).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(35), ..Default::default() })]

        #[test]
        fn any_file_is_read_or_refused_with_a_cause(
            tail in vec(prop_oneof![any::<u8>(), select(&b"0123456789,.;\" -\n"[..])], 0..80),
        ) {
            if let Err(cause) = prices(&[b"a,price\n", &tail[..]].concat()) {
                prop_assert!(cause.starts_with("line ") || cause.contains("file") || cause.contains("header"));
            }
        }
    }
}
