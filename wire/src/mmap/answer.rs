//! An application's answers to requests of ours. Elements count wherever they stand.

use bytes::Bytes;

use super::{
    Context, ErrorCode, Failure, FeatureSet,
    content::find_document,
    document::{Found, GLANCE, binding_of, is_batch_element, is_wrapper, read_reference},
    reader::{Read, Reader},
};
use crate::{
    mime,
    xml::{self, Element, values::shorten},
};

const MAX_TEXT_CHARACTERS: usize = 1000;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Answer {
    /// `None` for a success.
    pub error: Option<AnswerError>,
    pub message_ref: Option<String>,
    pub features: Option<FeatureSet>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AnswerError {
    pub code: i64,
    pub description: String,
}

/// In the order written, each with the sourceOperationReference that it has or stands under.
pub type Answers = Vec<(Option<u32>, Answer)>;

/// An empty body has no answers.
pub fn read_answers(
    content_type: Option<&[u8]>,
    body: Bytes,
) -> Result<(Context, Answers), String> {
    if body.trim_ascii().is_empty() {
        return Ok(Default::default());
    }
    let mut parser = mime::Parser::new(content_type, GLANCE.mime);
    let body = parser.push(body).and_then(|()| parser.finish());
    let body = body.map_err(|error| error.to_string())?;
    let leaf = body
        .leaves
        .get(find_document(&body))
        .ok_or("the answer has no parts")?;
    let bytes = leaf.body.to_bytes();
    let text = xml::decode(&bytes, leaf.part.parameter("charset"));
    walk(Reader::new(&text, GLANCE, 0)).map_err(|fault| Failure::from(fault).description)
}

fn walk(mut reader: Reader<'_>) -> Read<(Context, Answers)> {
    let (mut found, mut answers) = (Found::default(), Vec::new());
    let mut in_batch = false;
    loop {
        let element = match reader.xml.child()? {
            Some(element) => element,
            None if reader.xml.is_outside_root() => return Ok((found.context, answers)),
            None => continue,
        };
        match element.key() {
            b"envelope" => found.context.binding = binding_of(&element),
            // That of the batch as a whole is not any answer's.
            b"operation" if in_batch => (in_batch, found.context.reference) = (false, None),
            b"applicationcontext" => {
                found.has_context = false;
                found.read_context(&mut reader, &element)?;
            }
            key if is_batch_element(key) => in_batch = true,
            key if is_wrapper(key) => {}
            key if is_answer(key) || key == b"fault" => {
                let shared = found.context.reference.filter(|_| !in_batch);
                let reference = read_reference(&reader, &element)?.or(shared);
                answers.push((reference, reader.read_answer(&element)?));
            }
            _ => reader.xml.skip()?,
        }
    }
}

pub(super) fn is_answer(key: &[u8]) -> bool {
    is_error(key)
        || matches!(
            key,
            b"successresponse"
                | b"successresponsetype"
                | b"bindresponse"
                | b"bindbackresponse"
                | b"unbindresponse"
                | b"queryresponse"
                | b"expandedsubmitresponse"
                | b"expandedsubmissionresponse"
        )
}

fn is_error(key: &[u8]) -> bool {
    matches!(
        key,
        b"errorresponse" | b"failureresponse" | b"deliveryerrorresponse" | b"deleteerrorresponse"
    )
}

impl Reader<'_> {
    /// A SOAP Fault with no ErrorCode in its detail is a failure of the service.
    pub(super) fn read_answer(&mut self, element: &Element<'_>) -> Read<Answer> {
        let is_fault = element.key() == b"fault";
        let mut answer = Answer::default();
        let mut code = if is_fault {
            ErrorCode::Internal.value().into()
        } else {
            0
        };
        let mut description = String::new();
        let depth = self.xml.depth();
        while self.xml.depth() >= depth {
            let Some(child) = self.xml.child()? else {
                continue;
            };
            match child.key() {
                b"errorcode" => {
                    let [value] = self.xml.attributes(&child, ["value"])?;
                    let text = self.xml.text()?;
                    code = value.as_deref().unwrap_or(&text).parse().unwrap_or(code);
                }
                b"errordescription" | b"faultstring" | b"reason" => {
                    description = shorten(&self.xml.text()?, MAX_TEXT_CHARACTERS).into_owned();
                }
                b"messageref" => {
                    let text = self.xml.text()?;
                    answer.message_ref = Some(shorten(&text, MAX_TEXT_CHARACTERS).into_owned());
                }
                b"featureset" => answer.features = Some(self.read_features(&child)?),
                _ => {}
            }
        }
        if is_fault || is_error(element.key()) {
            answer.error = Some(AnswerError { code, description });
        }
        Ok(answer)
    }
}
