//! Bytes as logs, tools and editors write them down.

use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use bytes::Bytes;
use data_encoding::HEXLOWER_PERMISSIVE;
use encoding_rs::Encoding;

const DUMP_LINE_BYTES: usize = 16;

/// Text with a byte-order mark as UTF-8 without one. XML, which says its own encoding, stays.
pub(super) fn as_bytes_of_text(input: Bytes) -> Bytes {
    let Some((encoding, mark_bytes)) = Encoding::for_bom(&input) else {
        return input;
    };
    if encoding == encoding_rs::UTF_8 {
        return input.slice(mark_bytes..);
    }
    let text = encoding.decode_without_bom_handling(&input[mark_bytes..]).0;
    let mark = match text.trim_start().starts_with('<') {
        true => "\u{feff}",
        false => "",
    };
    format!("{mark}{text}").into()
}

/// Text whose lines all end in CR alone, with LF instead.
pub(super) fn with_line_feeds(input: Bytes) -> Bytes {
    match str::from_utf8(&input) {
        Ok(text) if !text.contains(['\n', '\0']) => text.replace('\r', "\n").into(),
        _ => input,
    }
}

/// The bytes that a hex dump, plain hex or base64 stands for.
pub(super) fn remove(input: &[u8]) -> Option<Vec<u8>> {
    let text = str::from_utf8(input).ok()?.trim().trim_matches(['"', '\'']);
    dump(text).or_else(|| hex(text)).or_else(|| base64(text))
}

pub(super) fn hex(text: &str) -> Option<Vec<u8>> {
    let mut digits = text.replace("0x", "").replace("0X", "").replace("\\x", "");
    digits.retain(|letter| !letter.is_whitespace() && !",:-%".contains(letter));
    HEXLOWER_PERMISSIVE.decode(digits.as_bytes()).ok()
}

/// As from xxd, `hexdump -C`, `od -Ax -tx1` or Wireshark: an offset, bytes, and perhaps letters.
fn dump(text: &str) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let (offset, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let (offset, gap) = offset
            .strip_suffix(':')
            .map_or((offset, "   "), |bare| (bare, "  "));
        let stated = usize::from_str_radix(offset.trim_start_matches("0x"), 16);
        if offset.len() < 4 || stated != Ok(bytes.len()) {
            return None;
        }
        let end = bytes.len() + DUMP_LINE_BYTES;
        let words = rest.trim_start().split(gap).next()?.split_whitespace();
        for word in words.map_while(|word| HEXLOWER_PERMISSIVE.decode(word.as_bytes()).ok()) {
            if bytes.len() < end {
                bytes.extend(word);
            }
        }
    }
    Some(bytes).filter(|bytes| !bytes.is_empty())
}

fn base64(text: &str) -> Option<Vec<u8>> {
    let mut letters = text.replace('-', "+").replace('_', "/");
    letters.retain(|letter| !letter.is_whitespace());
    STANDARD_NO_PAD.decode(letters.trim_end_matches('=')).ok()
}
