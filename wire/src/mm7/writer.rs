//! Writes SOAP envelopes. All text is escaped on its way in.

use std::{borrow::Cow, fmt};

use mmsc_proto::{Address, AddressKind, Mm7Dialect};

use super::{
    dialect::{NAMESPACE_BASE, Rules},
    dialect_for,
};
use crate::{Coder, xml::escape};

const PROLOGUE: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
    <env:Envelope xmlns:env=\"http://schemas.xmlsoap.org/soap/envelope/\">";

/// Stands where a schema requires the address of somebody who is hidden.
const ANONYMOUS: &str = "anonymous@anonymous.invalid";

type Attributes<'a> = &'a [(&'static str, &'a dyn fmt::Display)];

#[derive(Clone, Copy, Default)]
pub(super) struct AddressMarks<'a> {
    pub coder: Option<Coder<'a>>,
    pub display_only: bool,
}

impl<'a> AddressMarks<'a> {
    pub fn coded(coder: Option<Coder<'a>>) -> Self {
        Self {
            coder,
            display_only: false,
        }
    }
}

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

    /// Writes the start that all requests of the server share. An empty `server_id` is left out.
    pub fn request(
        operation: &str,
        dialect: Mm7Dialect,
        style: PrefixStyle,
        transaction_id: &str,
        server_id: &str,
    ) -> Self {
        let rules = Rules::of(dialect.schema());
        let mut writer = Self::new(dialect, style, Some(&identifier(transaction_id, rules)));
        writer.open_operation(operation);
        if !server_id.is_empty() {
            writer.element("MMSRelayServerID", identifier(server_id, rules));
        }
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

    pub fn optional(&mut self, name: &str, value: Option<impl fmt::Display>) {
        if let Some(value) = value {
            self.element(name, value);
        }
    }

    pub fn open_with(&mut self, name: &str, attributes: Attributes<'_>) {
        self.start_with(name, attributes);
        self.markup(">");
    }

    pub fn empty(&mut self, name: &str, attributes: Attributes<'_>) {
        self.start_with(name, attributes);
        self.markup("/>");
    }

    /// Release 5 cannot mark a code as one, so there it stands alone.
    pub fn address(&mut self, address: Option<&Address>, marks: AddressMarks<'_>) {
        let rules = self.rules;
        let kind = address.and_then(|address| address.kind.as_ref());
        let name = match kind {
            Some(AddressKind::Number(_)) => "Number",
            Some(AddressKind::ShortCode(_)) => "ShortCode",
            Some(AddressKind::Email(_)) | None => "RFC2822Address",
        };
        let code = address
            .zip(marks.coder)
            .and_then(|(address, coder)| coder(address));
        self.tag("<", name);
        if marks.display_only {
            self.markup(" displayOnly=\"true\"");
        }
        if code.is_some() && rules.has_address_coding() {
            self.markup(" addressCoding=\"obfuscated\"");
        }
        self.markup(">");
        match (&code, kind) {
            (Some(text), _) | (None, Some(AddressKind::ShortCode(text))) => {
                self.text(identifier(text, rules));
            }
            (None, Some(AddressKind::Number(digits))) if rules.has_name_tokens() => {
                self.text(digits)
            }
            (None, Some(AddressKind::Number(digits))) => self.text(format_args!("+{digits}")),
            (None, Some(AddressKind::Email(address))) => self.text(address),
            (None, None) => self.text(ANONYMOUS),
        }
        self.close(name);
    }

    pub fn text(&mut self, value: impl fmt::Display) {
        self.escape(value, false);
    }

    fn escape(&mut self, value: impl fmt::Display, is_attribute: bool) {
        escape(&mut self.output, value, is_attribute);
    }

    fn start_with(&mut self, name: &str, attributes: Attributes<'_>) {
        self.tag("<", name);
        for (name, value) in attributes {
            self.markup(" ");
            self.markup(name);
            self.markup("=\"");
            self.escape(value, true);
            self.markup("\"");
        }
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

/// Where the schema wants an NMTOKEN, other characters become underscores.
pub(super) fn identifier(text: &str, rules: Rules) -> Cow<'_, str> {
    let illegal =
        |character: char| !character.is_ascii_alphanumeric() && !".-_:".contains(character);
    if rules.has_name_tokens() && text.contains(illegal) {
        text.replace(illegal, "_").into()
    } else {
        text.into()
    }
}
