//! From the bytes of a file to text in which ASCII is itself and every line ends in `\n`.
//!
//! UTF-16 becomes UTF-8. Other bytes pass as they are: no code page uses a comma, a semicolon, a
//! tab, a quote or a line end within a character, so rows can be cut without knowing which it is.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

use super::SheetError;

/// How much of the file decides its encoding.
const PROBE_BYTES: usize = 4096;
const UTF_8_MARK: &[u8] = b"\xef\xbb\xbf";

const BINARY_FORMATS: [(&[u8], &str); 6] = [
    (b"PK\x03\x04", "an .xlsx or .ods workbook, or a zip archive"),
    (b"\xd0\xcf\x11\xe0", "an .xls or an encrypted workbook"),
    (b"\x1f\x8b", "compressed with gzip"),
    (b"%PDF-", "a PDF document"),
    (b"\xff\xfe\0\0", "in UTF-32"),
    (b"\0\0\xfe\xff", "in UTF-32"),
];

/// By their first characters, in lower case and without white space.
const TEXT_FORMATS: [(&[u8], &str); 9] = [
    (b"<?xml", "an XML workbook or document"),
    (b"<!doctype", "a web page"),
    (b"<html", "a web page"),
    (b"<table", "a web page"),
    (b"{\\rtf", "a rich text document"),
    (b"begin:vcard", "a set of vCards"),
    (b"{\"", "JSON"),
    (b"[\"", "JSON"),
    (b"[{", "JSON"),
];

enum Source {
    Unknown(Vec<u8>),
    Bytes,
    Utf16(encoding_rs::Decoder),
}

pub(super) struct Decoder {
    source: Source,
    /// The last byte was a CR, so an LF now belongs to the same line end.
    after_return: bool,
}

impl Decoder {
    pub(super) fn new() -> Self {
        Self {
            source: Source::Unknown(Vec::new()),
            after_return: false,
        }
    }

    pub(super) fn push(
        &mut self,
        bytes: &[u8],
        is_last: bool,
        text: &mut Vec<u8>,
    ) -> Result<(), SheetError> {
        match &mut self.source {
            Source::Unknown(start) => {
                start.extend_from_slice(bytes);
                if is_last || start.len() >= PROBE_BYTES {
                    let start = std::mem::take(start);
                    self.source = match utf_16(start.get(..PROBE_BYTES).unwrap_or(&start))? {
                        Some(encoding) => Source::Utf16(encoding.new_decoder_with_bom_removal()),
                        None => Source::Bytes,
                    };
                    let start = start.strip_prefix(UTF_8_MARK).unwrap_or(&start);
                    self.push(start, is_last, text)?;
                }
            }
            Source::Bytes => self.append(bytes, text),
            Source::Utf16(decoder) => {
                let room = decoder.max_utf8_buffer_length(bytes.len());
                let mut decoded = String::with_capacity(room.unwrap_or_default());
                // With that much room it takes all of the input.
                let _ = decoder.decode_to_string(bytes, &mut decoded, is_last);
                self.append(decoded.as_bytes(), text);
            }
        }
        Ok(())
    }

    fn append(&mut self, mut bytes: &[u8], text: &mut Vec<u8>) {
        while !bytes.is_empty() {
            if std::mem::take(&mut self.after_return) {
                bytes = bytes.strip_prefix(b"\n").unwrap_or(bytes);
            }
            let Some(end) = memchr::memchr(b'\r', bytes) else {
                return text.extend_from_slice(bytes);
            };
            text.extend_from_slice(&bytes[..end]);
            text.push(b'\n');
            self.after_return = true;
            bytes = &bytes[end + 1..];
        }
    }
}

fn utf_16(start: &[u8]) -> Result<Option<&'static Encoding>, SheetError> {
    refuse(&BINARY_FORMATS, start)?;
    if let Some((encoding, _)) = Encoding::for_bom(start) {
        return Ok([UTF_16LE, UTF_16BE].contains(&encoding).then_some(encoding));
    }
    // Digits and separators leave every other byte zero.
    let zeros = |offset| {
        let half = start.iter().skip(offset).step_by(2);
        half.filter(|byte| **byte == 0).count()
    };
    let stands_out = |these: usize, those: usize| these * 8 > start.len() && these > those * 4;
    Ok(match (zeros(0), zeros(1)) {
        (even, odd) if stands_out(odd, even) => Some(UTF_16LE),
        (even, odd) if stands_out(even, odd) => Some(UTF_16BE),
        _ => None,
    })
}

/// Names text that is no table, whose lines might otherwise pass for rows.
pub(super) fn check_format(text: &[u8]) -> Result<(), SheetError> {
    let visible = text.iter().filter(|byte| !byte.is_ascii_whitespace());
    let start: Vec<u8> = visible.take(16).map(u8::to_ascii_lowercase).collect();
    refuse(&TEXT_FORMATS, &start)
}

fn refuse(formats: &[(&[u8], &'static str)], start: &[u8]) -> Result<(), SheetError> {
    let found = formats.iter().find(|(mark, _)| start.starts_with(mark));
    found.map_or(Ok(()), |(_, name)| Err(SheetError::Format(name)))
}
