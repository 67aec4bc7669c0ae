mod batches;
mod content;
mod delivering;
mod mapping;
mod reading;

use bytes::Bytes;

use super::*;
use crate::mime;

/// 2027-01-15T08:00:00Z
const NOW: u64 = 1_800_000_000;
const EVERY_EXTENSION: &str = include_str!("every_extension.xml");
const TO: &str = "<Destination><Number>+447700900001</Number></Destination>";
const LIMITS: Limits = Limits {
    max_destinations: 300_000,
    max_xml_depth: 16,
    max_request_bytes: 4096,
    mime: mime::Limits {
        max_parts: 8,
        max_depth: 4,
        max_header_bytes: 1024,
    },
};

fn body(content_type: &str, bytes: impl AsRef<[u8]>) -> mime::Body {
    let mut parser = mime::Parser::new(Some(content_type.as_bytes()), LIMITS.mime);
    parser.push(Bytes::copy_from_slice(bytes.as_ref())).unwrap();
    parser.finish().unwrap()
}

fn read(document: impl AsRef<[u8]>) -> Operation {
    read_operation(body("text/xml", document), LIMITS, NOW)
}

fn operation(request: &str) -> String {
    format!("<Operation><ApplicationContext service='alerts'/>{request}</Operation>")
}

fn submit_request(header: &str, body: &str) -> String {
    format!(
        "<SubmitRequest><MobileMessage><Header>{header}</Header><Body>{body}</Body>\
         </MobileMessage></SubmitRequest>"
    )
}

#[track_caller]
fn request(request: &str) -> Request {
    match read(operation(request)).payload {
        Ok(Payload::Request(request)) => request,
        other => panic!("{other:?}"),
    }
}

#[track_caller]
fn as_submit(payload: Result<Payload, Failure>) -> Submit {
    match payload {
        Ok(Payload::Request(Request::Submit(submit))) => *submit,
        other => panic!("{other:?}"),
    }
}

#[track_caller]
fn submit(header: &str, body: &str) -> Submit {
    as_submit(read(operation(&submit_request(header, body))).payload)
}

#[track_caller]
fn assert_refused(operation: Operation, code: ErrorCode, cause: &str) {
    let failure = operation.payload.unwrap_err();
    assert!(
        failure.code == code && failure.description.contains(cause),
        "{cause}: {failure:?}"
    );
}

#[test]
fn the_manual_lists_exactly_the_error_codes() {
    let manual = include_str!("../../../../docs/mmap-reference.md");
    let (_, section) = manual.split_once("## Error codes").unwrap();
    let is_row = |line: &&str| {
        line.strip_prefix("| ")
            .is_some_and(|rest| rest.starts_with(char::is_numeric))
    };
    let listed: Vec<_> = section.lines().filter(is_row).collect();
    let row = |code: &ErrorCode| format!("| {} | {code:?} | {} |", code.value(), code.text());
    assert_eq!(listed, ErrorCode::ALL.iter().map(row).collect::<Vec<_>>());
}
