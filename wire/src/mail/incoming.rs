//! Reads a mail or one of its parts, a level at a time, so that no input is followed past a limit.

use bytes::Bytes;
use mail_parser::{DateTime, HeaderValue, parsers::MessageStream};
use memchr::memmem;
use mmsc_proto::Part;

use crate::mime::{self, Limits};

/// Of a mail or a part. A header of three bytes takes twenty times as much memory.
const MOST_HEADERS: usize = 1000;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ReadError {
    #[error("the headers are longer than the limit of {limit} bytes")]
    HeadersTooLong { limit: usize },
    #[error("there are more headers than the limit of {limit}")]
    TooManyHeaders { limit: usize },
    #[error("the message has more MIME parts than the limit of {limit}")]
    TooManyParts { limit: usize },
    #[error("multiparts are nested deeper than the limit of {limit}")]
    TooDeep { limit: usize },
    #[error("the header {0} is missing or cannot be read")]
    Header(&'static str),
}

/// Headers and a body. Lines may end in CRLF or LF.
#[derive(Clone, Debug)]
pub struct Incoming {
    /// Unfolded, and with no control characters.
    headers: Vec<(String, String)>,
    part: Part,
    /// Still in its transfer encoding.
    body: Bytes,
    limits: Limits,
    depth: usize,
}

impl Incoming {
    pub fn parse(text: Bytes, limits: Limits) -> Result<Self, ReadError> {
        // A mail that a script sends from a file may begin with a byte-order mark.
        let text = text.slice_ref(text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&text));
        let limit = limits.max_header_bytes;
        let mut headers: Vec<(String, String)> = Vec::new();
        let mut end = 0;
        for line in text.split_inclusive(|byte| *byte == b'\n') {
            let name = line
                .iter()
                .position(|byte| *byte == b':')
                .map(|colon| &line[..colon]);
            let name = name.filter(|name| is_name(name.trim_ascii_end()));
            match (name, headers.last_mut()) {
                _ if matches!(line, b"\r\n" | b"\n") => {
                    end += line.len();
                    break;
                }
                _ if end + line.len() > limit
                    && (name.is_some() || line.starts_with(b" ") || line.starts_with(b"\t")) =>
                {
                    return Err(ReadError::HeadersTooLong { limit });
                }
                (Some(name), _) => {
                    headers.push((clean(name.trim_ascii_end()), clean(&line[name.len() + 1..])))
                }
                (None, Some((_, value))) if matches!(line, [b' ' | b'\t', ..]) => {
                    value.push_str(&clean(line))
                }
                // The line that begins a mail in a mailbox file.
                (None, None) if end == 0 && line.starts_with(b"From ") => {}
                // The sender left out the blank line.
                _ => break,
            }
            if headers.len() > MOST_HEADERS {
                return Err(ReadError::TooManyHeaders {
                    limit: MOST_HEADERS,
                });
            }
            end += line.len();
        }
        let mut part = mime::part_of(&text[..end]);
        if part.media_type.is_empty() {
            part.media_type = "text/plain".into();
        }
        Ok(Self {
            headers,
            part,
            body: text.slice(end..),
            limits,
            depth: 0,
        })
    }

    /// Each value of a header, without white space round it.
    pub fn headers<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        let named = self
            .headers
            .iter()
            .filter(move |(found, _)| found.eq_ignore_ascii_case(name));
        named.map(|(_, value)| value.trim())
    }

    /// The first value that is not empty, without quotes or angle brackets round it.
    pub fn header<'a>(&'a self, name: &'a str) -> Option<&'a str> {
        self.headers(name)
            .map(mime::bare_id)
            .find(|value| !value.is_empty())
    }

    /// Free text, with its encoded words decoded.
    pub fn text(&self, name: &str) -> Option<String> {
        Self::decode_words(self.headers(name).next()?)
    }

    /// Every header, in order.
    pub(crate) fn fields(&self) -> impl Iterator<Item = (&str, &str)> {
        self.headers
            .iter()
            .map(|(name, value)| (name.as_str(), value.trim()))
    }

    pub(crate) fn decode_words(value: &str) -> Option<String> {
        let value = format!("{value}\n");
        let text = MessageStream::new(value.as_bytes())
            .parse_unstructured()
            .into_text()?;
        Some(text.replace(char::is_control, " ")).filter(|text| !text.trim().is_empty())
    }

    pub fn date(&self, name: &str) -> Option<u64> {
        read_date(self.header(name)?)
    }

    /// The addresses in all headers of this name, as they were written.
    pub fn addresses(&self, name: &str) -> Vec<String> {
        self.headers(name).flat_map(read_addresses).collect()
    }

    /// What the headers say of the body. Its size is not set.
    pub fn part(&self) -> &Part {
        &self.part
    }

    /// The body without its transfer encoding.
    pub fn body(&self) -> Bytes {
        let encoding = self.header("Content-Transfer-Encoding").unwrap_or_default();
        let mut body = self.body.clone();
        if encoding.eq_ignore_ascii_case("base64") {
            // Gateways leave a footer, or the boundary of an earlier multipart, after the data.
            let ends = [b"\n--", b"\n__"].map(|mark| memmem::find(&body, mark));
            body.truncate(ends.into_iter().flatten().min().unwrap_or(body.len()));
        }
        mime::transfer::undo_if_encoded(encoding, body)
    }

    /// The part and its bytes.
    pub(crate) fn leaf(&self) -> (Part, Bytes) {
        let body = self.body();
        let mut part = self.part.clone();
        part.size_bytes = body.len() as u64;
        if part.media_type.starts_with("multipart/") {
            // Its boundary is nowhere, and this is all that can be shown of it.
            (part.media_type, part.parameters) = ("text/plain".into(), Vec::new());
        }
        (part, body)
    }

    /// The parts of a multipart, or none. `count` has the number of parts read so far.
    pub(crate) fn children(&self, count: &mut usize) -> Result<Vec<Self>, ReadError> {
        let boundary = self.part.parameter("boundary").map(str::trim_end);
        let Some(boundary) = boundary.filter(|_| self.part.media_type.starts_with("multipart/"))
        else {
            return Ok(Vec::new());
        };
        let delimiter = format!("--{boundary}");
        // Some mail labels a multipart with the encoding of its parts.
        let is_encoded = memmem::find(&self.body, delimiter.as_bytes()).is_none();
        let body = if is_encoded {
            self.body()
        } else {
            self.body.clone()
        };
        let mut children = Vec::new();
        let (mut start, mut next) = (None, 0);
        for line in body.split_inclusive(|byte| *byte == b'\n') {
            let at = next;
            next += line.len();
            let rest = line
                .strip_prefix(delimiter.as_bytes())
                .map(<[u8]>::trim_ascii_end);
            let Some(rest @ (b"" | b"--")) = rest else {
                continue;
            };
            if let Some(start) = start.take() {
                let text = &body[start..at];
                let text = text
                    .strip_suffix(b"\r\n")
                    .or(text.strip_suffix(b"\n"))
                    .unwrap_or(text);
                children.push(self.child(body.slice(start..start + text.len()), count)?);
            }
            if rest == b"--" {
                break;
            }
            start = Some(next);
        }
        if let Some(start) = start.filter(|start| !body[*start..].trim_ascii().is_empty()) {
            children.push(self.child(body.slice(start..), count)?);
        }
        Ok(children)
    }

    /// Reads text from this one's body as a part of it.
    pub(crate) fn child(&self, text: Bytes, count: &mut usize) -> Result<Self, ReadError> {
        let Limits {
            max_parts,
            max_depth,
            ..
        } = self.limits;
        if self.depth >= max_depth {
            return Err(ReadError::TooDeep { limit: max_depth });
        }
        *count += 1;
        if *count > max_parts {
            return Err(ReadError::TooManyParts { limit: max_parts });
        }
        Ok(Self {
            depth: self.depth + 1,
            ..Self::parse(text, self.limits)?
        })
    }

    /// The blocks of fields that the body of a DSN's or an MDN's status part is made of.
    pub(crate) fn field_blocks(&self, most: usize) -> Vec<Self> {
        let mut blocks = Vec::new();
        let mut rest = self.body();
        while blocks.len() < most {
            let blank_bytes = rest.len() - rest.trim_ascii_start().len();
            match Self::parse(rest.slice(blank_bytes..), self.limits) {
                Ok(block) if !block.headers.is_empty() => {
                    rest = block.body.clone();
                    blocks.push(block);
                }
                _ => break,
            }
        }
        blocks
    }
}

fn is_name(name: &[u8]) -> bool {
    !name.is_empty() && name.iter().all(u8::is_ascii_graphic)
}

fn clean(line: &[u8]) -> String {
    mime::decode_text(line, &[])
        .replace('\t', " ")
        .replace(char::is_control, "")
}

pub(crate) fn read_date(text: &str) -> Option<u64> {
    let date = DateTime::parse_rfc822(&format!("{text}\n")).filter(DateTime::is_valid)?;
    date.to_timestamp().try_into().ok()
}

pub(crate) fn read_addresses(text: &str) -> Vec<String> {
    let text = format!("{text}\n");
    let HeaderValue::Address(found) = MessageStream::new(text.as_bytes()).parse_address() else {
        return Vec::new();
    };
    // A number with no domain is taken for a name.
    let written = found
        .iter()
        .filter_map(|found| found.address().or(found.name()));
    written.map(str::to_owned).collect()
}
