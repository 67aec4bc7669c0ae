//! Lays out a captured message for a person, whichever protocol and wrapping it has.
//!
//! All text is the sender's, control characters included. Passwords are left out.

mod armour;
mod mail;
mod push;
#[cfg(test)]
mod tests;

use bytes::Bytes;
use mmsc_proto::Part;

use crate::{mime, mm1, mm7};

pub(crate) const HIDDEN: &str = "(hidden)";
pub(crate) const LIMITS: mime::Limits = mime::Limits {
    max_parts: 1024,
    max_depth: 16,
    max_header_bytes: 1 << 20,
};
/// Of wrappings round a message, and of messages inside one another.
const MOST_LEVELS: usize = 4;

#[derive(Clone, Debug, Default)]
pub struct Outline {
    /// The outermost first, so the message itself is last.
    pub layers: Vec<Layer>,
    pub parts: Vec<OutlinedPart>,
    /// Why the rest could not be read.
    pub fault: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Layer {
    pub protocol: &'static str,
    pub kind: String,
    /// Names and values, in the order in which they were sent.
    pub fields: Vec<(String, String)>,
}

#[derive(Clone, Debug)]
pub struct OutlinedPart {
    pub part: Part,
    pub body: Bytes,
    pub text: Option<String>,
    /// Of a part that is itself a PDU, as in the view of an MMBox.
    pub inner: Option<Outline>,
}

/// `None` when the input is no message of any protocol here.
pub fn outline(input: Bytes) -> Option<Outline> {
    let input = armour::with_line_feeds(armour::as_bytes_of_text(input));
    recognise(&input, None, 0).or_else(|| {
        push::of_lines(&input).or_else(|| {
            let bytes = armour::remove(&input)?;
            recognise(&armour::as_bytes_of_text(bytes.into()), None, 0)
        })
    })
}

fn recognise(input: &Bytes, content_type: Option<&str>, level: usize) -> Option<Outline> {
    if level > MOST_LEVELS {
        return None;
    }
    let mut outline = push::of_message(input)
        .or_else(|| mm1::outline(input))
        .or_else(|| mail::of_http(input, level))
        .or_else(|| mm7::outline(input, content_type))
        .or_else(|| mail::of_mail(input, level))?;
    for part in &mut outline.parts {
        if part.inner.is_none() && part.part.media_type == mm1::MEDIA_TYPE {
            part.inner = recognise(&part.body, None, level + 1);
        }
    }
    Some(outline)
}

impl Outline {
    pub(crate) fn of(layer: Layer) -> Self {
        Self {
            layers: vec![layer],
            ..Self::default()
        }
    }

    fn inside(mut self, layer: Layer) -> Self {
        self.layers.insert(0, layer);
        self
    }

    pub(crate) fn with_fault(mut self, fault: impl ToString) -> Self {
        self.fault = Some(fault.to_string());
        self
    }
}

impl Layer {
    pub(crate) fn new(protocol: &'static str, kind: impl Into<String>) -> Self {
        Self {
            protocol,
            kind: kind.into(),
            fields: Vec::new(),
        }
    }

    pub(crate) fn add(&mut self, name: impl Into<String>, value: impl ToString) {
        self.fields.push((name.into(), value.to_string()));
    }
}

impl OutlinedPart {
    pub(crate) fn new((part, body): (Part, Bytes)) -> Self {
        let media_type = part.media_type.as_str();
        let is_text = ["text/", "message/"]
            .iter()
            .any(|start| media_type.starts_with(start))
            || ["/smil", "xml"].iter().any(|end| media_type.ends_with(end));
        Self {
            text: is_text.then(|| mm1::labelled_text(part.parameter("charset"), &body)),
            inner: None,
            part,
            body,
        }
    }
}
