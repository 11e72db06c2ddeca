//! The API's answers, for people.

use comfy_table::{Table, presets::NOTHING};
use serde_json::Value;

/// One row for each item. A column is a field's name, or a path such as `obu/state`.
pub(crate) fn table(items: &[Value], columns: &[&str]) -> String {
    let mut table = Table::new();
    table
        .load_style(NOTHING)
        .set_header(columns.iter().map(|name| name.replace(['_', '/'], " ").to_uppercase()));
    for item in items {
        let field = |name| item.pointer(&format!("/{name}")).unwrap_or(&Value::Null);
        table.add_row(columns.iter().map(|name| cell(field(name))));
    }
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    table.trim_fmt()
}

/// One line for each field.
pub(super) fn fields(item: &Value) -> String {
    let fields: Vec<_> = item.as_object().into_iter().flatten().collect();
    let width = fields.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    let lines: Vec<_> =
        fields.iter().map(|(name, value)| format!("{name:width$}  {}", cell(value))).collect();
    lines.join("\n")
}

pub(crate) fn cell(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        // A control character could steer the terminal.
        Value::String(text) => text.replace(char::is_control, " "),
        Value::Array(items) if items.is_empty() => "-".into(),
        Value::Array(items) => items.iter().map(cell).collect::<Vec<_>>().join(", "),
        other => other.to_string(),
    }
}
