//! Reads a Batch as it arrives, one request at a time.
//!
//! It holds no more than one request and the last push. The steps do not depend on how the input
//! was split. Each request is cut out and read as a document of its own, so a bad one spoils no other.

use std::ops::Range;

use super::{
    Binding, Context, Credentials, ErrorCode, Failure, Limits, Payload,
    content::Attachments,
    document::{Found, HEAD_BYTES, binding_of, check_header_block, is_batch_element, is_wrapper},
    reader::{Fault, Reader},
    splitter::{Splitter, Token, key},
};
use crate::{
    mime::{check_labels, decode_text},
    xml::declared_charset,
};

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

#[allow(clippy::large_enum_variant, reason = "there is one at a time")]
#[derive(Debug)]
pub enum BatchStep {
    NeedsInput,
    /// Comes once, before every item.
    Context(Context, Option<Credentials>),
    Item {
        reference: Option<u32>,
        payload: Result<Payload, Failure>,
    },
    End,
}

/// Whether a body that begins so can be read as it arrives. `None` when more of it is needed.
pub fn is_batch(start: &[u8]) -> Option<bool> {
    let head = &start[..start.len().min(HEAD_BYTES)];
    // UTF-16 is read whole.
    if matches!(head, [0 | 0xfe | 0xff, ..] | [_, 0, ..]) {
        return Some(false);
    }
    let mut splitter = Splitter::default();
    // How deep it is in elements that cannot hold the batch.
    let mut aside = 0usize;
    while let Some((token, range)) = splitter.next(head) {
        match token {
            Token::Start if aside > 0 => aside += 1,
            Token::End => aside = aside.saturating_sub(1),
            Token::Start | Token::Empty if aside == 0 => match &key(&head[range])[..] {
                b"header" | b"applicationcontext" => aside = usize::from(token == Token::Start),
                key if is_wrapper(key) => {}
                key => return Some(is_batch_element(key)),
            },
            Token::Declaration => return Some(false),
            _ => {}
        }
    }
    (head.len() == HEAD_BYTES).then_some(false)
}

pub struct BatchReader {
    limits: Limits,
    /// That of the Content-Type, then that of the XML declaration.
    charsets: [Option<String>; 2],
    attachments: Attachments,
    buffer: Vec<u8>,
    /// What comes before this in the buffer has been dealt with.
    consumed: usize,
    /// The line on which that ends.
    line: usize,
    splitter: Splitter,
    has_begun: bool,
    has_ended: bool,
    /// The names of the open wrappers, the Batch among them.
    open: Vec<Vec<u8>>,
    has_root: bool,
    /// Of the element that is being cut out.
    depth: usize,
    binding: Binding,
    /// The service and the identity, once the context has been given out.
    head: Option<(String, Option<String>)>,
    /// That of the batch as a whole.
    reference: Option<u32>,
    items: u64,
    /// An item that has to wait for the context to be given out.
    held: Option<Box<BatchStep>>,
    failure: Option<Failure>,
}

// The buffer may hold a password.
impl std::fmt::Debug for BatchReader {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "BatchReader at line {}", self.line)
    }
}

impl BatchReader {
    pub fn new(charset: Option<&str>, limits: Limits) -> Self {
        Self {
            limits,
            charsets: [charset.map(str::to_owned), None],
            attachments: Attachments::default(),
            buffer: Vec::new(),
            consumed: 0,
            line: 1,
            splitter: Splitter::default(),
            has_begun: false,
            has_ended: false,
            open: Vec::new(),
            has_root: false,
            depth: 0,
            binding: Binding::Plain,
            head: None,
            reference: None,
            items: 0,
            held: None,
            failure: None,
        }
    }

    pub(super) fn whole(document: &str, attachments: Attachments, limits: Limits) -> Self {
        let mut reader = Self::new(Some("utf-8"), limits);
        reader.attachments = attachments.shared();
        reader.push(document.as_bytes());
        reader.end();
        reader
    }

    pub fn push(&mut self, bytes: &[u8]) {
        if self.consumed >= self.buffer.len() / 2 {
            self.buffer.drain(..self.consumed);
            self.splitter.shift(std::mem::take(&mut self.consumed));
        }
        self.buffer.extend_from_slice(bytes);
    }

    /// Nothing more will be pushed.
    pub fn end(&mut self) {
        self.has_ended = true;
    }

    /// An error is about the document, and every further call returns it.
    pub fn read(&mut self, now: u64) -> Result<BatchStep, Failure> {
        if let Some(step) = self.held.take() {
            return Ok(*step);
        }
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        self.step(now)
            .inspect_err(|failure| self.failure = Some(failure.clone()))
    }

    #[cfg(test)]
    pub(super) fn buffered_bytes(&self) -> usize {
        self.buffer.len()
    }

    fn step(&mut self, now: u64) -> Result<BatchStep, Failure> {
        if !self.has_begun {
            if BYTE_ORDER_MARK.starts_with(&self.buffer) && !self.has_ended {
                return Ok(BatchStep::NeedsInput);
            }
            if self.buffer.starts_with(BYTE_ORDER_MARK) {
                self.buffer.drain(..BYTE_ORDER_MARK.len());
                self.charsets[0] = Some("utf-8".to_owned());
            }
            self.has_begun = true;
        }
        while let Some((token, range)) = self.splitter.next(&self.buffer) {
            if self.depth > 0 || token != Token::Text {
                self.check_length(range.end)?;
            }
            let is_whole = match token {
                Token::Declaration => return Err(self.malformed("a DTD (DOCTYPE) is not allowed")),
                Token::Start if self.depth > 0 => {
                    self.depth += 1;
                    false
                }
                Token::End if self.depth > 0 => {
                    self.depth -= 1;
                    self.depth == 0
                }
                _ if self.depth > 0 => false,
                _ => self.pass(token, range.clone())?,
            };
            let step = if is_whole {
                self.read_piece(range.end, now)?
            } else {
                None
            };
            if self.depth == 0 {
                self.consume(range.end);
            }
            if let Some(step) = step {
                return Ok(step);
            }
        }
        self.check_length(self.buffer.len())?;
        if !self.has_ended {
            return Ok(BatchStep::NeedsInput);
        }
        if !self.has_root || !self.open.is_empty() || self.consumed < self.buffer.len() {
            return Err(self.malformed("the document ends before its Batch does"));
        }
        Ok(match self.head {
            Some(_) => BatchStep::End,
            None => self.begin(Found::default()),
        })
    }

    /// Deals with a token between the requests. Returns whether it is a whole one itself.
    fn pass(&mut self, token: Token, range: Range<usize>) -> Result<bool, Failure> {
        let bytes = &self.buffer[range.clone()];
        match token {
            Token::Aside if !self.has_root && self.charsets[1].is_none() => {
                self.charsets[1] = declared_charset(bytes).map(str::to_owned);
            }
            Token::Text | Token::CharacterData => {
                if let Some(at) = bytes.iter().position(|byte| *byte > b' ') {
                    self.consume(range.start + at);
                    return Err(self.malformed("there is text between the requests"));
                }
            }
            Token::End if self.open.last() != Some(&key(bytes)) => {
                return Err(self.malformed("an end tag does not match its start tag"));
            }
            Token::End => drop(self.open.pop()),
            Token::Start | Token::Empty => return self.enter(token == Token::Start, range),
            Token::Aside | Token::Declaration => {}
        }
        Ok(false)
    }

    fn enter(&mut self, has_content: bool, tag: Range<usize>) -> Result<bool, Failure> {
        if self.open.is_empty() && std::mem::replace(&mut self.has_root, true) {
            return Err(self.malformed("an element follows the root element"));
        }
        let key = key(&self.buffer[tag.clone()]);
        let in_batch = self.open.iter().any(|open| is_batch_element(open));
        if in_batch || !is_wrapper(&key) && !is_batch_element(&key) {
            self.depth = usize::from(has_content);
            return Ok(!has_content);
        }
        if key == b"envelope" {
            let text = String::from_utf8_lossy(&self.buffer[tag]);
            let envelope = Reader::new(&text, self.limits, 0)
                .xml
                .child()
                .map_err(Fault::from)?;
            self.binding = envelope.as_ref().map_or(Binding::Soap11, binding_of);
        }
        if has_content {
            self.open.push(key);
        }
        let limit = self.limits.max_xml_depth;
        if self.open.len() > limit {
            return Err(self.malformed(&format!(
                "the XML is nested deeper than the limit of {limit}"
            )));
        }
        Ok(false)
    }

    fn read_piece(&mut self, end: usize, now: u64) -> Result<Option<BatchStep>, Failure> {
        let bytes = &self.buffer[self.consumed..end];
        let labels = self.charsets.each_ref().map(Option::as_deref);
        check_labels(bytes, &labels).map_err(|cause| self.malformed(&cause))?;
        let text = decode_text(bytes, &labels);
        let mut reader = Reader::new(&text, self.limits, now);
        reader.xml.first_line = self.line;
        let is_context = key(bytes) == b"applicationcontext";
        if !is_context && self.open.last().is_some_and(|open| open == b"header") {
            if let Some(block) = reader.xml.child().map_err(Fault::from)? {
                check_header_block(&reader, &block)?;
            }
            return Ok(None);
        }
        let mut found = Found::read(reader);
        if is_context {
            return match (found.failure.take(), &self.head) {
                (Some(failure), _) => Err(failure),
                (None, None) => Ok(Some(self.begin(found))),
                (None, Some(_)) => Err(self.malformed("a Batch has one ApplicationContext, first")),
            };
        }

        // Requests that are alike are not retries of each other.
        let reference = found.context.reference;
        self.items += 1;
        let place = if reference.is_some() { 0 } else { self.items };
        let own = (found.context.service.clone(), identity(&found));
        let (service, batch_identity) = self.head.as_ref().unwrap_or(&own);
        let mut digest = blake3::Hasher::new();
        digest.update(&self.reference.map_or(u64::MAX, u64::from).to_be_bytes());
        digest
            .update(&place.to_be_bytes())
            .update(service.as_bytes())
            .update(bytes);
        let payload = if own.1.is_some() && own.1 != *batch_identity {
            let details = "every request of a Batch is from the application that its context names";
            Err(Failure::new(ErrorCode::NotPermitted, details))
        } else {
            found.take_payload(
                service,
                digest.finalize(),
                &mut self.attachments,
                false,
                self.limits,
            )
        };
        let item = BatchStep::Item { reference, payload };
        if self.head.is_some() {
            return Ok(Some(item));
        }
        self.held = Some(item.into());
        found.context.reference = None;
        Ok(Some(self.begin(found)))
    }

    fn begin(&mut self, mut found: Found) -> BatchStep {
        self.head = Some((found.context.service.clone(), identity(&found)));
        self.reference = found.context.reference;
        found.context.binding = self.binding;
        BatchStep::Context(found.context, found.credentials)
    }

    fn consume(&mut self, end: usize) {
        self.line += memchr::memchr_iter(b'\n', &self.buffer[self.consumed..end]).count();
        self.consumed = end;
    }

    fn check_length(&self, end: usize) -> Result<(), Failure> {
        let (limit, line) = (self.limits.max_request_bytes, self.line);
        if end - self.consumed <= limit {
            return Ok(());
        }
        let details = format!("a request is longer than the limit of {limit} bytes (line {line})");
        Err(Failure::new(ErrorCode::LimitExceeded, details))
    }

    fn malformed(&self, cause: &str) -> Failure {
        Failure::new(
            ErrorCode::Malformed,
            format!("{cause} (line {})", self.line),
        )
    }
}

fn identity(found: &Found) -> Option<String> {
    Some(found.credentials.as_ref()?.identity.clone())
}
