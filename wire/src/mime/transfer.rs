//! Content-Transfer-Encoding.

use base64::{
    Engine,
    engine::{GeneralPurposeConfig, general_purpose::NO_PAD},
};
use bytes::Bytes;

const LENIENT: GeneralPurposeConfig = NO_PAD.with_decode_allow_trailing_bits(true);

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
fn base64_engine() -> impl Engine {
    base64::engine::Simd::standard(LENIENT)
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
fn base64_engine() -> impl Engine {
    base64::engine::GeneralPurpose::new(&base64::alphabet::STANDARD, LENIENT)
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum TransferEncoding {
    #[default]
    Identity,
    Base64,
    QuotedPrintable,
    Unsupported,
}

impl TransferEncoding {
    /// Senders have many names for no encoding at all, so an unknown name means that.
    pub fn named(value: &str) -> Self {
        let value = value.trim_matches(['"', ' ']).as_bytes();
        let value = value.strip_prefix(b"x-").unwrap_or(value);
        let is = |name: &str| {
            let start = value.get(..name.len());
            start.is_some_and(|start| start.eq_ignore_ascii_case(name.as_bytes()))
        };
        if is("base64") {
            Self::Base64
        } else if is("quoted") {
            Self::QuotedPrintable
        } else if ["uue", "gzip", "binhex"].into_iter().any(is) {
            Self::Unsupported
        } else {
            Self::Identity
        }
    }
}

/// For a part of a handset's PDU, which keeps its label when it is decoded on the way.
pub(crate) fn undo_if_encoded(label: &str, body: Bytes) -> Bytes {
    let decoded = match TransferEncoding::named(label.trim()) {
        TransferEncoding::Base64 => decode_base64(&body),
        TransferEncoding::QuotedPrintable => Some(decode_quoted_printable(&body)),
        TransferEncoding::Identity | TransferEncoding::Unsupported => None,
    };
    decoded.map_or(body, Bytes::from)
}

/// Skips white space and the odd stray character, and takes missing padding and padding
/// in the middle. Returns `None` when so much is stray that the label must be wrong.
pub(super) fn decode_base64(encoded: &[u8]) -> Option<Vec<u8>> {
    let is_symbol = |byte: &u8| byte.is_ascii_alphanumeric() | (*byte == b'+') | (*byte == b'/');
    let mut decoded = Vec::with_capacity(encoded.len() / 4 * 3 + 3);
    let mut symbols = Vec::with_capacity(encoded.len());
    let (engine, mut strays) = (base64_engine(), 0);
    let mut flush = |symbols: &mut Vec<u8>| {
        // One symbol alone is less than a byte.
        if symbols.len() % 4 == 1 {
            symbols.pop();
        }
        let result = engine.decode_vec(&symbols, &mut decoded);
        symbols.clear();
        result.ok()
    };
    let mut start = 0;
    for end in memchr::memchr_iter(b'\n', encoded).chain([encoded.len()]) {
        let line = encoded[start..end].trim_ascii();
        start = end;
        // A fold has no early exit, so it is vectorised.
        if line.iter().fold(true, |all, byte| all & is_symbol(byte)) {
            symbols.extend_from_slice(line);
            continue;
        }
        for byte in line {
            match byte {
                b'=' => flush(&mut symbols)?,
                _ if is_symbol(byte) => symbols.push(*byte),
                _ => strays += usize::from(!byte.is_ascii_whitespace()),
            }
        }
    }
    flush(&mut symbols)?;
    (strays <= decoded.len().min(4 + encoded.len() / 64)).then_some(decoded)
}

/// An `=` that starts no escape stands for itself.
pub(super) fn decode_quoted_printable(encoded: &[u8]) -> Vec<u8> {
    let mut decoded = Vec::with_capacity(encoded.len());
    for line in encoded.split_inclusive(|byte| *byte == b'\n') {
        let text = line.trim_ascii_end();
        let (mut rest, ending): (_, &[u8]) = match text.strip_suffix(b"=") {
            Some(text) => (text, b""),
            None if line.ends_with(b"\r\n") => (text, b"\r\n"),
            None if line.ends_with(b"\n") => (text, b"\n"),
            None => (line, b""),
        };
        while let [byte, after @ ..] = rest {
            rest = after;
            if let (b'=', [high, low, after @ ..]) = (byte, rest)
                && let (Some(high), Some(low)) = (hex_digit(*high), hex_digit(*low))
            {
                decoded.push(high << 4 | low);
                rest = after;
            } else {
                decoded.push(*byte);
            }
        }
        decoded.extend_from_slice(ending);
    }
    decoded
}

fn hex_digit(byte: u8) -> Option<u8> {
    char::from(byte).to_digit(16).map(|digit| digit as u8)
}
