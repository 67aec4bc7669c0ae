//! Writes multiparts round bodies that stay shared.

use std::fmt::Write;

use bytes::Bytes;
use memchr::memmem::Finder;
use mmsc_proto::{Content, Part};
use percent_encoding::{AsciiSet, CONTROLS, NON_ALPHANUMERIC, utf8_percent_encode};

use super::parameters::is_token;
use crate::smil;

/// What RFC 2231 lets an extended value hold as it is.
pub(crate) const EXTENDED_VALUE: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

/// A body and its type.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entity {
    /// Printable ASCII.
    pub content_type: String,
    /// To be sent one after the other.
    pub body: Vec<Bytes>,
}

/// One part of a multipart.
pub(crate) struct Section {
    /// Whole lines.
    headers: String,
    body: Vec<Bytes>,
}

impl Section {
    pub fn of_entity(entity: Entity, content_id: &str) -> Self {
        Self {
            headers: format!(
                "Content-Type: {}\r\nContent-ID: <{content_id}>\r\n",
                entity.content_type
            ),
            body: entity.body,
        }
    }

    /// Whatever the part's names hold, each stays one value of one header.
    pub fn of_part(part: &Part, body: Bytes) -> Self {
        let mut headers = format!("Content-Type: {}", media_type(part));
        for parameter in &part.parameters {
            push_parameter(&mut headers, &parameter.name, &parameter.value);
        }
        headers.push_str("\r\nContent-Transfer-Encoding: binary\r\n");
        if let Some(id) = &part.content_id {
            let _ = write!(headers, "Content-ID: <{}>\r\n", ascii(id));
        }
        if let Some(location) = &part.location {
            let _ = write!(headers, "Content-Location: {}\r\n", words(location));
        }
        if let Some(name) = &part.file_name {
            headers.push_str("Content-Disposition: attachment");
            push_parameter(&mut headers, "filename", name);
            headers.push_str("\r\n");
        }
        Self {
            headers,
            body: vec![body],
        }
    }
}

/// The part's type, unless a reader would fail on it or look for a boundary.
pub(crate) fn media_type(part: &Part) -> &str {
    match part.media_type.split_once('/') {
        Some((kind, subtype)) if kind != "multipart" && is_token(kind) && is_token(subtype) => {
            &part.media_type
        }
        _ => "application/octet-stream",
    }
}

/// A Content-ID as it is written.
pub(crate) fn ascii(id: &str) -> String {
    utf8_percent_encode(id, CONTROLS).to_string()
}

/// The text, or else an encoded word of RFC 2047.
fn words(text: &str) -> String {
    use base64::{Engine, engine::general_purpose::STANDARD};
    match is_printable(text) {
        true => text.to_owned(),
        false => format!("=?utf-8?B?{}?=", STANDARD.encode(text)),
    }
}

fn is_printable(text: &str) -> bool {
    text.bytes().all(|byte| matches!(byte, b' '..=b'~'))
}

fn push_parameter(header: &mut String, name: &str, value: &str) {
    if !is_token(name) || name.contains('*') {
        return;
    }
    let _ = if is_printable(value) {
        let escaped = value.replace('\\', "\\\\").replace('"', "\\\"");
        write!(header, "; {name}=\"{escaped}\"")
    } else {
        let encoded = utf8_percent_encode(value, EXTENDED_VALUE);
        write!(header, "; {name}*=utf-8''{encoded}")
    };
}

/// All of a message as one attachment: related when a part presents the others, and mixed otherwise.
pub(crate) fn attachment(content: &Content, bodies: &[Bytes]) -> Entity {
    const STEM: &str = "mm7-content-";
    let parts = &content.parts;
    let mut sections: Vec<_> = (parts.iter().zip(bodies))
        .map(|(part, body)| Section::of_part(part, body.clone()))
        .collect();
    let named = content.start.map(|index| index as usize);
    let root = named.or_else(|| {
        parts
            .iter()
            .position(|part| part.media_type == smil::MEDIA_TYPE)
    });
    let Some(index) = root.filter(|index| *index < sections.len()) else {
        return multipart("mixed", &[], STEM, sections);
    };
    let start = parts[index].content_id.as_deref();
    let start = start.map(|id| format!("<{}>", ascii(id)));
    let mut parameters = vec![("type", media_type(&parts[index]))];
    match &start {
        Some(start) => parameters.push(("start", start)),
        // With no `start` the first part is the root.
        None => sections[..=index].rotate_right(1),
    }
    multipart("related", &parameters, STEM, sections)
}

/// `stem` begins the boundary. It must not begin that of a multipart inside this one.
pub(crate) fn multipart(
    subtype: &str,
    parameters: &[(&str, &str)],
    stem: &str,
    sections: Vec<Section>,
) -> Entity {
    let boundary = boundary(stem, &sections);
    let mut content_type = format!("multipart/{subtype}");
    for (name, value) in [("boundary", boundary.as_str())].iter().chain(parameters) {
        push_parameter(&mut content_type, name, value);
    }
    let mut body = Vec::with_capacity(2 * sections.len() + 1);
    let mut line_end = "";
    for section in sections {
        body.push(format!("{line_end}--{boundary}\r\n{}\r\n", section.headers).into());
        body.extend(section.body.into_iter().filter(|slice| !slice.is_empty()));
        line_end = "\r\n";
    }
    body.push(format!("{line_end}--{boundary}--\r\n").into());
    Entity { content_type, body }
}

/// The stem and a number that follows it nowhere in the sections.
///
/// One pass collects the numbers that do, so content cannot make the search long.
fn boundary(stem: &str, sections: &[Section]) -> String {
    const DIGITS: usize = 8;
    let finder = Finder::new(stem);
    let texts = sections.iter().flat_map(|section| {
        let bodies = section.body.iter().map(|slice| &slice[..]);
        bodies.chain([section.headers.as_bytes()])
    });
    let mut taken: Vec<usize> = texts
        .flat_map(|text| {
            finder.find_iter(text).filter_map(|at| {
                let digits = text.get(at + stem.len()..)?.get(..DIGITS)?;
                str::from_utf8(digits).ok()?.parse().ok()
            })
        })
        .collect();
    taken.sort_unstable();
    taken.dedup();
    let free = (0..).zip(&taken).take_while(|(at, taken)| at == *taken);
    format!("{stem}{:0DIGITS$}", free.count())
}
