//! One row of a tariff file.

use wayside_runtime::{Name, SiteId};
use wayside_table::{Row, Table, TableError};

use super::header::{Column, Header};
use crate::{Decimal, HOME, Prices, Rules, Site, SiteKind};

const MAX_TEXT_CHARACTERS: usize = 200;
const MAX_CLASS_CHARACTERS: usize = 32;
const MAX_LENGTH_M: u32 = 10_000_000;
const TOTAL_LABELS: [&str; 8] =
    ["total", "totals", "subtotal", "sum", "合計", "合计", "總計", "总计"];

pub(super) struct Cells<'a> {
    table: &'a Table,
    header: &'a Header,
    row: &'a Row,
}

impl<'a> Cells<'a> {
    pub(super) fn new(
        table: &'a Table,
        header: &'a Header,
        row: &'a Row,
    ) -> Result<Self, TableError> {
        // An unquoted comma has shifted the cells, and with them the prices.
        if row.cells.len() > header.width {
            return Err(
                row.error(row.cells.len() - 1, "is beyond the last column: is a comma not quoted?")
            );
        }
        let mut labels = [0, header.site()].into_iter();
        match labels.find(|&at| TOTAL_LABELS.contains(&row.cell(at).to_lowercase().as_str())) {
            Some(at) => Err(row.error(at, "is a row of totals, not a site: remove it")),
            None => Ok(Self { table, header, row }),
        }
    }

    pub(super) fn id(&self) -> Result<SiteId, TableError> {
        self.site_id(self.header.site())
    }

    pub(super) fn entry(&self) -> Result<Option<SiteId>, TableError> {
        self.optional(Column::Entry, |at| self.site_id(at))
    }

    /// A spreadsheet may have made 15 into 15.0, which would be another site. But 15,000 is not 15.
    fn site_id(&self, at: usize) -> Result<SiteId, TableError> {
        let cell = self.row.cell(at);
        let is_number = |(whole, zeros): (&str, &str)| {
            whole.parse::<u64>().is_ok() && matches!(zeros, "0" | "00")
        };
        let id = cell
            .split_once(['.', ','])
            .filter(|&parts| is_number(parts))
            .map_or(cell, |(whole, _)| whole);
        id.parse().map_err(|problem| self.row.error(at, problem))
    }

    pub(super) fn site(&self) -> Result<Site, TableError> {
        let row = self.row;
        let word = |at| row.cell(at).to_lowercase().replace([' ', '-'], "_");
        let kind = self.optional(Column::Kind, |at| {
            let kind = SiteKind::ALL.into_iter().find(|kind| kind.name() == word(at));
            kind.ok_or_else(|| row.error(at, "is not gantry, station or car_park"))
        })?;
        let has_ramp = self.optional(Column::Ramp, |at| match word(at).as_str() {
            "yes" | "y" | "true" | "1" => Ok(true),
            "no" | "n" | "false" | "0" => Ok(false),
            _ => Err(row.error(at, "is not yes or no")),
        })?;
        let operator = self.optional(Column::Operator, |at| {
            row.cell(at).to_lowercase().parse::<Name>().map_err(|problem| row.error(at, problem))
        })?;
        // A length is no price, so a spreadsheet's 1.1000000000000001 may be rounded.
        let length_m = self.optional(Column::Kilometres, |at| {
            let metres = format!("{:.0}", self.table.float(row, at)? * 1000.0).parse().ok();
            metres
                .filter(|&it| it <= MAX_LENGTH_M)
                .ok_or_else(|| row.error(at, "is not a length in kilometres"))
        })?;
        let is_exit = self.header.filled(row, Column::Entry).is_some();
        let kind = kind.unwrap_or(if is_exit { SiteKind::Station } else { SiteKind::Gantry });
        // A station is at one place.
        let [from, to] = [self.text(Column::From)?, self.text(Column::To)?];
        let place = if from.is_empty() { &to } else { &from };
        let [from, to] =
            if kind == SiteKind::Gantry { [&from, &to] } else { [place; 2] }.map(String::clone);
        Ok(Site {
            kind,
            operator: operator.map_or(HOME.into(), |it| it.to_string()),
            road: self.text(Column::Road)?,
            direction: self.text(Column::Direction)?,
            from,
            to,
            has_ramp: has_ramp.unwrap_or(true),
            length_m,
            latitude: self.degrees(Column::Latitude, 90.0)?,
            longitude: self.degrees(Column::Longitude, 180.0)?,
        })
    }

    /// A row may leave them all out if it only describes a station, or is priced by its length.
    pub(super) fn prices(
        &self,
        site: &Site,
        is_fare: bool,
        decimals: u8,
        rules: &Rules,
    ) -> Result<Prices, TableError> {
        let (row, long) = (self.row, self.header.class_and_price());
        let mut columns = self.header.prices.values().copied().chain(long.map(|(_, price)| price));
        if !is_fare && columns.all(|at| row.cell(at).is_empty()) {
            match site.length_m {
                _ if site.kind != SiteKind::Gantry => return Ok(Prices::new()),
                Some(length_m) if !rules.per_km.is_empty() => {
                    return self.by_distance(length_m, decimals, rules);
                }
                _ => {}
            }
        }
        if !is_fare && self.header.lists_exits {
            return Err(
                row.error(self.header.site(), "is an exit with a price, and its entry is empty")
            );
        }
        let prices = match long {
            Some((class, _))
                if !(1..=MAX_CLASS_CHARACTERS).contains(&row.cell(class).chars().count()) =>
            {
                return Err(row.error(
                    class,
                    format!("is not a class, which has 1 to {MAX_CLASS_CHARACTERS} characters"),
                ));
            }
            Some((class, price)) => {
                let name = row.cell(class).to_lowercase();
                let known = Column::named(&name).filter(|_| {
                    !name.contains(['(', '（', '[']) && !rules.classes.contains_key(&name)
                });
                [(known.and_then(Column::class).unwrap_or(name), self.amount(price, decimals)?)]
                    .into()
            }
            None => self
                .header
                .prices
                .iter()
                .map(|(class, &at)| Ok((class.clone(), self.amount(at, decimals)?)))
                .collect::<Result<Prices, _>>()?,
        };
        Some(prices)
            .filter(|it| !it.is_empty())
            .ok_or_else(|| row.error(self.header.site(), "has neither a price nor a length"))
    }

    fn by_distance(
        &self,
        length_m: u32,
        decimals: u8,
        rules: &Rules,
    ) -> Result<Prices, TableError> {
        let price = |(class, rate): (&String, &Decimal)| {
            let exact = rate.millionths() * i128::from(length_m) * 10i128.pow(decimals.into());
            let price = rules.rounding.divide(exact, 1000 * Decimal::ONE).try_into();
            Ok((
                class.clone(),
                price.map_err(|_| {
                    self.row.error(self.header.site(), "costs more than an OBU can sign")
                })?,
            ))
        };
        rules.per_km.iter().map(price).collect()
    }

    fn amount(&self, at: usize, decimals: u8) -> Result<u32, TableError> {
        let row = self.row;
        if row.cell(at).is_empty() {
            return Err(row.error(at, "is empty: a price is missing, or the row is short"));
        }
        match self.table.fixed(row, at, decimals)? {
            ..0 => Err(row.error(at, "is negative")),
            amount => u32::try_from(amount).map_err(|_| {
                row.error(
                    at,
                    format!("is more than an OBU can sign, which is {} minor units", u32::MAX),
                )
            }),
        }
    }

    fn text(&self, column: Column) -> Result<String, TableError> {
        let text = self.optional(column, |at| match self.row.cell(at) {
            text if text.chars().count() <= MAX_TEXT_CHARACTERS && !text.contains('\0') => Ok(text),
            _ => Err(self
                .row
                .error(at, format!("is not a text of up to {MAX_TEXT_CHARACTERS} characters"))),
        })?;
        Ok(Vec::from_iter(text.unwrap_or_default().split_whitespace()).join(" "))
    }

    fn degrees(&self, column: Column, limit: f64) -> Result<Option<f64>, TableError> {
        self.optional(column, |at| match self.table.float(self.row, at)? {
            // To a centimetre, which every way of saving a number keeps.
            degrees if degrees.abs() <= limit => Ok((degrees * 1e7).round() / 1e7),
            _ => Err(self.row.error(at, format!("is not between -{limit} and {limit} degrees"))),
        })
    }

    fn optional<T>(
        &self,
        column: Column,
        read: impl FnOnce(usize) -> Result<T, TableError>,
    ) -> Result<Option<T>, TableError> {
        self.header.filled(self.row, column).map(read).transpose()
    }
}
