//! A caller of the API that holds every answer against the server's OpenAPI document.

use std::net::SocketAddr;

use base64::{Engine, engine::general_purpose::STANDARD};
use mmsc_loadtest::HttpAnswer;
use serde_json::Value;

use super::parsed;
use crate::harness::{ADMIN_TOKEN, Server, found, http};

#[derive(Clone)]
pub struct Client {
    address: SocketAddr,
    authorization: String,
    pub document: Value,
}

impl Client {
    pub async fn operator(server: &Server) -> Self {
        Self {
            address: server.admin,
            authorization: format!("Bearer {ADMIN_TOKEN}"),
            document: parsed(&server.admin("/api/v1/openapi.json").await).1,
        }
    }

    pub fn with_token(&self, token: &str) -> Self {
        Self {
            authorization: format!("Bearer {token}"),
            ..self.clone()
        }
    }

    pub fn without_credentials(&self) -> Self {
        Self {
            authorization: String::new(),
            ..self.clone()
        }
    }

    pub fn with_password(&self, id: &str, password: &str) -> Self {
        let authorization = format!("Basic {}", STANDARD.encode(format!("{id}:{password}")));
        Self {
            authorization,
            ..self.clone()
        }
    }

    /// `start` is a method, and a path below `/api/v1/`.
    pub async fn send(&self, start: &str, body: &str) -> HttpAnswer {
        let length = body.len().to_string();
        let mut headers = vec![
            ("Authorization", &*self.authorization),
            ("Content-Length", &length),
        ];
        headers.retain(|(_, value)| !value.is_empty());
        let head = http::head(&start.replacen(' ', " /api/v1/", 1), &headers);
        let mut connection = http::Connection::open(self.address).await;
        // So that a streamed body comes without chunks.
        connection
            .send(head.replacen("HTTP/1.1", "HTTP/1.0", 1) + body)
            .await;
        let mut answer = connection.answer_head().await;
        answer.body = connection.closed().await.into();
        self.check(start, &answer);
        answer
    }

    pub async fn call(&self, start: &str, body: &str) -> (u16, Value) {
        parsed(&self.send(start, body).await)
    }

    pub async fn get(&self, path: &str) -> Value {
        let (status, answer) = self.call(&format!("GET {path}"), "").await;
        assert_eq!(status, 200, "{path}: {answer}");
        answer
    }

    pub async fn get_when(&self, path: &str, holds: impl Fn(&Value) -> bool) -> Value {
        let probe = async || Some(self.get(path).await).filter(&holds);
        found(&format!("{path} is as expected"), probe).await
    }

    /// All items of all pages. `path` has a query.
    pub async fn pages(&self, path: &str, name: &str) -> Vec<Value> {
        let (mut items, mut after) = (Vec::new(), String::new());
        loop {
            let page = self.get(&format!("{path}&after={after}")).await;
            items.extend_from_slice(page[name].as_array().unwrap());
            match page["next"].as_str() {
                Some(next) => after = next.into(),
                None => return items,
            }
        }
    }

    fn check(&self, start: &str, answer: &HttpAnswer) {
        let (method, target) = start.split_once(' ').unwrap();
        let path = target.split('?').next().unwrap();
        let is_it = |pattern: &str| {
            let mut pairs = pattern[1..].split('/').zip(path.split('/'));
            pattern[1..].split('/').count() == path.split('/').count()
                && pairs.all(|(wanted, given)| wanted == given || wanted.starts_with('{'))
        };
        let mut paths = self.document["paths"].as_object().unwrap().iter();
        let (_, item) = paths.find(|(pattern, _)| is_it(pattern)).expect(start);
        let responses = &item[method.to_lowercase()]["responses"];
        let status = answer.status;
        let response = &responses[if status.is_success() {
            status.as_str()
        } else {
            "default"
        }];
        assert!(response.is_object(), "{start} does not declare {status}");
        let Some(content) = response.get("content") else {
            return assert!(answer.body.is_empty(), "{start}");
        };
        let media_type = answer.headers["content-type"].to_str().unwrap();
        let content = content
            .get(media_type.split(';').next().unwrap())
            .expect(start);
        if let Some(schema) = content.get("schema") {
            self.validate(
                schema,
                &serde_json::from_slice(&answer.body).unwrap(),
                start,
            );
        }
    }

    /// Stricter than JSON Schema: a field that is not declared is a fault.
    fn validate(&self, schema: &Value, value: &Value, place: &str) {
        if let Some(reference) = schema["$ref"].as_str() {
            return self.validate(
                self.document.pointer(&reference[1..]).unwrap(),
                value,
                place,
            );
        }
        let has_type = |name: &Value| match name.as_str().unwrap() {
            "null" => value.is_null(),
            "boolean" => value.is_boolean(),
            "integer" => value.is_u64(),
            "number" => value.is_number(),
            "string" => value.is_string(),
            "array" => value.is_array(),
            _ => value.is_object(),
        };
        let is_right = match &schema["type"] {
            Value::Null => return assert_eq!(schema, true, "{place} is not declared"),
            Value::Array(names) => names.iter().any(has_type),
            name => has_type(name),
        };
        let is_listed = schema["enum"]
            .as_array()
            .is_none_or(|words| words.contains(value));
        assert!(
            is_right && is_listed,
            "{place} is {value}, and not {schema}"
        );
        for item in value.as_array().into_iter().flatten() {
            self.validate(&schema["items"], item, place);
        }
        let Some(fields) = value.as_object() else {
            return;
        };
        for name in schema["required"].as_array().into_iter().flatten() {
            assert!(
                fields.contains_key(name.as_str().unwrap()),
                "{place} lacks {name}"
            );
        }
        for (name, field) in fields {
            let declared = schema["properties"].get(name);
            let schema = declared.unwrap_or(&schema["additionalProperties"]);
            self.validate(schema, field, &format!("{place}.{name}"));
        }
    }
}

/// One field of each item.
pub fn column<'a>(items: &'a [Value], name: &str) -> Vec<&'a str> {
    items
        .iter()
        .map(|item| item[name].as_str().unwrap())
        .collect()
}
