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
        table
            .add_row(columns.iter().map(|path| cell(&path.split('/').fold(item.clone(), descend))));
    }
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    table.trim_fmt()
}

/// A field of an object, or of each object in a list.
fn descend(value: Value, name: &str) -> Value {
    match value {
        Value::Array(items) => items.into_iter().map(|item| descend(item, name)).collect(),
        other => other[name].clone(),
    }
}

/// One line for each field, with those of an inner object indented below its name.
pub(crate) fn fields(item: &Value) -> String {
    let mut lines = Vec::new();
    unfold(item, 0, &mut lines);
    let width = lines.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    let lines =
        lines.iter().map(|(name, value)| format!("{name:width$}  {value}").trim_end().to_owned());
    Vec::from_iter(lines).join("\n")
}

/// The fields of `item`, and below them a table for each of these lists that is not empty.
pub(crate) fn with_tables(item: &Value, lists: &[(&str, &[&str])]) -> String {
    let mut rest = item.as_object().cloned().unwrap_or_default();
    let tables = lists.iter().filter_map(|(name, columns)| {
        let list = rest.shift_remove(*name)?;
        let items = list.as_array().filter(|it| !it.is_empty())?;
        Some(format!("\n\n{name}\n{}", table(items, columns)))
    });
    let tables = String::from_iter(tables);
    fields(&rest.into()) + &tables
}

fn unfold(item: &Value, depth: usize, lines: &mut Vec<(String, String)>) {
    for (name, value) in item.as_object().into_iter().flatten() {
        let name = format!("{}{name}", "  ".repeat(depth));
        match value {
            // A code and what it means.
            Value::Object(inner) if inner.keys().eq(["hex", "name"]) => {
                lines.push((
                    name,
                    format!(
                        "{} ({})",
                        cell(&value["hex"]),
                        value["name"].as_str().unwrap_or("unknown")
                    ),
                ));
            }
            Value::Object(_) => {
                lines.push((name, String::new()));
                unfold(value, depth + 1, lines);
            }
            Value::Array(items) if items.iter().any(Value::is_object) => {
                for (number, item) in (1..).zip(items) {
                    lines.push((format!("{name} {number}"), String::new()));
                    unfold(item, depth + 1, lines);
                }
            }
            _ => lines.push((name, cell(value))),
        }
    }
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
