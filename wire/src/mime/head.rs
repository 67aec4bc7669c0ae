//! The headers of one part.

use std::borrow::Cow;

use mmsc_proto::Part;

use super::{decode_text, parameters, transfer::TransferEncoding};

#[derive(Default)]
pub(super) struct Head {
    /// The media type is empty when none was given.
    pub part: Part,
    pub encoding: TransferEncoding,
}

impl Head {
    pub fn of_content_type(content_type: &[u8]) -> Self {
        let mut head = Self::default();
        head.set_content_type(&value_text(content_type));
        head
    }

    /// Reads a block whose lines [`classify`] accepted, with each continuation indented.
    pub fn parse(block: &[u8]) -> Self {
        let mut head = Self::default();
        let mut start = 0;
        for end in memchr::memchr_iter(b'\n', block).chain([block.len()]) {
            if matches!(block.get(end + 1), Some(b' ' | b'\t')) {
                continue;
            }
            let header = &block[start..end];
            if let Some(colon) = header.iter().position(|byte| *byte == b':') {
                head.set(header[..colon].trim_ascii(), &header[colon + 1..]);
            }
            start = end;
        }
        head
    }

    pub fn is_multipart(&self) -> bool {
        self.part.media_type.starts_with("multipart/")
    }

    fn set(&mut self, name: &[u8], value: &[u8]) {
        let is = |known: &str| name.eq_ignore_ascii_case(known.as_bytes());
        let present = |text: &str| (!text.is_empty()).then(|| text.to_owned());
        if is("content-type") {
            self.set_content_type(&value_text(value));
        } else if is("content-id") {
            self.part.content_id = present(bare_id(&value_text(value)));
        } else if is("content-location") {
            let location = value_text(value);
            self.part.location = present(&parameters::decode_words(location.trim_matches('"')));
        } else if is("content-transfer-encoding") {
            self.encoding = TransferEncoding::named(&value_text(value));
        } else if is("content-disposition") {
            let (_, mut found) = parameters::split(&value_text(value));
            self.part.file_name = parameters::take(&mut found, "filename");
        }
    }

    fn set_content_type(&mut self, value: &str) {
        let (media_type, found) = parameters::split(value);
        let media_type = media_type.split('(').next().unwrap_or_default();
        let media_type = media_type.trim_matches(['"', ' ']);
        self.part.parameters = found;
        self.part.media_type = match media_type.split_once('/') {
            Some((kind, subtype)) if [kind, subtype].into_iter().all(parameters::is_token) => {
                media_type.to_ascii_lowercase()
            }
            _ if media_type.is_empty() => String::new(),
            _ => "application/octet-stream".to_owned(),
        };
    }
}

pub(super) enum Line {
    Header,
    /// Continues the header before it, though the sender forgot to indent it.
    Unindented,
    Blank,
    /// The sender left out the blank line.
    Content,
}

pub(super) fn classify(block: &[u8], line: &[u8]) -> Line {
    let text = line.trim_ascii();
    let in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.');
    let name_bytes = text.iter().take_while(in_name).count();
    match text[name_bytes..].trim_ascii_start().first() {
        _ if text.is_empty() => Line::Blank,
        _ if !block.is_empty() && matches!(line, [b' ' | b'\t', ..]) => Line::Header,
        Some(b':') if name_bytes > 0 => Line::Header,
        Some(b'=' | b'*') if block.trim_ascii_end().ends_with(b";") => Line::Unindented,
        _ => Line::Content,
    }
}

/// A Content-ID, or a reference to one, without what senders put round it.
pub(crate) fn bare_id(id: &str) -> &str {
    // Every reference is compared with every name, so a long run would be passed again and again.
    const LONGEST_WRAPPING: usize = 16;
    let start = id.bytes().take(LONGEST_WRAPPING);
    let id = &id[start.take_while(|byte| b"<\" ".contains(byte)).count()..];
    let end = id.bytes().rev().take(LONGEST_WRAPPING);
    &id[..id.len() - end.take_while(|byte| b">\" ".contains(byte)).count()]
}

/// The value unfolded, and with no control characters.
fn value_text(value: &[u8]) -> Cow<'_, str> {
    let text = decode_text(value.trim_ascii(), &[]);
    if !text.bytes().any(|byte| byte.is_ascii_control()) {
        return text;
    }
    let spaced = text.replace('\t', " ");
    spaced.replace(char::is_control, "").into()
}
