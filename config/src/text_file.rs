//! The text of files as editors and shells save them: configuration, secrets and PEM.

use std::{fs, io, path::Path};

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};

/// None of these quotes the file, which may hold a secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TextError {
    #[error("it is not UTF-8 or UTF-16 text: save it as UTF-8")]
    NotUnicode { line: usize },
    #[error("it has more than one line, and a password or a token is one line")]
    SeveralLines,
    #[error("the password begins or ends with white space, as `echo` on Windows leaves it")]
    Padded,
}

/// UTF-8 or UTF-16, with or without a byte-order mark. A code page is not guessed.
pub fn decode_text(bytes: &[u8]) -> Result<String, TextError> {
    let unmarked = match bytes {
        [0, 1..=127, ..] => UTF_16BE,
        [1..=127, 0, ..] => UTF_16LE,
        _ => UTF_8,
    };
    let (text, _, malformed) = unmarked.decode(bytes);
    let replaced = text.find(char::REPLACEMENT_CHARACTER);
    match replaced.filter(|_| malformed).or_else(|| text.find('\0')) {
        Some(offset) => Err(TextError::NotUnicode {
            line: line_of(text.as_bytes(), offset),
        }),
        None => Ok(text.into_owned()),
    }
}

/// White space round it is refused, since it may or may not be part of the password.
pub fn decode_password(bytes: &[u8]) -> Result<String, TextError> {
    let line = only_line(bytes)?;
    match line.trim() == line {
        true => Ok(line),
        false => Err(TextError::Padded),
    }
}

/// White space round it is dropped, as HTTP would drop it.
pub fn decode_token(bytes: &[u8]) -> Result<String, TextError> {
    Ok(only_line(bytes)?.trim().to_owned())
}

/// A comment beside the certificates may be in any code page.
pub fn read_pem_file(path: &Path) -> io::Result<Vec<u8>> {
    let bytes = fs::read(path)?;
    Ok(decode_text(&bytes).map_or(bytes, String::into_bytes))
}

fn only_line(bytes: &[u8]) -> Result<String, TextError> {
    let text = decode_text(bytes)?;
    let mut lines = text
        .split(['\r', '\n'])
        .filter(|line| !line.trim().is_empty());
    match (lines.next(), lines.next()) {
        (line, None) => Ok(line.unwrap_or_default().to_owned()),
        _ => Err(TextError::SeveralLines),
    }
}

pub(crate) fn line_of(text: &[u8], offset: usize) -> usize {
    let before = text.iter().take(offset);
    before.filter(|byte| **byte == b'\n').count() + 1
}

/// Names what a word processor or a web page has left in the line at `offset`, which is hard to see.
pub(crate) fn editors_mark(text: &str, offset: usize) -> Option<&'static str> {
    let line = text.lines().nth(line_of(text.as_bytes(), offset) - 1)?;
    line.chars().find_map(|letter| match letter {
        '\r' => Some("the lines end in CR alone; save the file with LF or CR LF"),
        '“' | '”' | '„' | '‘' | '’' => {
            Some("the line has curly quotation marks; write straight ones")
        }
        '\u{a0}' | '\u{200b}' | '\u{202f}' | '\u{3000}' | '\u{feff}' => {
            Some("the line has a non-breaking or an invisible space; type it again")
        }
        '\\' => Some("a path with backslashes goes in 'single quotes'"),
        _ => None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(unit).collect()
    }

    #[test]
    fn a_password_is_the_same_however_it_was_saved() {
        for bytes in [
            "sésame ouvre".into(),
            "\u{feff}sésame ouvre\r\n".into(),
            "\nsésame ouvre\r\r\n \r\n".into(),
            utf16("\u{feff}sésame ouvre\r\n", u16::to_le_bytes),
            utf16("\u{feff}sésame ouvre\n", u16::to_be_bytes),
            utf16("sésame ouvre\r\n", u16::to_le_bytes),
            utf16("sésame ouvre", u16::to_be_bytes),
        ] {
            assert_eq!(decode_password(&bytes).unwrap(), "sésame ouvre");
        }
        assert_eq!(decode_token(b" token \r\n").unwrap(), "token");
    }

    #[test]
    fn what_would_have_to_be_guessed_is_refused() {
        let cases: [(&[u8], _); 5] = [
            (b"\ns\xe9same", TextError::NotUnicode { line: 2 }),
            (b"\xff\xfe\0\0s\0\0\0", TextError::NotUnicode { line: 1 }),
            (b"# for acme\r\nsesame\r\n", TextError::SeveralLines),
            (b"sesame \r\n", TextError::Padded),
            (b"sesame\xc2\xa0\n", TextError::Padded),
        ];
        for (bytes, error) in cases {
            assert_eq!(decode_password(bytes), Err(error));
        }
    }

    #[test]
    fn a_syntax_error_names_what_an_editor_left() {
        for (line, cause) in [
            ("id = “a”", "curly quotation marks"),
            ("id =\u{a0}'a'", "non-breaking"),
            ("\u{feff}id = 'a'", "invisible"),
            ("id = 'a'\rdomain = 'b'", "CR alone"),
            ("data_dir = \"C:\\mmsc\"", "backslashes"),
        ] {
            let text = format!("[server]\r\n{line}\r\n");
            let error = crate::Config::from_text("file", &text, &Default::default()).unwrap_err();
            assert_eq!(error.place, "file, line 2");
            assert!(error.message.contains(cause), "{error}");
        }
    }
}
