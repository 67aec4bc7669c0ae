//! Any SOAP message, element by element, whether or not the server would take it.

use std::borrow::Cow;

use bytes::Bytes;

use crate::{
    mime,
    outline::{HIDDEN, LIMITS, Layer, Outline, OutlinedPart},
    xml::{self, Cursor, Element, XmlError, attachments, values::shorten},
};

const MAX_XML_DEPTH: usize = 32;
const LONGEST_NAME_CHARACTERS: usize = 64;

/// `None` unless the input begins like XML or a multipart, and has an Envelope.
pub(crate) fn outline(input: &Bytes, content_type: Option<&str>) -> Option<Outline> {
    let text = input.strip_prefix("\u{feff}".as_bytes()).unwrap_or(input);
    if content_type.is_none() && !matches!(text.trim_ascii_start(), [b'<', ..] | [b'-', b'-', ..]) {
        return None;
    }
    let mut parser = mime::Parser::new(content_type.map(str::as_bytes), LIMITS);
    let (body, fault) = match parser.push(input.clone()).and_then(|()| parser.finish()) {
        Ok(body) => (body, None),
        Err(error) => {
            let fault = error.to_string();
            (*error.partial, Some(fault))
        }
    };
    let index = attachments::find_envelope(&body)?;
    let mut leaves = body.leaves;
    let envelope = leaves.remove(index);
    let bytes = envelope.body.to_bytes();
    let document = xml::decode(&bytes, envelope.part.parameter("charset"));
    if !document.to_ascii_lowercase().contains("envelope") {
        return None;
    }
    let mut walk = Walk {
        cursor: Cursor::new(&document, MAX_XML_DEPTH),
        layer: Layer::new("MM7", ""),
        has_namespace: false,
    };
    let xml_fault = walk.envelope().err().map(|error| error.to_string());
    let part = |leaf: mime::Leaf| OutlinedPart::new((leaf.part, leaf.body.to_bytes()));
    Some(Outline {
        layers: vec![walk.layer],
        parts: leaves.into_iter().map(part).collect(),
        fault: fault.or(xml_fault),
    })
}

struct Walk<'a> {
    cursor: Cursor<'a>,
    layer: Layer,
    has_namespace: bool,
}

impl<'a> Walk<'a> {
    /// Paths leave out the Envelope, its Header and Body, and the operation.
    fn envelope(&mut self) -> Result<(), XmlError> {
        self.cursor.child()?;
        while let Some(section) = self.cursor.child()? {
            while let Some(element) = self.cursor.child()? {
                let is_operation = section.key() == b"body" && self.layer.kind.is_empty();
                if is_operation {
                    self.layer.kind = element.name().into();
                    self.element(&element, "")?;
                } else {
                    self.element(&element, &name_of(&element))?;
                }
            }
        }
        Ok(())
    }

    fn element(&mut self, element: &Element<'a>, path: &str) -> Result<(), XmlError> {
        let within = |name: &str| match path {
            "" => name.to_owned(),
            _ => format!("{path}.{name}"),
        };
        let own = element
            .namespaces()
            .find(|(prefix, _)| *prefix == element.prefix());
        if let Some((_, namespace)) = own.filter(|_| !self.has_namespace) {
            self.has_namespace = true;
            if namespace.to_ascii_lowercase().contains("map") {
                self.layer.protocol = "MMAP";
            }
            self.layer.add("Namespace", namespace);
        }
        let (mut text, mut is_leaf) = (Cow::Borrowed(""), true);
        while let Some(child) = self.cursor.child_after_text(&mut text)? {
            is_leaf = false;
            self.element(&child, &within(&name_of(&child)))?;
        }
        let attributes: Vec<_> = element.own_attributes().collect();
        let text = xml::tidy(text);
        if !text.is_empty() || is_leaf && attributes.is_empty() && !path.is_empty() {
            self.add(path.to_owned(), &text);
        }
        for (name, value) in attributes {
            self.add(format!("{path}@{name}"), &value);
        }
        Ok(())
    }

    fn add(&mut self, path: String, value: &str) {
        let is_secret = path.to_ascii_lowercase().ends_with("password");
        self.layer.add(path, if is_secret { HIDDEN } else { value });
    }
}

fn name_of(element: &Element<'_>) -> String {
    shorten(element.name(), LONGEST_NAME_CHARACTERS).into_owned()
}
