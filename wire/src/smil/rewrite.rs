//! Rewrites a SMIL where it names a part that is replaced or removed, and nowhere else.

use std::{collections::HashMap, ops::Range};

use bytes::Bytes;
use mmsc_proto::Part;
use percent_encoding::percent_decode_str;
use quick_xml::{
    Reader, XmlVersion,
    escape::escape,
    events::{BytesStart, Event},
};

use super::file_names;

/// A part before, and after unless it is removed.
type Fate<'a> = (&'a Part, Option<&'a Part>);

#[derive(Default)]
pub(super) struct Names<'a> {
    by_file_name: HashMap<&'a str, Fate<'a>>,
    by_content_id: HashMap<&'a str, Fate<'a>>,
}

enum Edit {
    None,
    Remove,
    Set {
        source: Option<String>,
        media_type: String,
    },
}

impl<'a> Names<'a> {
    pub fn new(before: &'a [(Part, Bytes)], after: &'a [Option<(Part, Bytes)>]) -> Self {
        let mut names = Self::default();
        // Backwards, so that of two parts with one name the first has it.
        for ((old, _), new) in before.iter().zip(after).rev() {
            let fate = (old, new.as_ref().map(|(part, _)| part));
            let content_id = old.content_id.as_deref();
            names.by_content_id.extend(content_id.map(|id| (id, fate)));
            let file_names = file_names(old).map(|name| (name, fate));
            names.by_file_name.extend(file_names);
        }
        names
    }

    /// As lenient as handsets are about the two kinds of name, and about percent-encoding.
    fn edit(&self, source: &str) -> Edit {
        let (is_content_id, name) = split_source(source);
        let decoded = percent_decode_str(name).decode_utf8_lossy();
        let find = |names: &HashMap<&'a str, Fate<'a>>| {
            let found = |name| names.get_key_value(name).map(|(name, fate)| (*name, *fate));
            found(name).or_else(|| found(&*decoded))
        };
        let by_id = find(&self.by_content_id).map(|(_, fate)| (None, fate));
        let by_name = find(&self.by_file_name).map(|(name, fate)| (Some(name), fate));
        let found = if is_content_id {
            by_id.or(by_name)
        } else {
            by_name.or(by_id)
        };
        match found {
            Some((_, (_, None))) => Edit::Remove,
            Some((name, (old, Some(new)))) if old.media_type != new.media_type => {
                let mut pairs = file_names(old).zip(file_names(new));
                let renamed = pairs.find(|(old, new)| Some(*old) == name && old != new);
                Edit::Set {
                    source: renamed.map(|(_, new)| new.to_owned()),
                    media_type: new.media_type.clone(),
                }
            }
            _ => Edit::None,
        }
    }
}

/// Whether a reference is to a Content-ID, and the name in it.
pub(super) fn split_source(source: &str) -> (bool, &str) {
    let (is_content_id, name) = match source.trim().split_at_checked(4) {
        Some((scheme, id)) if scheme.eq_ignore_ascii_case("cid:") => (true, id),
        _ => (false, source.trim()),
    };
    (
        is_content_id,
        name.trim_start_matches('<').trim_end_matches('>'),
    )
}

/// An element that is not yet closed.
struct Open {
    start: usize,
    /// How many splices there were before it.
    splices: usize,
    is_removed: bool,
    has_lost_child: bool,
    has_child: bool,
}

/// None unless the document is well-formed XML in UTF-8.
pub(super) fn rewrite(body: &[u8], names: &Names) -> Option<String> {
    let text = str::from_utf8(body)
        .ok()
        .filter(|text| !text.contains('\0'))?;
    let document = text.trim_start_matches('\u{feff}');
    let mut reader = Reader::from_str(document);
    let mut splices: Vec<(Range<usize>, String)> = Vec::new();
    let mut open: Vec<Open> = Vec::new();
    loop {
        let start = usize::try_from(reader.buffer_position()).ok()?;
        let event = reader.read_event().ok()?;
        let end = usize::try_from(reader.buffer_position()).ok()?;
        if let Event::Start(tag) | Event::Empty(tag) = &event {
            let edit = source(tag)?.map_or(Edit::None, |source| names.edit(&source));
            open.push(Open {
                start,
                splices: splices.len(),
                is_removed: matches!(edit, Edit::Remove),
                has_lost_child: false,
                has_child: false,
            });
            if let Edit::Set { source, media_type } = edit {
                let is_empty = matches!(event, Event::Empty(_));
                let tag = write_tag(tag, source.as_deref(), &media_type, is_empty);
                splices.push((start..end, tag));
            }
        }
        let name = match &event {
            Event::Empty(tag) => tag.name(),
            Event::End(tag) => tag.name(),
            Event::Eof if open.is_empty() => break,
            Event::Eof => return None,
            _ => continue,
        };
        let element = open.pop()?;
        // It would be a blank slide.
        let is_emptied = element.has_lost_child
            && !element.has_child
            && ["par", "seq", "a", "switch"].contains(&name.into_inner());
        let is_removed = element.is_removed || is_emptied;
        if is_removed {
            splices.truncate(element.splices);
            splices.push((element.start..end, String::new()));
        }
        if let Some(parent) = open.last_mut() {
            parent.has_lost_child |= is_removed;
            parent.has_child |= !is_removed;
        }
    }

    let mut out = text.strip_suffix(document)?.to_owned();
    let mut copied = 0;
    for (range, replacement) in splices {
        out.extend([document.get(copied..range.start)?, &replacement]);
        copied = range.end;
    }
    Some(out + document.get(copied..)?)
}

/// The value of any `src`. None if an attribute is malformed.
pub(super) fn source(tag: &BytesStart) -> Option<Option<String>> {
    let mut source = None;
    for attribute in tag.attributes().with_checks(false) {
        let attribute = attribute.ok()?;
        if attribute.key.into_inner().eq_ignore_ascii_case("src") {
            let value = attribute.normalized_value(XmlVersion::Implicit1_0).ok()?;
            source = Some(value.into_owned());
        }
    }
    Some(source)
}

fn write_tag(tag: &BytesStart, source: Option<&str>, media_type: &str, is_empty: bool) -> String {
    let mut out = format!("<{}", tag.name().into_inner());
    for attribute in tag.attributes().with_checks(false).flatten() {
        let key = attribute.key.into_inner();
        let value = match (key.to_ascii_lowercase().as_str(), source) {
            ("src", Some(source)) => escape(source),
            ("type", _) => escape(media_type),
            _ => attribute.value.replace('"', "&quot;").into(),
        };
        out.extend([" ", key, "=\"", &value, "\""]);
    }
    out + if is_empty { "/>" } else { ">" }
}
