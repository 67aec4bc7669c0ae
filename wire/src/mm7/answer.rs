//! A peer's answer to a request of ours. Elements count wherever they stand.

use std::borrow::Cow;

use bytes::Bytes;

use super::StatusCode;
use crate::{
    mime,
    xml::{self, Cursor, XmlError, attachments, values::shorten},
};

const MIME_LIMITS: mime::Limits = mime::Limits {
    max_parts: 16,
    max_depth: 4,
    max_header_bytes: 8192,
};
const MAX_XML_DEPTH: usize = 32;
const MAX_TEXT_CHARACTERS: usize = 1000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    /// Nothing but white space.
    Empty,
    /// From a response, or from the detail of a fault.
    Status {
        /// One that [`StatusCode`] defines.
        code: u16,
        /// The StatusText, then any Details.
        text: String,
        message_id: Option<String>,
        /// What a DeliverRsp gives for charging.
        service_code: Option<String>,
    },
    /// A SOAP Fault with no status code.
    Fault {
        text: String,
    },
    Unreadable {
        cause: String,
    },
}

pub fn read_answer(content_type: Option<&[u8]>, body: Bytes) -> Answer {
    if body.trim_ascii().is_empty() {
        return Answer::Empty;
    }
    read(content_type, body).unwrap_or_else(|cause| Answer::Unreadable { cause })
}

fn read(content_type: Option<&[u8]>, body: Bytes) -> Result<Answer, String> {
    let mut parser = mime::Parser::new(content_type, MIME_LIMITS);
    let body = parser.push(body).and_then(|()| parser.finish());
    let body = body.map_err(|error| error.to_string())?;
    let index = attachments::find_envelope(&body).ok_or("the answer holds no SOAP Envelope")?;
    let leaf = &body.leaves[index];
    let bytes = leaf.body.to_bytes();
    let document = xml::decode(&bytes, leaf.part.parameter("charset"));
    if document.trim_ascii().is_empty() {
        return Ok(Answer::Empty);
    }
    let found = Found::read(&document).map_err(|error| error.to_string())?;
    found.into_answer()
}

/// The first of each element. Absent ones are empty.
#[derive(Default)]
struct Found<'a> {
    is_fault: bool,
    fault_code: Cow<'a, str>,
    fault_string: Cow<'a, str>,
    status_code: Cow<'a, str>,
    status_text: Cow<'a, str>,
    details: Cow<'a, str>,
    message_id: Cow<'a, str>,
    service_code: Cow<'a, str>,
}

impl<'a> Found<'a> {
    fn read(document: &'a str) -> Result<Self, XmlError> {
        let mut found = Self::default();
        let mut cursor = Cursor::new(document, MAX_XML_DEPTH);
        cursor.child()?;
        while !cursor.is_outside_root() {
            let Some(element) = cursor.child()? else {
                continue;
            };
            found.is_fault |= element.key() == b"fault";
            let field = match element.key() {
                b"faultcode" => &mut found.fault_code,
                b"faultstring" | b"reason" => &mut found.fault_string,
                b"statuscode" => &mut found.status_code,
                b"statustext" => &mut found.status_text,
                b"details" => &mut found.details,
                b"messageid" => &mut found.message_id,
                b"servicecode" => &mut found.service_code,
                _ => continue,
            };
            let text = cursor.text()?;
            if field.is_empty() {
                *field = text;
            }
        }
        Ok(found)
    }

    fn into_answer(self) -> Result<Answer, String> {
        let digits = self.status_code.trim_start_matches(['+', '-']);
        if !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()) {
            let code = self.status_code.parse().unwrap_or(u64::MAX);
            return Ok(Answer::Status {
                code: StatusCode::from_code(code).code(),
                text: join(&self.status_text, &self.details),
                message_id: Some(self.message_id.into_owned()).filter(|id| !id.is_empty()),
                service_code: Some(shorten(&self.service_code, MAX_TEXT_CHARACTERS).into_owned())
                    .filter(|code| !code.is_empty()),
            });
        }
        if self.is_fault {
            let text = join(&self.fault_code, &self.fault_string);
            return Ok(Answer::Fault { text });
        }
        Err(match shorten(&self.status_code, 60).as_ref() {
            "" => "the answer has no StatusCode and no SOAP Fault".to_owned(),
            text => format!("StatusCode is \"{text}\", which is not a number"),
        })
    }
}

fn join(first: &str, second: &str) -> String {
    let separator = if first.is_empty() || second.is_empty() {
        ""
    } else {
        ": "
    };
    shorten(&[first, separator, second].concat(), MAX_TEXT_CHARACTERS).into_owned()
}
