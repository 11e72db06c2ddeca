//! Reading a table of sites and prices. `docs/tariffs.md` gives the layout.

use std::collections::HashMap;

use wayside_table::{Row, Table, TableError};

use super::{
    PricedSite,
    header::{Column, Header},
};
use crate::network::Site;

/// Twice the size of China's network, and imported well within an RPC's deadline.
const MAX_ROWS: usize = 50_000;
const MAX_TEXT_CHARACTERS: usize = 200;
const TOTAL_LABELS: [&str; 8] =
    ["total", "totals", "subtotal", "sum", "合計", "合计", "總計", "总计"];

#[derive(Debug)]
pub(super) struct TariffFile {
    pub(super) encoding: &'static str,
    pub(super) sites: Vec<PricedSite>,
}

/// `decimals` is the number of digits in the currency's minor unit.
pub(super) fn read(
    bytes: &[u8],
    encoding: Option<&str>,
    decimals: u8,
) -> Result<TariffFile, TableError> {
    let table = Table::read(bytes, encoding, Header::EXPECTED, Header::could_be)?;
    let header = Header::read(&table.rows[0])?;
    if table.encoding_is_guess && !Header::confirms_encoding(&table.rows[0]) {
        return Err(TableError::new(format!(
            "it is not UTF-8, and may be {}: save it as UTF-8, or name its `encoding`",
            table.encoding
        )));
    }
    // Without a header, nothing says where titles end and damaged rows begin.
    if let Some(row) = table.titles.iter().find(|row| !header.is_a_row && row.cells.len() > 2) {
        return Err(TableError::new(format!("line {} has too few cells", row.line)));
    }
    let rows = &table.rows[usize::from(header.is_a_row)..];
    if rows.len() > MAX_ROWS {
        return Err(TableError::new(format!(
            "it has {} rows, and the limit is {MAX_ROWS}",
            rows.len()
        )));
    }
    let mut first_lines = HashMap::new();
    let mut sites = Vec::new();
    for row in rows {
        let site = priced_site(&table, &header, row, decimals)?;
        if let Some(line) = first_lines.insert((site.site.id.clone(), site.entry.clone()), row.line)
        {
            return Err(row.error(header.site(), format!("is already on line {line}")));
        }
        sites.push(site);
    }
    if sites.is_empty() {
        return Err(TableError::new("the file has a header and no site"));
    }
    Ok(TariffFile { encoding: table.encoding, sites })
}

fn priced_site(
    table: &Table,
    header: &Header,
    row: &Row,
    decimals: u8,
) -> Result<PricedSite, TableError> {
    // An unquoted comma has shifted the cells, and with them the prices.
    if row.cells.len() > header.width {
        return Err(
            row.error(row.cells.len() - 1, "is beyond the last column: is a comma not quoted?")
        );
    }
    if TOTAL_LABELS.contains(&row.cell(header.site()).to_lowercase().as_str()) {
        return Err(row.error(header.site(), "is a row of totals, not a site: remove it"));
    }
    let text = |column| match header.filled(row, column) {
        Some(at) if row.cell(at).chars().count() > MAX_TEXT_CHARACTERS => {
            Err(row.error(at, format!("is longer than {MAX_TEXT_CHARACTERS} characters")))
        }
        at => Ok(at.map(|at| row.cell(at).to_owned()).unwrap_or_default()),
    };
    let degrees = |column, limit: f64| {
        let read = |at| match table.float(row, at)? {
            degrees if degrees.abs() <= limit => Ok(degrees),
            _ => Err(row.error(at, format!("is not between -{limit} and {limit} degrees"))),
        };
        header.filled(row, column).map(read).transpose()
    };
    // A length is no price, so a spreadsheet's 1.1000000000000001 may be rounded.
    let metres = |at| {
        let metres = format!("{:.0}", table.float(row, at)? * 1000.0)
            .parse()
            .ok()
            .filter(|&metres: &i32| metres >= 0);
        metres.ok_or_else(|| row.error(at, "is not a length in kilometres"))
    };
    let amount = |at| {
        if row.cell(at).is_empty() {
            return Err(row.error(at, "is empty: a price is missing, or the row is short"));
        }
        match table.fixed(row, at, decimals)? {
            ..0 => Err(row.error(at, "is negative")),
            amount => u32::try_from(amount).map_err(|_| {
                row.error(
                    at,
                    format!("is more than an OBU can sign, which is {} minor units", u32::MAX),
                )
            }),
        }
    };
    let site = Site {
        id: row.cell(header.site()).parse().map_err(|problem| row.error(header.site(), problem))?,
        road: text(Column::Road)?,
        direction: text(Column::Direction)?,
        from_place: text(Column::From)?,
        to_place: text(Column::To)?,
        length_m: header.filled(row, Column::Kilometres).map(metres).transpose()?,
        latitude: degrees(Column::Latitude, 90.0)?,
        longitude: degrees(Column::Longitude, 180.0)?,
    };
    let amounts = header.prices.iter().map(|(&class, &at)| Ok((class, amount(at)?)));
    let entry = header.filled(row, Column::Entry);
    let entry = entry.map(|at| row.cell(at).parse().map_err(|problem| row.error(at, problem)));
    Ok(PricedSite {
        site,
        entry: entry.transpose()?,
        amounts_minor: amounts.collect::<Result<_, TableError>>()?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn prices(file: &str, classes: &[&str]) -> Vec<u32> {
        let sites = read(file.as_bytes(), None, 2).unwrap().sites;
        assert_eq!(sites[0].site.id.as_str(), "A1");
        classes.iter().map(|class| sites[0].amounts_minor[&class.parse().unwrap()]).collect()
    }

    #[test]
    fn group_columns_price_every_class_unless_it_has_its_own() {
        let file = "Trailer,Gantry ID,small,LARGE,truck-2\n3,a1,1.3,2,2.5";
        let classes =
            ["passenger-1", "truck-1", "passenger-2", "truck-2", "truck-4", "truck-5", "special-6"];
        assert_eq!(prices(file, &classes), [130, 130, 200, 250, 200, 300, 300]);
    }

    #[test]
    fn row_with_an_entry_is_a_fare_and_names_a_second_site() {
        let rows = read(b"Entry,Exit,small\nn,S,5\n,G,1\nM,S,3", None, 2).unwrap().sites;
        let entries: Vec<_> =
            rows.iter().map(|it| it.entry.as_ref().map(|it| it.as_str())).collect();
        assert_eq!(entries, [Some("N"), None, Some("M")]);
        let sites: Vec<_> =
            crate::tariff::sites_of(&rows).iter().map(|it| it.id.to_string()).collect();
        assert_eq!(sites, ["S", "G", "N", "M"]);
    }

    #[test]
    fn twelve_columns_are_read_in_the_bureaus_order_whatever_their_names() {
        let row = "R,N,label,A1,here,there,1.1,1.3,1.6,1.9,25.1,121.7";
        for header in
            ["", "a,b,c,d,e,f,g,h,i,j,k,l\n", "road,dir,n,gantry,a,b,km,p1,p2,p3,lat,lon\n"]
        {
            assert_eq!(
                prices(&format!("{header}{row}"), &["truck-1", "truck-3", "truck-5"]),
                [130, 160, 190]
            );
        }
    }

    #[test]
    fn names_with_units_rank_above_the_order_of_columns() {
        let file = "a,b,c,gantry,e,f,km,聯結車牌價(元),large [TWD],小型車牌價（元）\nR,N,l,A1,x,y,1.1000000000000001,1.9,1.6,1.3";
        assert_eq!(prices(file, &["truck-1", "truck-5"]), [130, 190]);
    }

    #[test]
    fn legacy_encoding_must_be_named_unless_the_header_confirms_it() {
        let road =
            |file: &[u8], encoding| read(file, encoding, 2).map(|it| it.sites[0].site.road.clone());
        let gbk = b"site,small,road\nA1,1,\xBE\xA9\xBB\xA6";
        assert!(road(gbk, None).unwrap_err().to_string().contains("name its `encoding`"));
        assert_eq!(road(gbk, Some("gb18030")).unwrap(), "京沪");
        let big5 = encoding_rs::BIG5.encode("國道別,設定收費區代碼,小型車牌價\n國道一號,A1,1").0;
        assert_eq!(road(&big5, None).unwrap(), "國道一號");
    }

    #[test]
    fn bad_file_is_refused_with_line_column_and_cause() {
        let cases = [
            ("site,small", "a header and no site"),
            ("site,name\nA1,x", "line 1 is no header with a `site` column"),
            (
                "site,small,small\nA1,1,2",
                "line 1, column 3: \"small\" names a column for the second time",
            ),
            ("site,small\nA1,1\na1,2", "line 3, column 1: \"a1\" is already on line 2"),
            ("site,entry,small\nA,B,1\nA,b,2", "line 3, column 1: \"A\" is already on line 2"),
            ("site,entry,small\nA,B 1,1", "line 2, column 2: \"B 1\" is not a site id"),
            ("site,small\nA 1,1", "line 2, column 1: \"A 1\" is not a site id"),
            ("site,small\nA1,1\nTotal,1", "line 3, column 1: \"Total\" is a row of totals"),
            ("site,small\nA1,-1", "line 2, column 2: \"-1\" is negative"),
            ("site,small\nA1,1.234", "has more than 2 decimals"),
            ("site,small\nA1,1,5", "line 2, column 3: \"5\" is beyond the last column"),
            (
                "site,small,large\nA1,1",
                "line 2, column 3: \"\" is empty: a price is missing, or the row is short",
            ),
            (
                "site,small\nA1,42949672.96",
                "is more than an OBU can sign, which is 4294967295 minor units",
            ),
            (&format!("site,small\n{}", "A,1\n".repeat(MAX_ROWS + 1)), "the limit is 50000"),
            ("site,small,lat\nA1,1,121", "is not between -90 and 90 degrees"),
            ("R,N,l,A1,a,b,1\nR,N,l,A2,a,b,1,1,1,1", "line 1 has too few cells"),
        ];
        for (file, cause) in cases {
            let error = read(file.as_bytes(), None, 2).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
