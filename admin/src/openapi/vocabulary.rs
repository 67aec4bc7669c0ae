//! The few words in which the schemas are written.

use serde_json::{Map, Value, json};

pub(super) type Field = (&'static str, Value);

pub(super) fn text() -> Value {
    json!({ "type": "string" })
}

pub(super) fn time() -> Value {
    json!({ "type": "string", "format": "date-time" })
}

pub(super) fn count() -> Value {
    json!({ "type": "integer", "minimum": 0 })
}

pub(super) fn number() -> Value {
    json!({ "type": "number" })
}

pub(super) fn flag() -> Value {
    json!({ "type": "boolean" })
}

pub(super) fn one_of(words: &[&str]) -> Value {
    json!({ "type": "string", "enum": words })
}

pub(super) fn named(name: &str) -> Value {
    json!({ "$ref": format!("#/components/schemas/{name}") })
}

/// For a schema with a `type` and no `enum`.
pub(super) fn or_null(mut schema: Value) -> Value {
    schema["type"] = json!([schema["type"], "null"]);
    schema
}

pub(super) fn list(items: Value) -> Value {
    json!({ "type": "array", "items": items })
}

/// An object with any names.
pub(super) fn map(values: Value) -> Value {
    json!({ "type": "object", "additionalProperties": values })
}

/// All of the fields are always there.
pub(super) fn object(fields: impl IntoIterator<Item = Field>) -> Value {
    let fields = fields
        .into_iter()
        .map(|(name, schema)| (name.to_owned(), schema));
    let properties: Map<_, _> = fields.collect();
    let required: Vec<_> = properties.keys().collect();
    json!({ "type": "object", "required": required, "properties": properties })
}

pub(super) fn with_optional(mut object: Value, fields: impl IntoIterator<Item = Field>) -> Value {
    for (name, schema) in fields {
        object["properties"][name] = schema;
    }
    object
}

pub(super) fn page(name: &'static str, item: Value) -> Value {
    let next = "Give it as `after` for the next page. Null on the last page";
    object([(name, list(item)), ("next", meaning(or_null(text()), next))])
}

pub(super) fn meaning(mut schema: Value, description: &str) -> Value {
    schema["description"] = description.into();
    schema
}
