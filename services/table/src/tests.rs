use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

use super::*;

fn read(bytes: &[u8]) -> Result<Table, TableError> {
    Table::read(bytes, None, "header", |row| row.cell(1) == "price")
}

fn prices(bytes: &[u8]) -> Result<Vec<(String, i64)>, String> {
    let table = read(bytes).map_err(|error| error.0)?;
    let price = |row: &Row| Ok((row.cell(0).to_owned(), table.fixed(row, 1, 2)?));
    table.rows[1..].iter().map(price).collect::<Result<_, TableError>>().map_err(|error| error.0)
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
        assert_eq!(prices(&file), prices(clean.as_bytes()), "{}", String::from_utf8_lossy(&file));
    }
    assert_eq!(prices(clean.as_bytes()).unwrap()[1], ("臺北縣的收費區".into(), 120_000));
}

#[test]
fn what_is_not_certain_is_named() {
    let cases: [(&[u8], &str); 12] = [
        (b"", "the file is empty"),
        (b"a,b\n", "found no header"),
        (b"PK\x03\x04", "the file is an archive, and no xlsx workbook"),
        (b"a,price\n\n\nx,1.305", "line 4, column 2: \"1.305\" has more than 2 decimals"),
        (b"a;price\nx;1,300", "line 2, column 2: \"1,300\" could have a decimal or a thousands"),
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
