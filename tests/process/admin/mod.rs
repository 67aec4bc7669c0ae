//! The operator's API, and what it does to deliveries.

mod access;
mod client;
mod health;
mod imports;
mod lists;
mod search;
mod steering;
mod uploads;

use std::ops::Range;

use mmsc_loadtest::{HttpAnswer, Number};
use serde_json::Value;

use crate::harness::{ADMIN_TOKEN, Server, http};

/// `start` is a method, and a path below `/api/v1/`.
fn head(start: &str, more: http::Headers) -> String {
    let authorization = format!("Bearer {ADMIN_TOKEN}");
    let headers = [&[("Authorization", authorization.as_str())], more].concat();
    http::head(&start.replacen(' ', " /api/v1/", 1), &headers)
}

fn parsed(answer: &HttpAnswer) -> (u16, Value) {
    let body = serde_json::from_slice(&answer.body).unwrap_or_default();
    (answer.status.as_u16(), body)
}

async fn call(server: &Server, start: &str, body: impl AsRef<[u8]>) -> (u16, Value) {
    let body = body.as_ref();
    let head = head(start, &[("Content-Length", &body.len().to_string())]);
    parsed(&http::exchange(server.admin, [head.as_bytes(), body].concat()).await)
}

async fn status(server: &Server, start: &str) -> u16 {
    call(server, start, "").await.0
}

async fn succeed(server: &Server, start: &str, body: impl AsRef<[u8]>) -> Value {
    let (status, answer) = call(server, start, body).await;
    assert_eq!(status, 200, "{start}: {answer}");
    answer
}

#[track_caller]
fn assert_error((status, answer): &(u16, Value), expected: u16, cause: &str) {
    let error = answer["error"].as_str().unwrap_or_default();
    assert!(
        *status == expected && error.contains(cause),
        "{status} {answer}"
    );
}

/// Accepted, duplicate and rejected.
fn counts(answer: &Value) -> [u64; 3] {
    ["accepted", "duplicates", "rejected"].map(|name| answer[name].as_u64().unwrap())
}

/// The line and the code of each rejected row.
fn rejections(answer: &Value) -> Vec<(u64, &str)> {
    let rows = answer["rejected_rows"].as_array().unwrap().iter();
    rows.map(|row| (row["line"].as_u64().unwrap(), row["code"].as_str().unwrap()))
        .collect()
}

fn file_of(indices: Range<usize>) -> String {
    let line = |index| format!("{}\n", Number::nth(index));
    indices.map(line).collect()
}
