//! Writes bodies in encodings that pass every mail server.

use std::fmt::Write;

use base64::{Engine, engine::general_purpose::STANDARD};
use mmsc_proto::Part;

use super::head::Head;

/// Neither encoding can make `=_`, and no header begins with two dashes.
const BOUNDARY: &str = "=_mmsc_part";
const BASE64_LINE_BYTES: usize = 57;
/// Leaves room for an escape and a soft line break.
const QUOTED_LINE_BYTES: usize = 73;

/// A type that may be sent in base64.
pub(crate) fn media_type(part: &Part) -> &str {
    match crate::mime::writer::media_type(part) {
        name if name.starts_with("message/") || name.len() > 127 => "application/octet-stream",
        name => name,
    }
}

/// Ends `head`, and appends it and the body to `text`.
pub(crate) fn push_base64(text: &mut String, mut head: Head, body: &[u8]) {
    head.plain("Content-Transfer-Encoding", "base64");
    text.push_str(&head.end());
    text.reserve(body.len().div_ceil(BASE64_LINE_BYTES) * 78 + 64);
    for line in body.chunks(BASE64_LINE_BYTES) {
        STANDARD.encode_string(line, text);
        text.push_str("\r\n");
    }
}

/// The same for plain text that people read, in quoted-printable.
pub(crate) fn push_text(text: &mut String, mut head: Head, body: &str) {
    head.plain("Content-Type", "text/plain; charset=utf-8");
    head.plain("Content-Transfer-Encoding", "quoted-printable");
    text.push_str(&head.end());
    for line in body.lines() {
        let mut start = text.len();
        for (index, byte) in line.bytes().enumerate() {
            if text.len() - start >= QUOTED_LINE_BYTES {
                text.push_str("=\r\n");
                start = text.len();
            }
            let is_literal = match byte {
                b'.' => text.len() > start,
                b' ' => index + 1 < line.len(),
                _ => byte != b'=' && byte.is_ascii_graphic(),
            };
            let _ = match is_literal {
                true => text.write_char(byte.into()),
                false => write!(text, "={byte:02X}"),
            };
        }
        text.push_str("\r\n");
    }
}

/// A multipart that is the whole body of a mail.
pub(crate) struct Multipart(String);

impl Multipart {
    pub fn new(mut head: Head, subtype: &str, parameters: &[(&str, &str)]) -> Self {
        let parameters = parameters.iter().copied().chain([("boundary", BOUNDARY)]);
        head.with_parameters("Content-Type", &format!("multipart/{subtype}"), parameters);
        Self(head.into_string())
    }

    /// Where to append the next part.
    pub fn next_part(&mut self) -> &mut String {
        self.0.extend(["\r\n--", BOUNDARY, "\r\n"]);
        &mut self.0
    }

    pub fn end(mut self) -> String {
        self.0.extend(["\r\n--", BOUNDARY, "--\r\n"]);
        self.0
    }
}
