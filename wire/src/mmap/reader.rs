//! Reads elements and their attributes, and says by name what is wrong with one.

use std::{borrow::Cow, fmt::Display};

use data_encoding::HEXUPPER_PERMISSIVE;
use mmsc_proto::SmsOption;

use super::{
    ErrorCode, Failure, Limits,
    names::{self, Names},
};
use crate::xml::{
    Cursor, Element, XmlError,
    values::{Parsed, shorten},
};

/// Values travel with every job, so one cannot be as long as a request.
pub(super) const MAX_VALUE_BYTES: usize = 2048;
const QUOTED_CHARACTERS: usize = 60;

pub(super) enum Fault {
    /// Nothing after it can be read.
    Xml(XmlError),
    /// It spoils one request.
    Refused(Failure),
}

impl From<XmlError> for Fault {
    fn from(error: XmlError) -> Self {
        Self::Xml(error)
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Xml(error) => Self::new(ErrorCode::Malformed, error.to_string()),
            Fault::Refused(failure) => failure,
        }
    }
}

pub(super) type Read<T> = Result<T, Fault>;

/// An attribute or an element's text, which may be absent, and its name for complaints.
pub(super) struct Value<'e> {
    name: &'e str,
    pub text: Option<Cow<'e, str>>,
}

impl<'e> Value<'e> {
    pub fn new(name: &'e str, text: Option<Cow<'e, str>>) -> Self {
        Self { name, text }
    }
}

pub(super) struct Reader<'a> {
    pub xml: Cursor<'a>,
    pub limits: Limits,
    pub now: u64,
    /// Declared round the element that is being read, outermost first. `None` is the default.
    pub namespaces: Vec<(Option<String>, String)>,
    destinations: usize,
}

impl<'a> Reader<'a> {
    pub fn new(document: &'a str, limits: Limits, now: u64) -> Self {
        Self {
            xml: Cursor::new(document, limits.max_xml_depth),
            limits,
            now,
            namespaces: Vec::new(),
            destinations: 0,
        }
    }

    pub fn refuse(&self, code: ErrorCode, at: &Element<'_>, details: impl Display) -> Fault {
        let line = self.xml.line_at(at.offset);
        Fault::Refused(Failure::new(code, format!("{details} (line {line})")))
    }

    pub fn unknown(&self, child: &Element<'_>, parent: &Element<'_>) -> Fault {
        let details = format_args!("{} cannot hold {}", name(parent), name(child));
        self.refuse(ErrorCode::NotCarried, child, details)
    }

    pub fn require<T>(&self, value: Option<T>, parent: &Element<'_>, what: &str) -> Read<T> {
        value.ok_or_else(|| {
            let details = format_args!("{} has no {what}", name(parent));
            self.refuse(ErrorCode::Malformed, parent, details)
        })
    }

    /// Fills a place that takes one value, since a second would drop the first.
    pub fn once<T>(&self, place: &mut Option<T>, value: T, element: &Element<'_>) -> Read<()> {
        if place.replace(value).is_none() {
            return Ok(());
        }
        let details = format_args!("{} is one too many of its kind", name(element));
        Err(self.refuse(ErrorCode::Malformed, element, details))
    }

    pub fn count_destination(&mut self, element: &Element<'_>) -> Read<()> {
        self.destinations += 1;
        let limit = self.limits.max_destinations;
        if self.destinations <= limit {
            return Ok(());
        }
        let details = format_args!("there are more destinations than the limit of {limit}");
        Err(self.refuse(ErrorCode::LimitExceeded, element, details))
    }

    /// The named attributes, of which each may have spellings parted by `|`. Any other is
    /// refused, unless it has a prefix and so belongs to somebody else.
    pub fn attributes<'e, const COUNT: usize>(
        &self,
        element: &'e Element<'_>,
        names: [&'static str; COUNT],
    ) -> Read<[Value<'e>; COUNT]> {
        let mut values = names.map(|spellings| Value {
            name: spellings.split('|').next().unwrap_or_default(),
            text: None,
        });
        for attribute in self.xml.all_attributes(element) {
            let (qualified, text) = attribute?;
            let (prefix, local) = qualified.rsplit_once(':').unwrap_or(("", qualified));
            if qualified.starts_with("xmlns") || !prefix.is_empty() && local == "type" {
                continue;
            }
            let is_it = |known: &str| known.eq_ignore_ascii_case(local);
            match names.iter().position(|all| all.split('|').any(is_it)) {
                Some(index) => values[index].text = trimmed(text),
                // Every request may have one, and the document's walk has read it.
                None if !prefix.is_empty() || is_it("sourceOperationReference") => {}
                None => {
                    let local = shorten(local, QUOTED_CHARACTERS);
                    let details = format_args!("{} has no attribute {local}", name(element));
                    return Err(self.refuse(ErrorCode::NotCarried, element, details));
                }
            }
        }
        Ok(values)
    }

    /// Consumes an element that holds nothing but attributes.
    pub fn empty<'e, const COUNT: usize>(
        &mut self,
        element: &'e Element<'_>,
        names: [&'static str; COUNT],
    ) -> Read<[Value<'e>; COUNT]> {
        if self.text(element)?.text.is_some() {
            let details = format_args!("{} takes attributes, and no text", name(element));
            return Err(self.refuse(ErrorCode::NotCarried, element, details));
        }
        self.attributes(element, names)
    }

    /// Consumes an element that holds text, and trims that.
    pub fn text<'e>(&mut self, element: &'e Element<'_>) -> Read<Value<'e>> {
        Ok(Value {
            name: element.name(),
            text: trimmed(self.exact_text(element)?.into()),
        })
    }

    pub fn exact_text(&mut self, element: &Element<'_>) -> Read<String> {
        let mut text = String::new();
        match self.xml.child_after_exact_text(&mut text)? {
            Some(child) => Err(self.unknown(&child, element)),
            None => Ok(text),
        }
    }

    /// Consumes an element that has its value in the attribute `value`, or else as text.
    pub fn valued<'e>(&mut self, element: &'e Element<'_>) -> Read<Value<'e>> {
        let [value] = self.attributes(element, ["value"])?;
        let own = self.text(element)?;
        Ok(Value {
            text: value.text.or(own.text),
            ..own
        })
    }

    pub fn parse<T>(
        &self,
        element: &Element<'_>,
        value: Value<'_>,
        parse: impl FnOnce(&str) -> Parsed<T>,
    ) -> Read<Option<T>> {
        let Some(text) = &value.text else {
            return Ok(None);
        };
        let parsed = match text.len() {
            ..=MAX_VALUE_BYTES => parse(text),
            _ => Err(format!("at most {MAX_VALUE_BYTES} bytes").into()),
        };
        parsed.map(Some).map_err(|allowed| {
            let text = shorten(text, QUOTED_CHARACTERS);
            let details = format_args!("{} is \"{text}\"; it must be {allowed}", value.name);
            self.refuse(ErrorCode::InvalidValue, element, details)
        })
    }

    pub fn required<T>(
        &self,
        element: &Element<'_>,
        value: Value<'_>,
        parse: impl FnOnce(&str) -> Parsed<T>,
    ) -> Read<T> {
        let what = if value.name == element.name() {
            "value"
        } else {
            value.name
        };
        self.require(self.parse(element, value, parse)?, element, what)
    }

    pub fn string(&self, element: &Element<'_>, value: Value<'_>) -> Read<Option<String>> {
        self.parse(element, value, text)
    }

    /// Notes what `element` declares, for XML inside it that is to be copied.
    pub fn note_namespaces(&mut self, element: &Element<'_>) {
        let declared = element.namespaces();
        let owned = declared.map(|(prefix, uri)| (prefix.map(str::to_owned), uri.into_owned()));
        self.namespaces.extend(owned);
    }
}

fn trimmed(text: Cow<'_, str>) -> Option<Cow<'_, str>> {
    match text.trim_ascii() {
        "" => None,
        inner if inner.len() == text.len() => Some(text),
        inner => Some(inner.to_owned().into()),
    }
}

pub(super) fn name<'e>(element: &'e Element<'_>) -> Cow<'e, str> {
    shorten(element.name(), QUOTED_CHARACTERS)
}

pub(super) fn text(text: &str) -> Parsed<String> {
    Ok(text.to_owned())
}

pub(super) fn one_of<T: Copy>(names: Names<T>) -> impl Fn(&str) -> Parsed<T> {
    move |text| {
        names::value_of(names, text).ok_or_else(|| {
            let names: Vec<_> = names.iter().map(|(name, _)| *name).collect();
            format!("one of {}", names.join(", ")).into()
        })
    }
}

pub(super) fn up_to<T>(largest: T) -> impl Fn(&str) -> Parsed<T>
where
    T: std::str::FromStr + PartialOrd + Display,
{
    move |text| {
        let number = text.parse().ok().filter(|number| *number <= largest);
        number.ok_or_else(|| format!("a whole number from 0 to {largest}").into())
    }
}

/// White space may stand anywhere in it.
pub(super) fn hex(text: &str) -> Parsed<Vec<u8>> {
    let digits = text.bytes().filter(|byte| !byte.is_ascii_whitespace());
    let decoded = HEXUPPER_PERMISSIVE.decode(&digits.collect::<Vec<u8>>());
    decoded.map_err(|_| "pairs of hexadecimal digits".into())
}

pub(super) fn hex_byte(text: &str) -> Parsed<u8> {
    match hex(text).as_deref() {
        Ok(&[byte]) => Ok(byte),
        _ => Err("two hexadecimal digits".into()),
    }
}

pub(super) fn option(tag: u32, value: impl AsRef<[u8]>) -> SmsOption {
    SmsOption {
        tag,
        value: value.as_ref().iter().copied().collect(),
    }
}
