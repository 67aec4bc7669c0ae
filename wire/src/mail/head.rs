//! Writes headers. Whatever a value holds, it stays the value of one header.

use std::fmt::Write;

use base64::{Engine, engine::general_purpose::STANDARD};
use percent_encoding::utf8_percent_encode;

use super::Mailbox;
use crate::{mime::writer::EXTENDED_VALUE, xml::dates::time_stamp};

/// Leaves room for a name within the 998 bytes of a line.
const LONGEST_VALUE_BYTES: usize = 900;
/// It may grow threefold when it is escaped.
const LONGEST_PARAMETER_BYTES: usize = 255;
/// Makes an encoded word of 64 characters.
const WORD_BYTES: usize = 39;

/// Whole lines. Names are the caller's own, never a sender's.
#[derive(Clone, Default)]
pub(crate) struct Head(String);

impl Head {
    /// For a value that has no way to be encoded: what does not fit is replaced or cut off.
    pub fn plain(&mut self, name: &str, value: &str) {
        self.line(name, &printable(value, LONGEST_VALUE_BYTES));
    }

    pub fn quoted(&mut self, name: &str, value: &str) {
        self.line(name, &quote(&printable(value, LONGEST_VALUE_BYTES / 2)));
    }

    /// Free text, in encoded words where it needs them.
    pub fn text(&mut self, name: &str, value: &str) {
        let value = value.replace(char::is_control, " ");
        match value.is_ascii() && value.len() <= LONGEST_VALUE_BYTES && !value.contains("=?") {
            true => self.line(name, &value),
            false => self.line(name, &words(&value)),
        }
    }

    pub fn flag(&mut self, name: &str, value: bool) {
        self.line(name, if value { "Yes" } else { "No" });
    }

    pub fn date(&mut self, name: &str, at: u64) {
        self.line(name, &date_text(at));
    }

    pub fn message_id(&mut self, id: &str, domain: &str) {
        self.plain("Message-ID", &format!("<{id}@{domain}>"));
    }

    pub fn mailboxes(&mut self, name: &str, mailboxes: &[&Mailbox]) {
        let texts: Vec<_> = mailboxes.iter().map(|mailbox| mailbox.as_str()).collect();
        self.line(name, &texts.join(",\r\n "));
    }

    pub fn named_mailbox(&mut self, name: &str, shown: &str, mailbox: &Mailbox) {
        let shown = cut(shown, LONGEST_PARAMETER_BYTES).replace(char::is_control, " ");
        let shown = match shown.is_ascii() && !shown.contains("=?") {
            true => quote(&shown),
            false => words(&shown),
        };
        self.line(name, &format!("{shown} <{mailbox}>"));
    }

    /// A parameter whose name is no plain token is left out.
    pub fn with_parameters<'a>(
        &mut self,
        name: &str,
        value: &str,
        parameters: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) {
        let mut text = printable(value, LONGEST_PARAMETER_BYTES);
        for (name, value) in parameters {
            let in_name = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
            if !(1..=64).contains(&name.len()) || !name.bytes().all(in_name) {
                continue;
            }
            let value = cut(value, LONGEST_PARAMETER_BYTES).replace(char::is_control, " ");
            let _ = match value.is_ascii() && !value.contains("=?") {
                true => write!(text, ";\r\n {name}={}", quote(&value)),
                false => {
                    let escaped = utf8_percent_encode(&value, EXTENDED_VALUE);
                    write!(text, ";\r\n {name}*=utf-8''{escaped}")
                }
            };
        }
        self.line(name, &text);
    }

    pub fn into_string(self) -> String {
        self.0
    }

    /// The headers and the blank line that ends them.
    pub fn end(mut self) -> String {
        self.0.push_str("\r\n");
        self.0
    }

    fn line(&mut self, name: &str, value: &str) {
        self.0.extend([name, ": ", value, "\r\n"]);
    }
}

/// A time as mail headers have it.
pub fn date_text(at: u64) -> String {
    format!("{} +0000", date(at))
}

/// In UTC, with no zone.
pub(crate) fn date(at: u64) -> String {
    time_stamp(at).strftime("%a, %d %b %Y %H:%M:%S").to_string()
}

pub(crate) fn printable(text: &str, most_bytes: usize) -> String {
    let letter = |letter: char| match letter {
        ' '..='~' => letter,
        _ if letter.is_control() => ' ',
        _ => '?',
    };
    let mut printable = String::with_capacity(text.len().min(most_bytes));
    printable.extend(text.chars().take(most_bytes).map(letter));
    printable
}

pub(crate) fn cut(text: &str, most_bytes: usize) -> &str {
    &text[..text.floor_char_boundary(most_bytes)]
}

fn quote(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

/// Encoded words of RFC 2047, one to a line.
fn words(mut text: &str) -> String {
    let mut words = Vec::new();
    while !text.is_empty() {
        let word = cut(text, WORD_BYTES);
        words.push(format!("=?utf-8?B?{}?=", STANDARD.encode(word)));
        text = &text[word.len()..];
    }
    words.join("\r\n ")
}
