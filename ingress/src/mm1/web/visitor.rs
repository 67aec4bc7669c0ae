//! Tells a person's browser from a robot that makes a preview of a link.
//!
//! A doubtful visitor counts as a robot. For a person that costs one tap.

use hyper::{
    HeaderMap,
    header::{ACCEPT, UPGRADE_INSECURE_REQUESTS, USER_AGENT},
};

/// Robots that begin their name as browsers do.
const ROBOT_MARKS: [&str; 13] = [
    "bot",
    "crawl",
    "spider",
    "preview",
    "externalhit",
    "renderer",
    "snippet",
    "headless",
    "whatsapp",
    "googlemessages",
    "fetch",
    "scan",
    "+http",
];
const PREFETCH_HEADERS: [&str; 4] = ["sec-purpose", "purpose", "x-purpose", "x-moz"];

pub(super) fn is_person(headers: &HeaderMap) -> bool {
    let text = |name: &str| Some(headers.get(name)?.to_str().ok()?.to_ascii_lowercase());
    let agent = text(USER_AGENT.as_str()).unwrap_or_default();
    let is_navigation = match text("sec-fetch-dest") {
        Some(destination) => destination == "document",
        // Browsers send the other only over TLS.
        None => headers.contains_key(UPGRADE_INSECURE_REQUESTS),
    };
    is_navigation
        && agent.starts_with("mozilla/")
        && !ROBOT_MARKS.iter().any(|mark| agent.contains(mark))
        && text(ACCEPT.as_str()).is_some_and(|types| types.contains("text/html"))
        && !PREFETCH_HEADERS
            .iter()
            .any(|name| headers.contains_key(*name))
}
