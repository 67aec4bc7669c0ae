//! Writes SOAP envelopes. All text passes through `text`, which escapes it.

use std::fmt::{self, Write};

use mmsc_proto::Mm7Dialect;

use super::{
    dialect::{NAMESPACE_BASE, Rules},
    dialect_for,
};

const PROLOGUE: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
    <env:Envelope xmlns:env=\"http://schemas.xmlsoap.org/soap/envelope/\">";

/// How MM7 elements are put in their namespace. Some VASPs can read only one way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum PrefixStyle {
    /// `xmlns=` on the outermost MM7 elements.
    #[default]
    Default,
    /// `mm7:` on every MM7 element.
    Prefixed,
}

pub(super) struct Writer {
    pub rules: Rules,
    dialect: Mm7Dialect,
    style: PrefixStyle,
    output: String,
}

impl Writer {
    /// Writes up to the start of the Body's content.
    pub fn new(dialect: Mm7Dialect, style: PrefixStyle, transaction_id: Option<&str>) -> Self {
        // A dialect that was never filled in has version 0.0.
        let version = Some((dialect.major, dialect.minor)).filter(|(major, _)| *major != 0);
        let mut writer = Self {
            rules: Rules::of(dialect.schema()),
            dialect: dialect_for(dialect.schema(), version),
            style,
            output: String::with_capacity(1024),
        };
        writer.markup(PROLOGUE);
        if let Some(transaction_id) = transaction_id {
            writer.markup("<env:Header>");
            writer.start_with_namespace("TransactionID");
            if !writer.rules.has_name_tokens() {
                writer.markup(" env:mustUnderstand=\"1\"");
            }
            writer.markup(">");
            writer.text(transaction_id);
            writer.close("TransactionID");
            writer.markup("</env:Header>");
        }
        writer.markup("<env:Body>");
        writer
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.markup("</env:Body></env:Envelope>\n");
        self.output.into_bytes()
    }

    /// Opens a request or response and writes its MM7Version.
    pub fn open_operation(&mut self, name: &str) {
        self.start_with_namespace(name);
        self.markup(">");
        let Mm7Dialect { major, minor, .. } = self.dialect;
        self.element("MM7Version", format_args!("{major}.{minor}.0"));
    }

    pub fn open(&mut self, name: &str) {
        self.tag("<", name);
        self.markup(">");
    }

    pub fn close(&mut self, name: &str) {
        self.tag("</", name);
        self.markup(">");
    }

    pub fn element(&mut self, name: &str, value: impl fmt::Display) {
        self.open(name);
        self.text(value);
        self.close(name);
    }

    pub fn text(&mut self, value: impl fmt::Display) {
        // Writing to a string cannot fail.
        let _ = write!(Escaping(&mut self.output), "{value}");
    }

    pub fn markup(&mut self, markup: &'static str) {
        self.output.push_str(markup);
    }

    fn tag(&mut self, opening: &'static str, name: &str) {
        self.markup(opening);
        if self.style == PrefixStyle::Prefixed {
            self.markup("mm7:");
        }
        self.output.push_str(name);
    }

    fn start_with_namespace(&mut self, name: &str) {
        self.tag("<", name);
        self.markup(match self.style {
            PrefixStyle::Default => " xmlns=\"",
            PrefixStyle::Prefixed => " xmlns:mm7=\"",
        });
        self.markup(NAMESPACE_BASE);
        let (release, revision) = self.rules.revision();
        self.text(format_args!("REL-{release}-MM7-1-{revision}"));
        self.markup("\"");
    }
}

struct Escaping<'a>(&'a mut String);

impl Write for Escaping<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for character in text.chars() {
            match character {
                '<' => self.0.push_str("&lt;"),
                '>' => self.0.push_str("&gt;"),
                '&' => self.0.push_str("&amp;"),
                '\r' => self.0.push_str("&#13;"),
                '\t' | '\n' => self.0.push(character),
                '\0'..' ' | '\u{fffe}' | '\u{ffff}' => self.0.push(char::REPLACEMENT_CHARACTER),
                _ => self.0.push(character),
            }
        }
        Ok(())
    }
}
