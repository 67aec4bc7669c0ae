//! Charsets, which WSP names by their IANA number.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

pub const UTF_8_NUMBER: u64 = 106;

const NAMES: [(u64, &str); 31] = [
    (UTF_8_NUMBER, "utf-8"),
    (3, "us-ascii"),
    (4, "iso-8859-1"),
    (5, "iso-8859-2"),
    (6, "iso-8859-3"),
    (7, "iso-8859-4"),
    (8, "iso-8859-5"),
    (9, "iso-8859-6"),
    (10, "iso-8859-7"),
    (11, "iso-8859-8"),
    (12, "iso-8859-9"),
    (17, "shift_jis"),
    (18, "euc-jp"),
    (36, "ks_c_5601-1987"),
    (38, "euc-kr"),
    (39, "iso-2022-jp"),
    (111, "iso-8859-15"),
    (113, "gbk"),
    (114, "gb18030"),
    (1000, "iso-10646-ucs-2"),
    (1013, "utf-16be"),
    (1014, "utf-16le"),
    (1015, "utf-16"),
    (2025, "gb2312"),
    (2026, "big5"),
    (2084, "koi8-r"),
    (2250, "windows-1250"),
    (2251, "windows-1251"),
    (2252, "windows-1252"),
    (2255, "windows-1255"),
    (2256, "windows-1256"),
];

pub fn name(number: u64) -> Option<&'static str> {
    let found = NAMES.iter().find(|(known, _)| *known == number);
    found.map(|(_, name)| *name)
}

pub fn number(name: &str) -> Option<u64> {
    let found = NAMES
        .iter()
        .find(|(_, known)| known.eq_ignore_ascii_case(name));
    found.map(|(number, _)| *number)
}

/// Text with no label is UTF-8 if it can be, and else Latin.
pub fn unlabelled(bytes: &[u8]) -> String {
    match str::from_utf8(bytes) {
        Ok(text) => text.to_owned(),
        Err(_) => WINDOWS_1252.decode(bytes).0.into_owned(),
    }
}

/// Decodes up to the terminator. What is not valid in the charset becomes U+FFFD.
pub fn labelled(label: Option<&str>, bytes: &[u8]) -> String {
    let encoding = match label.map(str::to_ascii_lowercase).as_deref() {
        // Senders put this label on anything.
        None | Some("us-ascii") => None,
        // With no byte-order mark these are big-endian, unlike on the web.
        Some("utf-16" | "iso-10646-ucs-2") => Some(UTF_16BE),
        Some(label) => Encoding::for_label(label.as_bytes()),
    };
    let is_wide = encoding == Some(UTF_16BE) || encoding == Some(UTF_16LE);
    let bytes = if is_wide {
        // The terminator is usually a single byte.
        bytes.as_chunks::<2>().0.as_flattened()
    } else {
        bytes.split(|byte| *byte == 0).next().unwrap_or_default()
    };
    let mut text = match encoding {
        Some(encoding) => encoding.decode(bytes).0.into_owned(),
        None if Encoding::for_bom(bytes).is_some() => UTF_8.decode(bytes).0.into_owned(),
        None => unlabelled(bytes),
    };
    text.truncate(text.find('\0').unwrap_or(text.len()));
    text
}
