//! WSP's multipart: a count, then for each part two lengths, its headers and its bytes.

use bytes::Bytes;
use mmsc_proto::{Parameter, Part};

use super::{
    DecodeError,
    field::{self, token},
    media_type,
    reader::{Reader, Value},
    writer::{Writer, non_empty},
};
use crate::mime::transfer;

/// Counts the multiparts inside the content as well as its leaves.
const MAX_PARTS: usize = 1024;
const MAX_DEPTH: usize = 8;

/// The leaves of the content that `reader`, which is over `input`, stands at.
pub fn read(
    input: &Bytes,
    reader: Reader<'_>,
    content_type: &str,
    parameters: &[Parameter],
) -> Result<Vec<(Part, Bytes)>, DecodeError> {
    let mut walk = Walk {
        input,
        leaves: Vec::new(),
        parts_seen: 0,
    };
    if !media_type::is_multipart(content_type) {
        let part = Part {
            media_type: content_type.to_owned(),
            parameters: parameters.to_vec(),
            ..Part::default()
        };
        walk.leaf(part, input.slice_ref(reader.rest()));
    } else if reader.peek().is_some() {
        walk.multipart(reader, 1)?;
    }
    Ok(walk.leaves)
}

struct Walk<'a> {
    input: &'a Bytes,
    leaves: Vec<(Part, Bytes)>,
    parts_seen: usize,
}

impl Walk<'_> {
    /// Ignores whatever follows the last part.
    fn multipart(&mut self, mut reader: Reader<'_>, depth: usize) -> Result<(), DecodeError> {
        within(depth, MAX_DEPTH, "levels of multipart", &reader)?;
        for _ in 0..reader.uintvar("number of parts")? {
            self.parts_seen += 1;
            within(self.parts_seen, MAX_PARTS, "parts", &reader)?;
            let header_bytes = reader.uintvar("length of a part's headers")?;
            let body_bytes = reader.uintvar("length of a part")?;
            let (part, encoding) = part_headers(reader.take(header_bytes, "head of a part")?);
            let body = reader.take(body_bytes, "body of a part")?;
            if media_type::is_multipart(&part.media_type) {
                let leaves_before = self.leaves.len();
                match self.multipart(body, depth + 1) {
                    Ok(()) => continue,
                    Err(error @ DecodeError::Limit { .. }) => return Err(error),
                    // Its own framing is sound, so it is kept whole.
                    Err(_) => self.leaves.truncate(leaves_before),
                }
            }
            let body = self.input.slice_ref(body.rest());
            self.leaf(part, transfer::undo_if_encoded(&encoding, body));
        }
        Ok(())
    }

    fn leaf(&mut self, mut part: Part, body: Bytes) {
        part.size_bytes = body.len() as u64;
        self.leaves.push((part, body));
    }
}

fn within(
    count: usize,
    limit: usize,
    what: &'static str,
    reader: &Reader<'_>,
) -> Result<(), DecodeError> {
    if count <= limit {
        return Ok(());
    }
    Err(DecodeError::Limit {
        what,
        limit,
        offset: reader.offset(),
    })
}

/// The part and its Content-Transfer-Encoding. A fault loses only the headers after it.
fn part_headers(mut reader: Reader<'_>) -> (Part, String) {
    let (media_type, parameters) = match reader.inner_value() {
        Some(value) => media_type::read(value),
        None => (media_type::UNKNOWN.to_owned(), Vec::new()),
    };
    let mut part = Part {
        media_type,
        parameters,
        ..Part::default()
    };
    let mut encoding = String::new();
    while let Some(name) = reader.inner_value()
        && let Ok(value) = match name.code() {
            Some(field::part::CONTENT_LOCATION) | None => reader.free_text("value"),
            Some(_) => reader.value("value"),
        }
    {
        let is = |code: Option<u8>, spelling: &str| match name {
            Value::Text(text) => text.eq_ignore_ascii_case(spelling.as_bytes()),
            _ => code.is_some() && name.code() == code,
        };
        if is(Some(field::part::CONTENT_ID), "content-id") {
            part.content_id = value.quoted_string().map(without_brackets);
        } else if is(Some(field::part::CONTENT_LOCATION), "content-location") {
            part.location = value.string();
        } else if is(
            Some(field::part::CONTENT_DISPOSITION),
            "content-disposition",
        ) || name.code() == Some(field::part::CONTENT_DISPOSITION_V1_4)
        {
            part.file_name = file_name(value);
        } else if is(None, "content-transfer-encoding") {
            encoding = value.string().unwrap_or_default();
        }
    }
    (part, encoding)
}

fn without_brackets(id: String) -> String {
    let inner = id.strip_prefix('<').and_then(|id| id.strip_suffix('>'));
    inner.map(str::to_owned).unwrap_or(id)
}

fn file_name(disposition: Value<'_>) -> Option<String> {
    let Some(mut reader) = disposition.sized() else {
        let text = disposition.string()?;
        let start = text.to_ascii_lowercase().find("filename=")? + "filename=".len();
        let rest = text.get(start..)?;
        let name = match rest.strip_prefix('"') {
            Some(quoted) => quoted.split('"').next()?,
            None => rest.split(';').next()?.trim(),
        };
        return Some(name.to_owned());
    };
    reader.inner_value()?;
    let mut parameters = media_type::read_parameters(reader).into_iter();
    let found = parameters.find(|parameter| parameter.name == "filename");
    found.map(|parameter| parameter.value)
}

impl Writer {
    /// All of a part's entry but its body.
    pub(super) fn part_head(&mut self, part: &Part, body_bytes: usize) -> &mut Self {
        let mut headers = Self::with_capacity(128);
        headers
            .content_type(&part.media_type, &part.parameters)
            .optional(
                field::part::CONTENT_ID,
                non_empty(&part.content_id),
                |out, id| out.quoted_text(&format!("<{id}>")),
            )
            .optional(
                field::part::CONTENT_LOCATION,
                non_empty(&part.location),
                Self::text,
            )
            // Last, because a handset that does not know it skips what follows.
            .optional(
                field::part::CONTENT_DISPOSITION,
                non_empty(&part.file_name),
                |out, name| {
                    out.sized(|value| {
                        let value = value.byte(token::ATTACHMENT);
                        value.byte(field::parameter::FILE_NAME).text(name)
                    })
                },
            );
        self.uintvar(headers.len())
            .uintvar(body_bytes)
            .bytes(headers.as_bytes())
    }
}
