//! Nobody gets or changes what is another's. The admin API's routes are in `admin::access`.
//!
//! Each test goes through a protocol's own list of operations, or matches on it, so that a new
//! operation fails here until it has a case. The owner then makes the same request, and succeeds.
//!
//! News of a recipient takes effect later, and in order. So the owner's news differs from the
//! stranger's, and must be the one that counts.

mod handsets;
mod mm7;
mod mmap;
mod peers;
mod secrets;

use bytes::Bytes;
use mmsc_loadtest::Number;
use mmsc_wire::mime;
use serde_json::{Value, json};

use crate::{
    authentication::basic,
    harness::{ADMIN_TOKEN, Server},
    support::api_ok,
};

/// Headers that prove nothing to the VASPs' listener, whatever they are worth elsewhere.
fn no_vasp() -> [(&'static str, String); 4] {
    [
        ("User-Agent", "nobody".into()),
        ("Authorization", basic("acme", "other-password")),
        ("Authorization", format!("Bearer {ADMIN_TOKEN}")),
        ("X-MSISDN", Number::nth(1).to_string()),
    ]
}

async fn get(server: &Server, path: &str) -> Value {
    api_ok(server, "GET", path, "").await
}

async fn newest_message(server: &Server) -> Value {
    get(server, "/messages?limit=1").await["messages"][0]["id"].clone()
}

/// What a request changes by the time it is answered: the message, and which messages there are.
async fn records(server: &Server, id: &str) -> Value {
    let message = server.message(id).await;
    json!({
        "cancelled": message["cancelled"],
        "content": get(server, &format!("/messages/{id}/content")).await,
        "newest": newest_message(server).await,
    })
}

const MIME_LIMITS: mime::Limits = mime::Limits {
    max_parts: 8,
    max_depth: 4,
    max_header_bytes: 4096,
};

fn mime_body(content_type: &str, text: &str) -> mime::Body {
    let mut parser = mime::Parser::new(Some(content_type.as_bytes()), MIME_LIMITS);
    parser.push(Bytes::from(text.to_owned())).unwrap();
    parser.finish().unwrap()
}
