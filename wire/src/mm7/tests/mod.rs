mod accepting;
mod answers;
mod changing;
mod content;
mod delivering;
mod properties;
mod refusing;
mod writing;

use bytes::Bytes;
use mmsc_proto::{Headers, Mm7Schema};

use super::{dialect::NAMESPACE_BASE, *};
use crate::mime;

/// 2027-01-15T08:00:00Z.
const NOW: u64 = 1_800_000_000;
const LIMITS: Limits = Limits {
    max_recipients: 8,
    max_xml_depth: 10,
};
const MIME_LIMITS: mime::Limits = mime::Limits {
    max_parts: 8,
    max_depth: 3,
    max_header_bytes: 512,
};
const RECIPIENTS: &str = "<Recipients><To><Number>+447700900001</Number></To></Recipients>";

#[track_caller]
fn assert_holds(output: &[u8], expected: &str) {
    let output = String::from_utf8_lossy(output);
    assert!(output.contains(expected), "{expected} is not in {output}");
}

fn envelope(body: &str) -> String {
    format!(
        "<e:Envelope xmlns:e=\"http://schemas.xmlsoap.org/soap/envelope/\">\n\
         <e:Header><TransactionID>t-1</TransactionID></e:Header>\n<e:Body>{body}</e:Body></e:Envelope>"
    )
}

fn submit_holding(elements: &str) -> String {
    envelope(&format!(
        "<SubmitReq xmlns=\"{NAMESPACE_BASE}REL-6-MM7-1-2\">{elements}</SubmitReq>"
    ))
}

/// A submit with one recipient and the given elements.
fn submit_with(elements: &str) -> String {
    submit_holding(&format!("{RECIPIENTS}{elements}"))
}

fn read_within(limits: Limits, content_type: &str, input: &[u8]) -> Result<Submit, Refusal> {
    let mut parser = mime::Parser::new(Some(content_type.as_bytes()), MIME_LIMITS);
    parser.push(Bytes::copy_from_slice(input))?;
    let Request::Submit(submit) = read_request(parser.finish()?, limits, NOW)? else {
        panic!("it is no SubmitReq");
    };
    Ok(submit)
}

fn read(input: impl AsRef<[u8]>) -> Result<Submit, Refusal> {
    read_within(LIMITS, "text/xml", input.as_ref())
}

#[track_caller]
fn headers(elements: &str) -> Headers {
    read(submit_with(elements))
        .unwrap()
        .message
        .headers
        .unwrap()
}

fn context(schema: Mm7Schema, version: (u32, u32)) -> Context {
    Context {
        transaction_id: Some("t-1".to_owned()),
        dialect: mmsc_proto::Mm7Dialect {
            schema: schema.into(),
            major: version.0,
            minor: version.1,
        },
    }
}
