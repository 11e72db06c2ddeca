//! Which column of a tariff file holds what.

use std::collections::{BTreeMap, HashMap};

use wayside_etc::VehicleClass;
use wayside_table::{Row, TableError};

use crate::Rules;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Column {
    Road,
    Direction,
    Label,
    Site,
    From,
    To,
    Kilometres,
    Small,
    Large,
    Trailer,
    Latitude,
    Longitude,
    Entry,
    Kind,
    Operator,
    Ramp,
    /// In a table with a row for each class, the class and its price.
    ClassName,
    Price,
    Class(VehicleClass),
}

/// In the order of the Taiwan Freeway Bureau's table, whose names come last.
const NAMES: [(Column, &[&str]); 12] = [
    (Column::Road, &["road", "國道別"]),
    (Column::Direction, &["direction", "方向"]),
    (Column::Label, &["label", "編號"]),
    (Column::Site, &["site", "siteid", "gantry", "gantryid", "設定收費區代碼"]),
    (Column::From, &["from", "frominterchange", "起點交流道"]),
    (Column::To, &["to", "tointerchange", "迄點交流道"]),
    (Column::Kilometres, &["km", "收費區設定里程"]),
    (Column::Small, &["small", "小型車牌價"]),
    (Column::Large, &["large", "大型車牌價"]),
    (Column::Trailer, &["trailer", "聯結車牌價"]),
    (Column::Latitude, &["latitude", "lat", "緯度"]),
    (Column::Longitude, &["longitude", "lon", "經度"]),
];

const EXIT_NAMES: [&str; 5] = ["exit", "exitstation", "exitsite", "出口站", "出口"];

const OTHER_NAMES: [(Column, &[&str]); 10] = [
    (Column::Site, &EXIT_NAMES),
    (Column::Site, &["料金所"]),
    (
        Column::Entry,
        &["entry", "entrystation", "entrysite", "entrance", "entrancesite", "入口站", "入口"],
    ),
    (Column::Kind, &["kind"]),
    (Column::Operator, &["operator"]),
    (Column::Ramp, &["ramp"]),
    (Column::ClassName, &["class", "vehicleclass", "车型", "車型", "車種"]),
    (Column::Price, &["price", "fare", "toll", "通行费", "通行費", "料金"]),
    (Column::Small, &["普通車"]),
    (Column::Large, &["大型車"]),
];

/// A row in the Bureau's order has at least its prices.
const BUREAU_MIN_WIDTH: usize = 10;
const MAX_WIDTH: usize = 256;
/// In these, a price or length would be read too high or too low.
const WRONG_UNITS: [&str; 9] = ["cent", "cents", "¢", "pence", "分", "m", "mi", "mile", "miles"];
const BRACKETS: [char; 6] = ['(', '（', '[', ')', '）', ']'];

impl Column {
    pub(super) fn named(cell: &str) -> Option<Self> {
        let name = squeeze(cell);
        let class = VehicleClass::all().find(|class| squeeze(&class.to_string()) == name);
        let known =
            NAMES.iter().chain(&OTHER_NAMES).find(|(_, names)| names.contains(&name.as_str()));
        class.map(Self::Class).or(known.map(|&(column, _)| column))
    }

    /// The class whose prices it holds.
    pub(super) fn class(self) -> Option<String> {
        match self {
            Self::Small | Self::Large | Self::Trailer => Some(format!("{self:?}").to_lowercase()),
            Self::Class(class) => Some(class.to_string()),
            _ => None,
        }
    }

    fn is_priced_by(self) -> bool {
        self.class().is_some() || matches!(self, Self::Price | Self::Kilometres)
    }
}

pub(super) struct Header {
    columns: HashMap<Column, usize>,
    pub(super) prices: BTreeMap<String, usize>,
    /// False if the file has none, and its first row is a site.
    pub(super) is_a_row: bool,
    /// Its sites are called exits, so a price without an entry has lost it.
    pub(super) lists_exits: bool,
    pub(super) width: usize,
}

impl Header {
    pub(super) const EXPECTED: &str = "header with a `site` or `exit` column, and prices under `small`, `large` and `trailer` or `class` and `price`";

    /// No title does this.
    pub(super) fn names_site_and_price(row: &Row) -> bool {
        Self::could_be(row)
            && names_site(row)
            && row.cells.iter().any(|cell| Column::named(cell).is_some_and(Column::is_priced_by))
    }

    pub(super) fn could_be(row: &Row) -> bool {
        let (width, filled) =
            (row.cells.len(), row.cells.iter().filter(|it| !it.is_empty()).count());
        (2..=MAX_WIDTH).contains(&width)
            && (names_site(row) || (width >= BUREAU_MIN_WIDTH && filled >= 4))
    }

    /// A Chinese or Japanese name that we know does not come out of the wrong encoding.
    pub(super) fn confirms_encoding(row: &Row) -> bool {
        let is_chinese = |cell: &str| !cell.contains(|c: char| c.is_ascii_alphanumeric());
        row.cells.iter().any(|cell| is_chinese(cell) && Column::named(cell).is_some())
    }

    /// Goes by the names, and where those do not suffice, by the Bureau's order.
    pub(super) fn read(row: &Row, rules: &Rules) -> Result<Self, TableError> {
        let bureau: HashMap<_, _> =
            NAMES.iter().zip(0..).map(|(&(column, _), at)| (column, at)).collect();
        let has_number =
            |column| row.cell(bureau[&column]).starts_with(|c: char| c.is_ascii_digit());
        let is_a_row = names_site(row)
            || ![Column::Kilometres, Column::Small, Column::Large].into_iter().any(has_number);
        let (mut named, mut prices) = (HashMap::new(), BTreeMap::new());
        for (index, cell) in row.cells.iter().enumerate().filter(|_| is_a_row) {
            let unit = cell.split(BRACKETS).nth(1).unwrap_or("").trim().to_lowercase();
            if WRONG_UNITS.contains(&&*unit)
                && Column::named(cell).is_some_and(Column::is_priced_by)
            {
                return Err(row
                    .error(index, "has another unit than the currency's main one, or kilometres"));
            }
            let own = || rules.classes.contains_key(&cell.to_lowercase());
            if own() && prices.insert(cell.to_lowercase(), index).is_none() {
                continue;
            }
            if own()
                || Column::named(cell).is_some_and(|column| named.insert(column, index).is_some())
            {
                return Err(row.error(index, "names a column for the second time"));
            }
        }
        let in_bureau_order = prices.is_empty()
            && (BUREAU_MIN_WIDTH..=NAMES.len()).contains(&row.cells.len())
            && named.iter().all(|(column, at)| bureau.get(column) == Some(at));
        let names_enough = [Column::Site, Column::Small, Column::Large, Column::Trailer]
            .iter()
            .all(|it| named.contains_key(it));
        let (columns, width) = if in_bureau_order && !names_enough {
            (bureau, NAMES.len())
        } else {
            (named, row.cells.len())
        };

        prices.extend(columns.iter().filter_map(|(column, &at)| Some((column.class()?, at))));
        let has = |column| columns.contains_key(&column);
        let has_prices = !prices.is_empty()
            || (has(Column::ClassName) && has(Column::Price))
            || (has(Column::Kilometres) && !rules.per_km.is_empty());
        if !has_prices || !has(Column::Site) {
            return Err(TableError::new(format!("line {} is no {}", row.line, Self::EXPECTED)));
        }
        let lists_exits =
            has(Column::Entry) && EXIT_NAMES.contains(&&*squeeze(row.cell(columns[&Column::Site])));
        let header = Self { columns, prices, is_a_row, lists_exits, width };
        header.refuse_slips(row).map(|()| header)
    }

    /// An unknown column is ignored, but not one that is a letter away from one that is missing.
    fn refuse_slips(&self, row: &Row) -> Result<(), TableError> {
        let missing = NAMES
            .iter()
            .chain(&OTHER_NAMES)
            .filter(|(column, _)| !self.columns.contains_key(column));
        let names = Vec::from_iter(
            missing.flat_map(|(_, names)| *names).filter(|it| it.is_ascii() && it.len() > 4),
        );
        for (index, cell) in self.ignored(row) {
            if let Some(name) =
                names.iter().find(|name| strsim::osa_distance(name, &squeeze(cell)) == 1)
            {
                return Err(
                    row.error(index, format!("is no column that is known: is it `{name}`?"))
                );
            }
        }
        Ok(())
    }

    /// The cells of its row whose columns are not read.
    pub(super) fn ignored<'a>(&self, row: &'a Row) -> impl Iterator<Item = (usize, &'a String)> {
        row.cells
            .iter()
            .enumerate()
            .filter(|(index, cell)| self.is_a_row && !cell.is_empty() && !self.is_read(*index))
    }

    /// The column's index, if the file has it and `row` does not leave it empty.
    pub(super) fn filled(&self, row: &Row, column: Column) -> Option<usize> {
        self.columns.get(&column).copied().filter(|&at| !row.cell(at).is_empty())
    }

    /// The columns of the class and its price, in a table with a row for each class.
    pub(super) fn class_and_price(&self) -> Option<(usize, usize)> {
        let columns = self.columns.get(&Column::ClassName).zip(self.columns.get(&Column::Price));
        columns.map(|(&class, &price)| (class, price)).filter(|_| self.prices.is_empty())
    }

    pub(super) fn is_read(&self, index: usize) -> bool {
        self.columns.values().chain(self.prices.values()).any(|&it| it == index)
    }

    pub(super) fn site(&self) -> usize {
        self.columns[&Column::Site]
    }
}

fn names_site(row: &Row) -> bool {
    row.cells.iter().any(|cell| Column::named(cell) == Some(Column::Site))
}

/// A name without its letter case, its punctuation, or a unit in brackets.
fn squeeze(text: &str) -> String {
    text.split(BRACKETS)
        .next()
        .unwrap_or(text)
        .to_lowercase()
        .replace(|c: char| !c.is_alphanumeric(), "")
}
