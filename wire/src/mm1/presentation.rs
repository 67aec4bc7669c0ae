//! Readies a message's content for a handset: a SMIL to start from, and labelled text.

use bytes::Bytes;
use mmsc_proto::{Content, Parameter, Part};

use super::writer::{non_empty, printable};
use crate::smil;

pub struct Presentation {
    pub parts: Vec<(Part, Bytes)>,
    /// The media type and Content-ID of the part that presents the others.
    pub start: Option<(String, String)>,
}

impl Presentation {
    /// An application gets what was sent to it, with nothing generated.
    pub fn new(content: &Content, bodies: &[Bytes], is_for_application: bool) -> Self {
        let mut parts = content.parts.clone();
        parts.truncate(bodies.len());
        let mut bodies = bodies.to_vec();
        for (part, body) in parts.iter_mut().zip(&bodies) {
            clean_names(part);
            if !is_for_application {
                label_text(part, body);
            }
        }

        let is_smil = |part: &Part| part.media_type == smil::MEDIA_TYPE;
        let named = content.start.map(|index| index as usize).filter(|index| {
            let part = parts.get(*index);
            part.is_some_and(|part| is_for_application || is_smil(part))
        });
        let mut start = named.or_else(|| parts.iter().position(is_smil));
        if start.is_none() && !is_for_application && !parts.is_empty() {
            let (part, document) = smil::generate(&mut parts);
            parts.insert(0, part);
            bodies.insert(0, document.into());
            start = Some(0);
        }

        let start = start.and_then(|index| {
            let id = smil::identify(&mut parts, index)?;
            Some((parts.get(index)?.media_type.clone(), id))
        });
        let parts = parts.into_iter().zip(bodies).collect();
        Self { parts, start }
    }
}

/// Makes the names what they will be on the wire, so that references to them match.
fn clean_names(part: &mut Part) {
    for name in [&mut part.content_id, &mut part.location] {
        *name = non_empty(name).map(|name| printable(name).into_owned());
    }
}

/// Handsets take text with no charset for ASCII or Latin.
fn label_text(part: &mut Part, body: &[u8]) {
    if part.media_type == "text/plain"
        && part.parameter("charset").is_none()
        && !body.is_ascii()
        && str::from_utf8(body).is_ok()
    {
        part.parameters.push(utf_8());
    }
}

pub fn utf_8() -> Parameter {
    Parameter {
        name: "charset".to_owned(),
        value: "utf-8".to_owned(),
    }
}
