//! Reading a table of sites and prices. `docs/tariffs.md` gives the layout.

mod header;
mod row;
mod sites;
#[cfg(test)]
mod tests;

use std::collections::HashMap;

use wayside_runtime::SiteId;
use wayside_table::{Table, TableError};

use self::{header::Header, row::Cells, sites::Sites};
use crate::{Rules, Tariff};

/// Twice the size of China's network, and imported well within an RPC's deadline.
const MAX_ROWS: usize = 50_000;

#[derive(Debug)]
pub struct TariffFile {
    pub encoding: &'static str,
    pub tariff: Tariff,
    /// Its sites: first those that have a row, in the order of the rows.
    pub order: Vec<SiteId>,
    pub ignored_columns: Vec<String>,
}

/// `decimals` is the number of digits in the currency's minor unit.
pub fn read(
    bytes: &[u8],
    encoding: Option<&str>,
    decimals: u8,
    rules: Rules,
) -> Result<TariffFile, TableError> {
    let table = table(bytes, encoding)?;
    let header = Header::read(&table.rows[0], &rules)?;
    let rows = &table.rows[usize::from(header.is_a_row)..];
    check_shape(&table, &header, decimals, &rules)?;
    if rows.len() > MAX_ROWS {
        return Err(TableError::new(format!(
            "it has {} rows, and the limit is {MAX_ROWS}",
            rows.len()
        )));
    }
    let (sites, prices, fares, graph) = Default::default();
    let mut tariff = Tariff { sites, prices, fares, rules, graph };
    let (mut sites, mut entries, mut first_lines) = (Sites::default(), Vec::new(), HashMap::new());
    let mut spellings = HashMap::new();
    for row in rows {
        let cells = Cells::new(&table, &header, row)?;
        let (id, entry, mut site) = (cells.id()?, cells.entry()?, cells.site()?);
        // A name is the same in any letter case.
        for name in [&mut site.from, &mut site.to, &mut site.road, &mut site.direction] {
            *name = spellings.entry(name.to_lowercase()).or_insert_with(|| name.clone()).clone();
        }
        let prices = cells.prices(&site, entry.is_some(), decimals, &tariff.rules)?;
        let class = header.class_and_price().and_then(|_| prices.keys().next().cloned());
        if let Some(line) = first_lines.insert((id.clone(), entry.clone(), class), row.line) {
            return Err(row.error(header.site(), format!("is already on line {line}")));
        }
        let described = sites.describe(id.clone(), site, row.line, entry.is_some());
        described.map_err(|line| {
            row.error(header.site(), format!("is described otherwise on line {line}"))
        })?;
        match entry {
            Some(entry) => {
                entries.push(entry.clone());
                tariff
                    .fares
                    .entry(id.clone())
                    .or_default()
                    .entry(entry)
                    .or_default()
                    .extend(prices);
            }
            None if prices.is_empty() => {}
            None => tariff.prices.entry(id.clone()).or_default().extend(prices),
        }
    }
    let order;
    (tariff.sites, order) = sites.finish(entries);
    if order.is_empty() {
        return Err(TableError::new("the file has a header and no site"));
    }
    tariff.rules.check_against(&tariff).map_err(TableError::new)?;
    let ignored_columns =
        header.ignored(&table.rows[0]).map(|(_, name)| name.chars().take(40).collect()).collect();
    Ok(TariffFile { encoding: table.encoding, tariff, order, ignored_columns })
}

/// No row may be lost among the titles, or have its prices shifted.
fn check_shape(
    table: &Table,
    header: &Header,
    decimals: u8,
    rules: &Rules,
) -> Result<(), TableError> {
    for row in &table.titles {
        let has_prices = || {
            let cells = Cells::new(table, header, row)?;
            cells.id().and(cells.prices(&cells.site()?, cells.entry()?.is_some(), decimals, rules))
        };
        // Without a header, nothing says where titles end and damaged rows begin.
        if !header.is_a_row && row.cells.iter().filter(|it| !it.is_empty()).count() > 2 {
            return Err(TableError::new(format!("line {} has too few cells", row.line)));
        } else if has_prices().is_ok_and(|it| !it.is_empty()) {
            return Err(
                row.error(header.site(), "is a site with prices, and stands above the header")
            );
        }
    }
    let (heading, rows) = table.rows.split_at(header.is_a_row.into());
    let whole = rows.iter().filter(|row| heading.iter().all(|it| row.commas >= it.commas));
    let Some(usual) = whole.min_by_key(|row| row.commas) else { return Ok(()) };
    rows.iter().find(|row| row.commas > usual.commas).map_or(Ok(()), |row| {
        Err(TableError::new(format!(
            "line {} has more cells than line {}: is a comma not quoted?",
            row.line, usual.line
        )))
    })
}

/// A file that is not Unicode is read in the encoding under which its header has a word that we
/// know. Without one, it is read only if no guess could change what is imported.
fn table(bytes: &[u8], stated: Option<&str>) -> Result<Table, TableError> {
    let read = |encoding: Option<&str>| {
        Table::read(bytes, encoding, Header::EXPECTED, Header::names_site_and_price)
            .or_else(|_| Table::read(bytes, encoding, Header::EXPECTED, Header::could_be))
    };
    let table =
        Table::in_known_encoding(bytes, stated, read, |it| Header::confirms_encoding(&it.rows[0]))?;
    let header = Header::read(&table.rows[0], &Rules::default()).ok();
    let first = usize::from(header.as_ref().is_some_and(|it| it.is_a_row));
    table.require_certain(first, |index| header.as_ref().is_none_or(|it| it.is_read(index)))?;
    Ok(table)
}
