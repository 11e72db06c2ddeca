//! Which column of a file holds what.

use wayside_table::{Row, Table, TableError};

use crate::vehicle::search::fold;

/// Each field, and the headings that people give it. Case, spaces and punctuation do not count.
const HEADINGS: [(&str, &str); 12] = [
    (
        "vin",
        "vin, vin no, vin number, vin code, vehicle identification number, 车辆识别代号, 车辆识别代码, vin码",
    ),
    ("chassis_number", "chassis, chassis no, chassis number, 车架号, 車架號, 車身號碼, 車台番号"),
    (
        "plate",
        "plate, plate no, plate number, number plate, license plate, licence plate, license plate number, \
               licence plate number, registration number, reg no, 车牌, 车牌号, 车牌号码, 号牌号码, 車牌, 車牌號碼, 牌照號碼, \
               登録番号, 車両番号, ナンバー",
    ),
    ("plate_colour", "plate colour, plate color, 车牌颜色, 号牌颜色, 車牌顏色"),
    ("vehicle_class", "class, vehicle class, toll class, 收费车型"),
    (
        "holder_name",
        "holder, holder name, owner, owner name, keeper, registered keeper, 车主, 车主姓名, 所有人, 車主, \
                     所有者, 所有者名",
    ),
    (
        "holder_id",
        "holder id, owner id, customer id, customer no, customer number, 客户编号, 顧客番号",
    ),
    ("make", "make, brand, manufacturer, 品牌, 廠牌, 車名, メーカー"),
    ("model", "model, 型号, 车辆型号, 型號, 型式"),
    ("model_year", "year, model year, 年款, 年式"),
    ("colour", "colour, color, body colour, body color, 颜色, 车身颜色, 顏色, 色"),
    (
        "first_registered_on",
        "first registered, first registered on, first registration, first registration date, \
                             date of first registration, registration date, registered, registered on, date registered, \
                             注册日期, 初次登记日期, 發照日期, 登録年月日, 初度登録年月日",
    ),
];

const NO_VALUE: [&str; 12] =
    ["-", "--", "–", "—", "?", "n/a", "null", "none", "unknown", "无", "無", "なし"];

/// What a Chinese plate begins with.
const PROVINCES: &str = "京津沪渝冀豫云辽黑湘皖鲁新苏浙赣鄂桂甘晋蒙陕吉闽贵粤青藏川宁琼";

pub(super) struct Columns {
    header: Row,
    /// For each column of the file.
    fields: Vec<Option<&'static str>>,
    /// How many cells a row may have.
    width: usize,
}

/// The rows below the header, and the name of the encoding.
pub(super) fn read(
    bytes: &[u8],
    stated: Option<&str>,
) -> Result<(Columns, Vec<Row>, &'static str), TableError> {
    let read = |encoding: Option<&str>| {
        Table::read(bytes, encoding, "header with a column named VIN", |row| {
            Columns::of(row).index("vin").is_some()
        })
    };
    let mut table = Table::in_known_encoding(bytes, stated, read, confirms_encoding)?;
    let mut columns = Columns::of(&table.rows[0]);
    // Some programs end every row but the header with a delimiter.
    if table.rows.len() > 2
        && table.rows[1..]
            .iter()
            .all(|it| it.width == columns.width + 1 && it.cells.len() < it.width)
    {
        columns.width += 1;
    }
    table.require_certain(1, |index| columns.fields.get(index).is_some_and(Option::is_some))?;
    for (index, field) in columns.fields.iter().enumerate() {
        if let Some(first) = field.and_then(|it| columns.index(it)).filter(|&first| first != index)
        {
            return Err(columns
                .header
                .error(index, format!("says the same as column {}: leave one", first + 1)));
        }
    }
    Ok((columns, table.rows.split_off(1), table.encoding))
}

/// By a heading beyond ASCII that we know, or by plates that each name a Chinese province.
fn confirms_encoding(table: &Table) -> bool {
    let columns = Columns::of(&table.rows[0]);
    let plates = Vec::from_iter(
        table.rows[1..].iter().map(|row| columns.cell(row, "plate")).filter(|it| !it.is_ascii()),
    );
    columns
        .header
        .cells
        .iter()
        .zip(&columns.fields)
        .any(|(heading, field)| field.is_some() && !fold(heading).is_ascii())
        || (!plates.is_empty() && plates.iter().all(|it| it.starts_with(|c| PROVINCES.contains(c))))
}

impl Columns {
    fn of(header: &Row) -> Self {
        let field = |heading: &String| {
            // What follows in brackets is a hint to whoever fills it in.
            let heading = fold(heading.split(['(', '（']).next().unwrap_or_default());
            HEADINGS
                .iter()
                .find(|(_, known)| known.split(',').any(|it| fold(it) == heading))
                .map(|(field, _)| *field)
        };
        let mut fields = Vec::from_iter(header.cells.iter().take(256).map(field));
        // Many files call the VIN a chassis number.
        if !fields.contains(&Some("vin")) {
            fields
                .iter_mut()
                .filter(|it| **it == Some("chassis_number"))
                .for_each(|it| *it = Some("vin"));
        }
        Self { fields, header: header.clone(), width: header.width.max(header.cells.len()) }
    }

    fn index(&self, field: &str) -> Option<usize> {
        self.fields.iter().position(|it| *it == Some(field))
    }

    /// Empty if the file has no such column, or the cell only says that there is no value.
    pub(super) fn cell<'a>(&self, row: &'a Row, field: &str) -> &'a str {
        let cell = self.index(field).map_or("", |index| row.cell(index));
        if NO_VALUE.iter().any(|it| it.eq_ignore_ascii_case(cell)) { "" } else { cell }
    }

    pub(super) fn heading(&self, field: &str) -> &str {
        self.cell(&self.header, field)
    }

    /// A delimiter that was not quoted moves the rest of its row into the wrong columns.
    pub(super) fn fits(&self, row: &Row) -> bool {
        row.width <= self.width
    }

    /// The field of a cell in which a formula has failed, such as `#REF!`.
    pub(super) fn failed_formula(&self, row: &Row) -> Option<&'static str> {
        let has_failed =
            |cell: &str| cell == "#N/A" || (cell.starts_with('#') && cell.ends_with(['!', '?']));
        self.fields
            .iter()
            .zip(&row.cells)
            .find_map(|(field, cell)| field.filter(|_| has_failed(cell)))
    }

    pub(super) fn is_header(&self, row: &Row) -> bool {
        row.cells == self.header.cells
    }

    pub(super) fn ignored(&self) -> Vec<String> {
        let unknown = self
            .header
            .cells
            .iter()
            .zip(&self.fields)
            .filter(|(it, field)| field.is_none() && !it.is_empty());
        unknown.map(|(heading, _)| heading.chars().take(60).collect()).collect()
    }
}
