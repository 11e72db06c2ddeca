//! The fields of a request, as its type declares them. They decide how a query or a form is
//! read, what the OpenAPI description says, and which inputs the console draws.

use schemars::{JsonSchema, generate::SchemaSettings};
use serde_json::{Value, json};

use crate::problem::{Problem, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Text,
    Time,
    Integer,
    Number,
    Boolean,
    /// Of texts.
    List,
}

#[derive(Clone)]
pub(crate) struct Field {
    pub(crate) name: String,
    pub(crate) kind: Kind,
    pub(crate) description: String,
    /// Any text will do if there are none.
    pub(crate) choices: Vec<String>,
    pub(crate) is_required: bool,
}

impl Field {
    pub(super) fn all_of<R: JsonSchema>() -> Vec<Self> {
        let settings = SchemaSettings::draft2020_12().with(|it| it.inline_subschemas = true);
        let schema = settings.into_generator().into_root_schema_for::<R>().to_value();
        let properties = schema["properties"].as_object().into_iter().flatten();
        let fields = properties.map(|(name, property)| {
            let (types, formats) = (texts(property, "type"), texts(property, "format"));
            let kinds = [
                ("array", Kind::List),
                ("integer", Kind::Integer),
                ("number", Kind::Number),
                ("boolean", Kind::Boolean),
                ("date-time", Kind::Time),
            ];
            let kind =
                kinds.into_iter().find(|(name, _)| types.contains(name) || formats.contains(name));
            let choices = [texts(property, "enum"), texts(property, "const")].concat();
            Self {
                name: name.clone(),
                kind: kind.map_or(Kind::Text, |it| it.1),
                description: property["description"]
                    .as_str()
                    .unwrap_or_default()
                    .replace('\n', " "),
                choices: choices
                    .into_iter()
                    .filter(|&it| it != "unspecified")
                    .map(Into::into)
                    .collect(),
                is_required: texts(&schema, "required").contains(&name.as_str()),
            }
        });
        fields.collect()
    }

    /// From a path, a query or a form.
    pub(crate) fn read(&self, text: &str) -> Result<Value> {
        let (value, expected) = match self.kind {
            Kind::Text | Kind::Time => return Ok(text.into()),
            Kind::List => {
                return Ok(text.split(',').map(str::trim).filter(|it| !it.is_empty()).collect());
            }
            Kind::Integer => (text.parse::<u64>().ok().map(Value::from), "a whole number"),
            Kind::Number => {
                (text.parse().ok().filter(|it: &f64| it.is_finite()).map(Value::from), "a number")
            }
            Kind::Boolean => (text.parse::<bool>().ok().map(Value::from), "true or false"),
        };
        value.ok_or_else(|| Problem::invalid(&self.name, format!("must be {expected}")))
    }

    pub(super) fn schema(&self) -> Value {
        let text = if self.choices.is_empty() {
            json!({ "type": "string" })
        } else {
            json!({ "type": "string", "enum": self.choices })
        };
        let mut schema = match self.kind {
            Kind::Text => text,
            Kind::List => json!({ "type": "array", "items": text }),
            Kind::Time => json!({ "type": "string", "format": "date-time" }),
            Kind::Integer => json!({ "type": "integer", "minimum": 0 }),
            Kind::Number => json!({ "type": "number" }),
            Kind::Boolean => json!({ "type": "boolean" }),
        };
        if !self.description.is_empty() {
            schema["description"] = self.description.clone().into();
        }
        schema
    }
}

/// The texts under `keyword`, in a schema, its alternatives and its items.
fn texts<'a>(schema: &'a Value, keyword: &str) -> Vec<&'a str> {
    let each = |value: &'a Value| {
        value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter()
    };
    let inner =
        ["anyOf", "oneOf", "items"].into_iter().filter_map(|it| schema.get(it)).flat_map(each);
    each(&schema[keyword])
        .filter_map(Value::as_str)
        .chain(inner.flat_map(|it| texts(it, keyword)))
        .collect()
}
