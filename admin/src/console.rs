//! The console's files, built into the binary. They are public: all data comes through the API.

use bytes::Bytes;
use hyper::{StatusCode, header::HeaderValue};

use crate::answer::{Response, respond};

/// Only our own files may run, no string can become markup, and no request leaves this listener.
/// Pictures of senders are shown from blobs.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self' blob:; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

const HEADERS: [(&str, &str); 8] = [
    ("content-security-policy", POLICY),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
    ("referrer-policy", "no-referrer"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    (
        "permissions-policy",
        "camera=(), microphone=(), geolocation=()",
    ),
    // After an upgrade, no module of the old console may meet one of the new.
    ("cache-control", "no-cache"),
];

const PAGE: &str = include_str!("../console/index.html");

macro_rules! embed {
    ($($name:literal,)*) => {
        &[$(($name, include_str!(concat!("../console/", $name))),)*]
    };
}

/// What is served under `/console/`.
const ASSETS: &[(&str, &str)] = embed![
    "actions.js",
    "api.js",
    "chart.js",
    "dom.js",
    "format.js",
    "icon.svg",
    "icons.js",
    "live.js",
    "main.js",
    "progress.js",
    "session.js",
    "shell.js",
    "styles/base.css",
    "styles/figures.css",
    "styles/forms.css",
    "styles/phone.css",
    "styles/shell.css",
    "styles/tables.css",
    "styles/widgets.css",
    "theme.js",
    "types.js",
    "views/attention.js",
    "views/audit.js",
    "views/campaigns.js",
    "views/links.js",
    "views/lists.js",
    "views/message.js",
    "views/overview.js",
    "views/preview.js",
    "views/recipients.js",
    "views/search.js",
    "views/sign-in.js",
    "views/steering.js",
    "views/upload.js",
    "widgets.js",
];

pub(crate) fn page() -> Response {
    serve("text/html; charset=utf-8", PAGE)
}

pub(crate) fn asset(path: &[&str]) -> Option<Response> {
    let wanted = path.join("/");
    let (name, text) = ASSETS.iter().find(|(name, _)| *name == wanted)?;
    let content_type = match name.rsplit_once('.')?.1 {
        "js" => "text/javascript; charset=utf-8",
        "css" => "text/css; charset=utf-8",
        "svg" => "image/svg+xml",
        _ => return None,
    };
    Some(serve(content_type, text))
}

fn serve(content_type: &'static str, text: &'static str) -> Response {
    let body = Bytes::from_static(text.as_bytes());
    let mut response = respond(StatusCode::OK, content_type, body);
    for (name, value) in HEADERS {
        let value = HeaderValue::from_static(value);
        response.headers_mut().insert(name, value);
    }
    response
}

#[cfg(test)]
mod tests {
    use std::{fs, path::Path};

    use super::*;

    #[test]
    fn every_file_of_the_folder_is_served_under_the_policy() {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("console");
        let (mut paths, mut served) = (vec![root.clone()], 0);
        while let Some(path) = paths.pop() {
            if path.is_dir() {
                paths.extend(
                    fs::read_dir(path)
                        .unwrap()
                        .map(|entry| entry.unwrap().path()),
                );
            } else if !path.ends_with("index.html") {
                let name = path.strip_prefix(&root).unwrap().to_str().unwrap();
                let response = asset(&[name]).unwrap_or_else(|| panic!("ASSETS lacks {name}"));
                assert_eq!(response.headers()["content-security-policy"], POLICY);
                served += 1;
            }
        }
        assert_eq!(served, ASSETS.len());
        assert!(asset(&["..", "Cargo.toml"]).is_none());
    }
}
