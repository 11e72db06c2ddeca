//! Reading a table of sites and prices. `docs/tariffs.md` gives the layout.

mod header;
mod row;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap};

use wayside_runtime::SiteId;
use wayside_table::{LEGACY_ENCODINGS, Table, TableError};

use self::{header::Header, row::Cells};
use crate::{Rules, Site, Tariff};

/// Twice the size of China's network, and imported well within an RPC's deadline.
const MAX_ROWS: usize = 50_000;

#[derive(Debug)]
pub struct TariffFile {
    pub encoding: &'static str,
    pub tariff: Tariff,
    /// Its sites: first those that have a row, in the order of the rows.
    pub order: Vec<SiteId>,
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
    let (sites, prices, fares, graph) = Default::default();
    let mut tariff = Tariff { sites, prices, fares, rules, graph };
    let (mut order, mut entries, mut first_lines) = (Vec::new(), Vec::new(), HashMap::new());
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
        describe(&mut tariff.sites, &mut order, id, site);
    }
    entries.into_iter().for_each(|id| describe(&mut tariff.sites, &mut order, id, Site::station()));
    if order.is_empty() {
        return Err(TableError::new("the file has a header and no site"));
    }
    tariff.rules.check_against(&tariff).map_err(TableError::new)?;
    Ok(TariffFile { encoding: table.encoding, tariff, order })
}

/// The first row about a site describes it.
fn describe(sites: &mut BTreeMap<SiteId, Site>, order: &mut Vec<SiteId>, id: SiteId, site: Site) {
    sites.entry(id).or_insert_with_key(|id| {
        order.push(id.clone());
        site
    });
}

/// A file that is not Unicode is read in the encoding under which its header has a word that we
/// know. Without one, it is read only if no guess could change what is imported.
fn table(bytes: &[u8], stated: Option<&str>) -> Result<Table, TableError> {
    let read = |encoding| Table::read(bytes, encoding, Header::EXPECTED, Header::could_be);
    let guessed = read(stated);
    if stated.is_some() || guessed.as_ref().is_ok_and(|table| !table.encoding_is_guess) {
        return guessed;
    }
    let mut tried = LEGACY_ENCODINGS.into_iter().filter_map(|encoding| read(Some(encoding)).ok());
    if let Some(table) = tried
        .find(|table| str::from_utf8(bytes).is_err() && Header::confirms_encoding(&table.rows[0]))
    {
        return Ok(table);
    }
    let table = guessed?;
    let header = Header::read(&table.rows[0], &Rules::default()).ok();
    for row in &table.rows[usize::from(header.as_ref().is_some_and(|it| it.is_a_row))..] {
        let is_in_doubt = |&index: &usize| {
            !row.cell(index).is_ascii() && header.as_ref().is_none_or(|it| it.is_read(index))
        };
        if let Some(index) = (0..row.cells.len()).find(is_in_doubt) {
            let advice = format!(
                "is not UTF-8, and may be {}: save the file as UTF-8, or name its `encoding`",
                table.encoding
            );
            return Err(row.error(index, advice));
        }
    }
    Ok(table)
}
