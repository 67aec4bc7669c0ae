//! A cursor over an XML document: no tree, no DTD, no entities but the predefined ones.
//!
//! Whoever is handed an element must consume it: with `text`, with `skip`, or by calling
//! `child` until it returns `None`.

use std::{borrow::Cow, fmt};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use quick_xml::{
    Reader, XmlVersion,
    escape::resolve_xml_entity,
    events::{BytesStart, Event},
};

use super::values::shorten;
use crate::mime::{check_labels, decode_text};

/// Longer than the name of any MM7 or MMAP element.
const KEY_BYTES: usize = 32;
const DECLARATION_BYTES: usize = 128;

/// Finds the charset from the first bytes, the Content-Type and the XML declaration.
pub(crate) fn decode<'a>(bytes: &'a [u8], charset: Option<&str>) -> Cow<'a, str> {
    let (encoding, mark_bytes) = match (Encoding::for_bom(bytes), bytes) {
        (Some(marked), _) => marked,
        (None, [0, 1..=127, ..]) => (UTF_16BE, 0),
        (None, [1..=127, 0, ..]) => (UTF_16LE, 0),
        (None, _) => return decode_text(bytes, &[charset, declared_charset(bytes)]),
    };
    if encoding == UTF_8 {
        return decode_text(&bytes[mark_bytes..], &[]);
    }
    // A line ending that was added as single bytes may leave half a unit at the end.
    let units = &bytes[mark_bytes..bytes.len() & !1];
    encoding.decode_without_bom_handling(units).0
}

/// Says why [`decode`] would misread the document.
pub(crate) fn check_charset(bytes: &[u8], charset: Option<&str>) -> Result<(), String> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..]
        | [0, 0, 0xfe, 0xff, ..]
        | [b'<', 0, 0, 0, ..]
        | [0, 0, 0, b'<', ..] => Err("the charset UTF-32 is not read: send UTF-8".into()),
        [0, 1..=127, ..] | [1..=127, 0, ..] => Ok(()),
        _ if Encoding::for_bom(bytes).is_some() => Ok(()),
        _ => check_labels(bytes, &[charset, declared_charset(bytes)]),
    }
}

pub(crate) fn declared_charset(bytes: &[u8]) -> Option<&str> {
    let rest = bytes.trim_ascii_start().strip_prefix(b"<?xml")?;
    let end = rest
        .iter()
        .take(DECLARATION_BYTES)
        .position(|byte| *byte == b'>')?;
    let (_, value) = str::from_utf8(&rest[..end]).ok()?.split_once("encoding")?;
    value.split(['"', '\'']).nth(1)
}

#[derive(Debug, thiserror::Error)]
#[error("{cause} (line {line})")]
pub(crate) struct XmlError {
    cause: String,
    line: usize,
}

pub(crate) struct Element<'a> {
    tag: BytesStart<'a>,
    key: [u8; KEY_BYTES],
    key_length: usize,
    /// Where its start tag ends in the document.
    pub offset: usize,
}

impl<'a> Element<'a> {
    fn new(tag: BytesStart<'a>, offset: usize) -> Self {
        let name = local(tag.name().into_inner()).as_bytes();
        let mut key = [0; KEY_BYTES];
        let key_length = name.len().min(KEY_BYTES);
        key[..key_length].copy_from_slice(&name[..key_length]);
        key.make_ascii_lowercase();
        Self {
            tag,
            key,
            key_length,
            offset,
        }
    }

    /// The name without its prefix.
    pub fn name(&self) -> &str {
        local(self.tag.name().into_inner())
    }

    pub fn qualified_name(&self) -> &str {
        self.tag.name().into_inner()
    }

    /// The name in lower case, to match on.
    pub fn key(&self) -> &[u8] {
        &self.key[..self.key_length]
    }

    pub fn prefix(&self) -> Option<&str> {
        let (prefix, _) = self.tag.name().into_inner().split_once(':')?;
        Some(prefix)
    }

    /// Names and values, without those that only concern XML and SOAP.
    pub fn own_attributes(&self) -> impl Iterator<Item = (&str, Cow<'_, str>)> {
        let mut attributes = self.tag.attributes();
        attributes.with_checks(false);
        attributes.map_while(Result::ok).filter_map(|attribute| {
            let name = attribute.key.into_inner();
            let value = attribute.normalized_value(XmlVersion::Implicit1_0).ok()?;
            let is_own = !name.starts_with("xmlns") && local(name) != "mustUnderstand";
            is_own.then(|| (local(name), value))
        })
    }

    /// The namespaces that it declares, each with its prefix.
    pub fn namespaces(&self) -> impl Iterator<Item = (Option<&str>, Cow<'_, str>)> {
        let mut attributes = self.tag.attributes();
        attributes.with_checks(false);
        attributes.map_while(Result::ok).filter_map(|attribute| {
            let rest = attribute.key.into_inner().strip_prefix("xmlns")?;
            Some((rest.strip_prefix(':'), attribute.value))
        })
    }
}

fn local(name: &str) -> &str {
    let colon = name.bytes().rposition(|byte| byte == b':');
    colon.map_or(name, |colon| &name[colon + 1..])
}

pub(crate) struct Cursor<'a> {
    document: &'a str,
    reader: Reader<&'a [u8]>,
    depth: usize,
    max_depth: usize,
    /// Not 1 where the document was cut out of a longer one.
    pub first_line: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(document: &'a str, max_depth: usize) -> Self {
        let mut reader = Reader::from_str(document);
        reader.config_mut().expand_empty_elements = true;
        Self {
            document,
            reader,
            depth: 0,
            max_depth,
            first_line: 1,
        }
    }

    /// The next element inside the current one, or `None` at its end.
    pub fn child(&mut self) -> Result<Option<Element<'a>>, XmlError> {
        self.advance(None)
    }

    /// As `child`, and adds the text on the way to `text`, without leading white space.
    pub fn child_after_text(
        &mut self,
        text: &mut Cow<'a, str>,
    ) -> Result<Option<Element<'a>>, XmlError> {
        self.advance(Some(text))
    }

    /// As `child`, and adds the text on the way to `text`, with all its white space.
    pub fn child_after_exact_text(
        &mut self,
        text: &mut String,
    ) -> Result<Option<Element<'a>>, XmlError> {
        self.advance_with(true, |piece, is_literal| {
            if is_literal && piece.contains('\r') {
                text.push_str(&piece.replace("\r\n", "\n").replace('\r', "\n"));
            } else {
                text.push_str(&piece);
            }
        })
    }

    /// All text in the rest of the current element, tidied.
    pub fn text(&mut self) -> Result<Cow<'a, str>, XmlError> {
        let mut text = Cow::Borrowed("");
        let depth = self.depth.max(1);
        while self.depth >= depth {
            self.advance(Some(&mut text))?;
        }
        Ok(tidy(text))
    }

    pub fn skip(&mut self) -> Result<(), XmlError> {
        let depth = self.depth.max(1);
        while self.depth >= depth {
            self.advance(None)?;
        }
        Ok(())
    }

    /// How many elements are open.
    pub fn depth(&self) -> usize {
        self.depth
    }

    pub fn is_outside_root(&self) -> bool {
        self.depth == 0
    }

    /// The values of the named attributes, whatever their case and prefix. Empty ones are absent.
    pub fn attributes<'e, const COUNT: usize>(
        &self,
        element: &'e Element<'_>,
        names: [&str; COUNT],
    ) -> Result<[Option<Cow<'e, str>>; COUNT], XmlError> {
        let mut values = [const { None }; COUNT];
        let malformed = |error: &dyn fmt::Display| {
            self.malformed(format_args!("an attribute of {}: {error}", element.name()))
        };
        for attribute in element.tag.attributes().with_checks(false) {
            let attribute = attribute.map_err(|error| malformed(&error))?;
            let name = local(attribute.key.into_inner());
            let index = names
                .iter()
                .position(|known| known.eq_ignore_ascii_case(name));
            if index.is_none() && !attribute.value.contains('&') {
                continue;
            }
            let value = attribute.normalized_value(XmlVersion::Implicit1_0);
            let value = tidy(value.map_err(|error| malformed(&error))?);
            if let Some(index) = index {
                values[index] = Some(value).filter(|value| !value.is_empty());
            }
        }
        Ok(values)
    }

    /// Each name with its prefix, and its value.
    pub fn all_attributes<'e>(
        &self,
        element: &'e Element<'_>,
    ) -> impl Iterator<Item = Result<(&'e str, Cow<'e, str>), XmlError>> {
        let mut attributes = element.tag.attributes();
        attributes.with_checks(false);
        attributes.map(move |attribute| {
            let malformed = |error: &dyn fmt::Display| {
                self.malformed(format_args!("an attribute of {}: {error}", element.name()))
            };
            let attribute = attribute.map_err(|error| malformed(&error))?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0);
            let value = value.map_err(|error| malformed(&error))?;
            Ok((attribute.key.into_inner(), value))
        })
    }

    pub fn line_at(&self, offset: usize) -> usize {
        let before = &self.document.as_bytes()[..offset.min(self.document.len())];
        memchr::memchr_iter(b'\n', before).count() + self.first_line
    }

    pub fn error(&self, cause: impl Into<String>) -> XmlError {
        XmlError {
            cause: cause.into(),
            line: self.line_at(self.offset()),
        }
    }

    fn malformed(&self, cause: impl fmt::Display) -> XmlError {
        let cause = cause.to_string();
        self.error(format!("the XML does not parse: {}", shorten(&cause, 200)))
    }

    fn offset(&self) -> usize {
        self.reader.buffer_position() as usize
    }

    fn advance(
        &mut self,
        mut text: Option<&mut Cow<'a, str>>,
    ) -> Result<Option<Element<'a>>, XmlError> {
        self.advance_with(text.is_some(), |piece, _| match text.as_deref_mut() {
            Some(text) if !text.is_empty() => text.to_mut().push_str(&piece),
            Some(text) if !piece.trim_ascii_start().is_empty() => *text = piece,
            _ => {}
        })
    }

    /// Gives `add` each piece of text, and whether it stood as it is and not as a reference.
    fn advance_with(
        &mut self,
        wants_text: bool,
        mut add: impl FnMut(Cow<'a, str>, bool),
    ) -> Result<Option<Element<'a>>, XmlError> {
        loop {
            let event = self.reader.read_event();
            let is_literal = !matches!(event, Ok(Event::GeneralRef(_)));
            let piece = match event {
                Ok(Event::Start(tag) | Event::Empty(tag)) => return self.enter(tag).map(Some),
                Ok(Event::End(_)) => {
                    self.depth = self.depth.saturating_sub(1);
                    return Ok(None);
                }
                Ok(Event::Text(_)) if !wants_text && self.depth > 0 => continue,
                Ok(Event::Text(piece)) => piece.into_inner(),
                Ok(Event::CData(piece)) => piece.into_inner(),
                Ok(Event::GeneralRef(reference)) => match reference.resolve_char_ref() {
                    Ok(Some(character)) => character.to_string().into(),
                    Ok(None) => resolve_xml_entity(&reference)
                        .map(Cow::from)
                        .ok_or_else(|| {
                            self.malformed(format_args!(
                                "the entity &{}; is undefined",
                                &*reference
                            ))
                        })?,
                    Err(error) => return Err(self.malformed(error)),
                },
                Ok(Event::Comment(_) | Event::Decl(_) | Event::PI(_)) => continue,
                Ok(Event::DocType(_)) => return Err(self.error("a DTD (DOCTYPE) is not allowed")),
                Ok(Event::Eof) if self.depth == 0 => return Ok(None),
                Ok(Event::Eof) => return Err(self.malformed("it ends inside an element")),
                Err(error) => return Err(self.malformed(error)),
            };
            if self.depth == 0 && piece.bytes().any(|byte| byte > b' ') {
                return Err(self.malformed("there is text outside the root element"));
            }
            add(piece, is_literal);
        }
    }

    fn enter(&mut self, tag: BytesStart<'a>) -> Result<Element<'a>, XmlError> {
        self.depth += 1;
        if self.depth > self.max_depth {
            let limit = self.max_depth;
            return Err(self.error(format!(
                "the XML is nested deeper than the limit of {limit}"
            )));
        }
        let element = Element::new(tag, self.offset());
        // An undefined entity is an error even in an attribute that nobody reads.
        if memchr::memchr(b'&', element.tag.attributes_raw().as_bytes()).is_some() {
            self.attributes(&element, [])?;
        }
        Ok(element)
    }
}

/// Trims, ends lines with LF, and replaces the control characters that XML forbids.
pub(crate) fn tidy(text: Cow<'_, str>) -> Cow<'_, str> {
    let trimmed = text.trim_ascii();
    if trimmed.bytes().any(|byte| byte < b' ') {
        let forbidden = |character| character < ' ' && !matches!(character, '\t' | '\n' | '\r');
        return trimmed
            .replace("\r\n", "\n")
            .replace(forbidden, "\u{fffd}")
            .into();
    }
    match text {
        Cow::Borrowed(text) => text.trim_ascii().into(),
        Cow::Owned(text) => text.trim_ascii().to_owned().into(),
    }
}
