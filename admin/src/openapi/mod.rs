//! The OpenAPI 3.1 document, which is made from the route table.

mod schemas;
mod vocabulary;

use hyper::Method;
use serde_json::{Map, Value, json};

use self::vocabulary::{count, flag, named, text, time};
use crate::{
    answer::{Answer, ok},
    call::{Call, DEFAULT_LIMIT, GREATEST_LIMIT},
    dispatch::PREFIX,
    route::{Content, QueryParameter, Route},
    routes::ROUTES,
};

pub(crate) async fn get(_: &mut Call<'_>) -> Answer {
    ok(document())
}

fn document() -> Value {
    let mut paths = json!({});
    for route in ROUTES.iter() {
        paths[format!("/{}", route.path)][route.method.as_str().to_lowercase()] = operation(route);
    }
    let scheme = |scheme, text| json!({ "type": "http", "scheme": scheme, "description": text });
    json!({
        "openapi": "3.1.0",
        "info": { "title": "mmsc admin API", "version": env!("CARGO_PKG_VERSION") },
        "servers": [{ "url": PREFIX }],
        "paths": paths,
        "components": {
            "schemas": schemas::all(),
            "securitySchemes": {
                "full": scheme("bearer", "admin.token"),
                "read_only": scheme("bearer", "admin.read_only_token"),
                "vasp": scheme("basic", "A VASP's ID and password, for its own messages and lists"),
            },
        },
    })
}

fn operation(route: &Route) -> Value {
    let in_path = |name| json!({ "name": name, "in": "path", "required": true, "schema": text() });
    let parameters = route.parameter_names().map(in_path);
    let parameters: Value = parameters.chain(route.query.iter().map(in_query)).collect();
    let callers = [
        ("full", true),
        ("read_only", route.admits_read_only),
        ("vasp", route.admits_vasps),
    ];
    let admitted = callers.into_iter().filter(|(_, is_admitted)| *is_admitted);
    let mut responses = Map::new();
    match content(route.response) {
        Some(content) => responses.insert(
            "200".into(),
            json!({ "description": "Done", "content": content }),
        ),
        None => responses.insert("204".into(), json!({ "description": "Done" })),
    };
    let error = content(Content::Json("Error"));
    responses.insert(
        "default".into(),
        json!({ "description": "Refused or failed", "content": error }),
    );
    let mut operation = json!({
        "operationId": operation_id(&route.method, route.path),
        "summary": route.summary,
        "parameters": parameters,
        "security": admitted.map(|(name, _)| json!({ name: [] })).collect::<Value>(),
        "responses": responses,
    });
    if let Some(content) = content(route.request) {
        operation["requestBody"] = json!({ "required": true, "content": content });
    }
    if let Some(action) = route.action {
        operation["x-audit-action"] = action.into();
    }
    operation
}

/// Such as `get_messages_by_id`.
fn operation_id(method: &Method, path: &str) -> String {
    let words = path.replace('{', "by_").replace('}', "");
    format!("{method}_{words}")
        .replace(['/', '-', '.'], "_")
        .to_lowercase()
}

fn in_query(parameter: &QueryParameter) -> Value {
    let (description, schema) = match *parameter {
        QueryParameter::Limit => {
            let mut schema = count();
            schema["minimum"] = 1.into();
            schema["maximum"] = GREATEST_LIMIT.into();
            schema["default"] = DEFAULT_LIMIT.into();
            ("The most that a page holds", schema)
        }
        QueryParameter::Text(_, meaning) => (meaning, text()),
        QueryParameter::Time(_, meaning) => (meaning, time()),
        QueryParameter::Flag(_, meaning) => (meaning, flag()),
    };
    json!({ "name": parameter.name(), "in": "query", "description": description, "schema": schema })
}

fn content(content: Content) -> Option<Value> {
    match content {
        Content::Nothing => None,
        Content::Json(name) => Some(json!({ "application/json": { "schema": named(name) } })),
        Content::File(media_type) => Some(json!({ media_type: {} })),
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_schemas_are_those_that_are_referred_to() {
        let text = document().to_string();
        let references = text.split("#/components/schemas/").skip(1);
        let used: BTreeSet<_> = references
            .filter_map(|rest| rest.split('"').next())
            .collect();
        assert_eq!(used, schemas::all().keys().map(String::as_str).collect());
    }
}
