//! openapi-spec-validator judges the admin API's document, and real answers against it.

use std::process::Command;

use mmsc_loadtest::{Behaviour, Number, Submit};
use serde_json::{Value, json};

use crate::{harness::Setup, output_of};

#[tokio::test]
async fn the_document_is_valid_and_describes_the_answers() {
    let server = Setup::new().start().await;
    server
        .network
        .handsets
        .behave(Number::nth(2), Behaviour::Reject);
    let id = server
        .accept(&Submit::new().to_range(0..3).delivery_report())
        .await;
    server.wait_for_count(&id, "rejected", 1).await;
    let get = async |path: &str| -> Value {
        let answer = server.admin(&format!("/api/v1{path}")).await;
        assert_eq!(answer.status, 200, "{path}");
        serde_json::from_slice(&answer.body).unwrap()
    };
    let mut answers = Vec::new();
    for target in [
        "/whoami",
        "/vasps",
        "/overview",
        "/links",
        "/audit",
        "/messages?recipient=07700900002",
        "/messages/{id}",
        "/messages/{id}/recipients",
        "/messages/{id}/content",
    ] {
        let answer = get(&target.replace("{id}", &id)).await;
        answers.push(json!([target.split('?').next(), answer]));
    }
    let file = server.folder().join("answers.json");
    std::fs::write(
        &file,
        json!([get("/openapi.json").await, answers]).to_string(),
    )
    .unwrap();
    let mut python = Command::new("python3");
    python
        .args(["-c", include_str!("check_openapi.py")])
        .arg(file);
    assert_eq!(output_of(python).await.trim(), answers.len().to_string());
}
