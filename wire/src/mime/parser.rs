//! The state machine that cuts a stream into parts.

use std::mem;

use bytes::{Buf, Bytes};

use super::{
    Body, Leaf, Limits, MimeError, MimeErrorKind, Multipart,
    boundary::{self, Delimiter, Level, Scanner},
    collector::Collector,
    head::{self, Head, Line},
    parameters,
    transfer::{self, TransferEncoding},
};
use crate::Chunks;

/// RFC 2046 allows a boundary this long. Errors quote no more of one.
const QUOTED_BOUNDARY_CHARACTERS: usize = 70;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// Only white space so far, so it is not known whether the body is a multipart.
    Undecided,
    /// The body is not a multipart.
    Single,
    /// In a preamble, or in the epilogue of a nested multipart.
    BetweenParts,
    Headers,
    Content,
    /// Past the outermost closing delimiter.
    Closed,
}

pub struct Parser {
    limits: Limits,
    /// How many multiparts are open round this parser's input.
    outer_depth: usize,
    state: State,
    failure: Option<MimeErrorKind>,
    scanner: Scanner,
    body: Body,
    // The part that is being read.
    head: Head,
    header_block: Vec<u8>,
    header_line_start: usize,
    content: Collector,
    opened_with_crlf: bool,
}

impl Parser {
    pub fn new(content_type: Option<&[u8]>, limits: Limits) -> Self {
        let head = content_type.map(Head::of_content_type);
        Self::with_head(head.unwrap_or_default(), limits)
    }

    fn with_head(head: Head, limits: Limits) -> Self {
        Self {
            limits,
            outer_depth: 0,
            state: State::Undecided,
            failure: None,
            scanner: Scanner::default(),
            body: Body::default(),
            head,
            header_block: Vec::new(),
            header_line_start: 0,
            content: Collector::default(),
            opened_with_crlf: true,
        }
    }

    /// After an error every further call returns that error.
    pub fn push(&mut self, chunk: Bytes) -> Result<(), MimeError> {
        self.attempt(|parser| parser.read(chunk))
    }

    pub fn finish(mut self) -> Result<Body, MimeError> {
        self.attempt(Self::end)?;
        Ok(self.body)
    }

    /// What has come so far of a body that will not be read to its end. The last leaf may
    /// be cut short: this is for addressing a refusal, never for delivery.
    pub fn abandon(mut self) -> Body {
        self.partial()
    }

    fn attempt(
        &mut self,
        step: impl FnOnce(&mut Self) -> Result<(), MimeErrorKind>,
    ) -> Result<(), MimeError> {
        let Some(kind) = self.failure.take().or_else(|| step(self).err()) else {
            return Ok(());
        };
        self.failure = Some(kind.clone());
        let partial = Box::new(self.partial());
        Err(MimeError { kind, partial })
    }

    fn partial(&mut self) -> Body {
        let body = self.content.take();
        if !body.is_empty() {
            let part = mem::take(&mut self.head.part);
            self.body.leaves.push(Leaf { part, body });
        }
        self.body.clone()
    }

    fn read(&mut self, mut chunk: Bytes) -> Result<(), MimeErrorKind> {
        while !chunk.is_empty() {
            match self.state {
                State::Undecided => self.decide(&mut chunk)?,
                State::Single => self.content.push(mem::take(&mut chunk)),
                State::Headers => self.read_header_line(&mut chunk)?,
                State::BetweenParts | State::Content => {
                    let found = self.scanner.find(&chunk);
                    let end = found.map_or(chunk.len(), |(_, end)| end);
                    if self.state == State::Content {
                        self.content.push(chunk.split_to(end));
                    } else {
                        chunk.advance(end);
                    }
                    if let Some((delimiter, _)) = found {
                        self.pass_delimiter(delimiter)?;
                    }
                }
                State::Closed => break,
            }
        }
        Ok(())
    }

    /// The first character tells a multipart from XML where the Content-Type does not.
    fn decide(&mut self, chunk: &mut Bytes) -> Result<(), MimeErrorKind> {
        let declared = self.head.is_multipart();
        let has_boundary = declared && self.head.part.parameter("boundary").is_some();
        let blank_bytes = chunk.len() - chunk.trim_ascii_start().len();
        let is_multipart = match chunk.get(blank_bytes) {
            None => {
                self.content.push(mem::take(chunk));
                return Ok(());
            }
            Some(b'-') => true,
            Some(b'<') => has_boundary,
            Some(_) => declared,
        };
        if !is_multipart {
            self.state = State::Single;
            return Ok(());
        }
        chunk.advance(blank_bytes);
        self.content.take();
        self.open_multipart()
    }

    fn read_header_line(&mut self, chunk: &mut Bytes) -> Result<(), MimeErrorKind> {
        // XML with no blank line before it may be one line longer than any header.
        if self.header_block.len() == self.header_line_start && chunk.starts_with(b"<") {
            return self.end_headers();
        }
        let line_feed = memchr::memchr(b'\n', chunk);
        let end = line_feed.map_or(chunk.len(), |line_feed| line_feed + 1);
        let limit = self.limits.max_header_bytes;
        if self.header_block.len() + end > limit {
            let part = self.body.leaves.len() + 1;
            return Err(MimeErrorKind::HeadersTooLong { part, limit });
        }
        self.header_block.extend_from_slice(&chunk[..end]);
        chunk.advance(end);
        match line_feed {
            Some(_) => self.end_header_line(),
            None => Ok(()),
        }
    }

    fn end_header_line(&mut self) -> Result<(), MimeErrorKind> {
        let (block, line) = self.header_block.split_at(self.header_line_start);
        let kind = match boundary::recognise(&mut self.scanner.levels, line) {
            Some(_) => Line::Content,
            None => head::classify(block, line),
        };
        match kind {
            Line::Header => {}
            Line::Unindented => self.header_block.insert(self.header_line_start, b' '),
            Line::Blank => return self.end_headers(),
            Line::Content => {
                let line = Bytes::copy_from_slice(line);
                self.end_headers()?;
                return self.read(line);
            }
        }
        self.header_line_start = self.header_block.len();
        Ok(())
    }

    fn end_headers(&mut self) -> Result<(), MimeErrorKind> {
        self.head = Head::parse(&self.header_block[..self.header_line_start]);
        self.state = State::Content;
        if self.head.is_multipart() && self.head.encoding == TransferEncoding::Identity {
            self.open_multipart()?;
        }
        Ok(())
    }

    fn open_multipart(&mut self) -> Result<(), MimeErrorKind> {
        let Limits {
            max_parts,
            max_depth,
            ..
        } = self.limits;
        if self.outer_depth + self.scanner.levels.len() >= max_depth {
            return Err(MimeErrorKind::TooDeep { limit: max_depth });
        }
        if self.body.multiparts.len() > max_parts {
            return Err(MimeErrorKind::TooManyParts { limit: max_parts });
        }
        let mut part = mem::take(&mut self.head).part;
        let mut boundary = parameters::take(&mut part.parameters, "boundary").unwrap_or_default();
        boundary.truncate(boundary.trim_end().len());
        self.scanner.levels.push(Level {
            boundary: boundary.into_bytes(),
            has_parts: false,
            multipart: self.body.multiparts.len(),
        });
        self.body.multiparts.push(Multipart {
            start: parameters::take(&mut part.parameters, "start"),
            content_id: part.content_id,
            location: part.location,
            leaves: self.body.leaves.len()..self.body.leaves.len(),
        });
        self.state = State::BetweenParts;
        Ok(())
    }

    fn pass_delimiter(&mut self, delimiter: Delimiter) -> Result<(), MimeErrorKind> {
        if self.state == State::Content {
            self.content.drop_last(delimiter.length_bytes);
            self.content.drop_last_if(b'\n');
            // Where lines end in a bare LF, a CR before it is the part's last byte.
            if self.opened_with_crlf || delimiter.ends_in_crlf {
                self.content.drop_last_if(b'\r');
            }
            let content = self.content.take();
            // Two delimiters in a row enclose no part.
            if self.header_line_start > 0 || !content.is_empty() {
                self.add_part(content)?;
            }
        }
        // An outer delimiter also closes what was left open inside it.
        let still_open = delimiter.level + usize::from(!delimiter.closing);
        for level in self.scanner.levels.drain(still_open..) {
            if !level.has_parts {
                return Err(unclosed(&level));
            }
            self.body.multiparts[level.multipart].leaves.end = self.body.leaves.len();
        }
        self.state = match self.scanner.levels.last_mut() {
            None => State::Closed,
            Some(_) if delimiter.closing => State::BetweenParts,
            Some(level) => {
                level.has_parts = true;
                State::Headers
            }
        };
        self.opened_with_crlf = delimiter.ends_in_crlf;
        self.header_block.clear();
        self.header_block.reserve(256);
        self.header_line_start = 0;
        Ok(())
    }

    fn add_part(&mut self, content: Chunks) -> Result<(), MimeErrorKind> {
        let head = mem::take(&mut self.head);
        let part = self.body.leaves.len() + 1;
        let body = match head.encoding {
            TransferEncoding::Identity => content,
            TransferEncoding::Base64 => {
                let decoded = transfer::decode_base64(&content.to_bytes());
                Bytes::from(decoded.ok_or(MimeErrorKind::NotBase64 { part })?).into()
            }
            TransferEncoding::QuotedPrintable => {
                Bytes::from(transfer::decode_quoted_printable(&content.to_bytes())).into()
            }
            TransferEncoding::Unsupported => {
                return Err(MimeErrorKind::UnsupportedEncoding { part });
            }
        };
        if head.is_multipart() && head.encoding != TransferEncoding::Identity {
            return self.add_decoded_multipart(head, body.to_bytes());
        }
        let limit = self.limits.max_parts;
        if part > limit {
            return Err(MimeErrorKind::TooManyParts { limit });
        }
        let mut part = head.part;
        part.size_bytes = body.len() as u64;
        if part.media_type.is_empty() {
            part.media_type.push_str("text/plain");
        }
        self.body.leaves.push(Leaf { part, body });
        Ok(())
    }

    /// MIME forbids encoding a multipart, but some SOAP libraries encode every attachment.
    fn add_decoded_multipart(&mut self, head: Head, decoded: Bytes) -> Result<(), MimeErrorKind> {
        let mut inner = Self::with_head(head, self.limits);
        inner.outer_depth = self.outer_depth + self.scanner.levels.len();
        inner.body = mem::take(&mut self.body);
        let result = inner
            .open_multipart()
            .and_then(|()| inner.read(decoded))
            .and_then(|()| inner.end());
        self.body = inner.body;
        result
    }

    fn end(&mut self) -> Result<(), MimeErrorKind> {
        if matches!(self.state, State::Undecided | State::Single) {
            let content = self.content.take();
            return self.add_part(content);
        }
        if self.state == State::Headers {
            self.end_header_line()?;
        }
        if matches!(self.state, State::BetweenParts | State::Content)
            && let Some(delimiter) = self.scanner.find_at_end()
        {
            self.pass_delimiter(delimiter)?;
        }
        self.scanner
            .levels
            .first()
            .map(unclosed)
            .map_or(Ok(()), Err)
    }
}

fn unclosed(level: &Level) -> MimeErrorKind {
    let boundary = String::from_utf8_lossy(&level.boundary);
    let boundary: String = boundary.chars().take(QUOTED_BOUNDARY_CHARACTERS).collect();
    if boundary.is_empty() {
        MimeErrorKind::NoBoundary
    } else if level.has_parts {
        MimeErrorKind::Truncated { boundary }
    } else {
        MimeErrorKind::BoundaryNotFound { boundary }
    }
}
