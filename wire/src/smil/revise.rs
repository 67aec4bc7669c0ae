//! Replaces and removes parts, and keeps the references to them right.
//!
//! A SMIL is changed only where it names such a part. Content-IDs never change.

use std::{
    collections::{HashMap, HashSet},
    ops::Range,
};

use bytes::Bytes;
use mmsc_proto::Part;
use percent_encoding::percent_decode_str;
use quick_xml::{
    Reader, XmlVersion,
    escape::escape,
    events::{BytesStart, Event},
};

use super::{MEDIA_TYPE, file_names};

/// What becomes of one part.
#[derive(Clone, Debug)]
pub enum Change {
    Kept,
    Removed,
    Replaced {
        media_type: String,
        /// For its file names, if the type is another.
        extension: String,
        body: Bytes,
    },
}

/// The parts that remain. A SMIL that names a removed part and cannot be read is removed too.
pub fn revise(parts: &[(Part, Bytes)], changes: &[Change]) -> Vec<(Part, Bytes)> {
    let documents = || parts.iter().filter(|(part, _)| is_smil(part));
    // Names stay where something that may refer to them cannot be rewritten.
    let may_rename = parts
        .iter()
        .all(|(part, _)| !part.media_type.contains("html"))
        && documents().all(|(_, body)| rewrite(body, &Names::default()).is_some());

    let names = parts.iter().flat_map(|(part, _)| file_names(part));
    let mut taken: HashSet<_> = names.map(str::to_ascii_lowercase).collect();
    let mut revised: Vec<Option<(Part, Bytes)>> = Vec::with_capacity(parts.len());
    for ((part, body), change) in parts.iter().zip(changes) {
        revised.push(match change {
            Change::Kept => Some((part.clone(), body.clone())),
            Change::Removed => None,
            Change::Replaced {
                media_type,
                extension,
                body,
            } => {
                let mut part = part.clone();
                if part.media_type != *media_type {
                    part.media_type.clone_from(media_type);
                    part.parameters.retain(|parameter| parameter.name == "name");
                    if may_rename {
                        rename(&mut part, extension, &taken);
                        taken.extend(file_names(&part).map(str::to_ascii_lowercase));
                    }
                }
                Some(with_body(part, body.clone()))
            }
        });
    }

    let names = Names::new(parts, &revised);
    let has_removals = revised.iter().any(Option::is_none);
    let finish = |(part, body): &(Part, Bytes)| match is_smil(part).then(|| rewrite(body, &names)) {
        Some(Some(document)) => Some(with_body(part.clone(), document.into())),
        Some(None) if has_removals => None,
        _ => Some((part.clone(), body.clone())),
    };
    revised.iter().flatten().filter_map(finish).collect()
}

fn is_smil(part: &Part) -> bool {
    part.media_type == MEDIA_TYPE
}

fn with_body(mut part: Part, body: Bytes) -> (Part, Bytes) {
    part.size_bytes = body.len() as u64;
    // No content store has these bytes.
    part.hash.clear();
    (part, body)
}

/// Some handsets tell a file's type by its extension. `taken` is in lower case.
fn rename(part: &mut Part, extension: &str, taken: &HashSet<String>) {
    let parameters = part.parameters.iter_mut();
    let names = [part.location.as_mut(), part.file_name.as_mut()];
    let names = names.into_iter().flatten();
    for name in names.chain(parameters.map(|parameter| &mut parameter.value)) {
        let Some((stem, old)) = name.rsplit_once('.') else {
            continue;
        };
        if old.eq_ignore_ascii_case(extension) {
            continue;
        }
        let mut new = format!("{stem}.{extension}");
        let mut attempt = 0;
        while taken.contains(&new.to_ascii_lowercase()) {
            attempt += 1;
            new = format!("{stem}-{attempt}.{extension}");
        }
        *name = new;
    }
}

/// A part before, and after unless it is removed.
type Fate<'a> = (&'a Part, Option<&'a Part>);

#[derive(Default)]
struct Names<'a> {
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
    fn new(before: &'a [(Part, Bytes)], after: &'a [Option<(Part, Bytes)>]) -> Self {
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
fn rewrite(body: &[u8], names: &Names) -> Option<String> {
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

#[cfg(test)]
mod tests {
    use super::*;

    fn part(media_type: &str, location: &str, body: &[u8]) -> (Part, Bytes) {
        let part = Part {
            media_type: media_type.to_owned(),
            location: Some(location.to_owned()),
            content_id: Some(format!("id-{location}")),
            ..Part::default()
        };
        (part, Bytes::copy_from_slice(body))
    }

    fn to_jpeg() -> Change {
        Change::Replaced {
            media_type: "image/jpeg".to_owned(),
            extension: "jpg".to_owned(),
            body: Bytes::from_static(b"new"),
        }
    }

    /// With a PNG, which is changed, and a JPEG.
    fn revised(smil: &[u8], change: Change) -> Vec<(Part, Bytes)> {
        let parts = [
            part(MEDIA_TYPE, "show.smil", smil),
            part("image/png", "a &b.png", b"old"),
            part("image/jpeg", "a &b.jpg", b"other"),
        ];
        revise(&parts, &[Change::Kept, change, Change::Kept])
    }

    #[test]
    fn references_follow_a_part_to_a_name_that_no_other_has() {
        for (before, after) in [
            (
                r#"<img alt='"x"' src='a &amp;b.png' type="image/png" />"#,
                r#"<img alt="&quot;x&quot;" src="a &amp;b-1.jpg" type="image/jpeg"/>"#,
            ),
            (
                r#"<ref src="a%20%26b.png"> </ref>"#,
                r#"<ref src="a &amp;b-1.jpg"> </ref>"#,
            ),
            (
                r#"<img src="cid:a &amp;b.png"/>"#,
                r#"<img src="a &amp;b-1.jpg"/>"#,
            ),
            (
                r#"<img src="cid:id-a &amp;b.png"/>"#,
                r#"<img src="cid:id-a &amp;b.png"/>"#,
            ),
            ("<img  src='a &amp;b.jpg' />", "<img  src='a &amp;b.jpg' />"),
        ] {
            let document = |inside| format!("\u{feff}<smil>\r\n<!-- é -->{inside}\n</smil>");
            let parts = revised(document(before).as_bytes(), to_jpeg());
            assert_eq!(parts[0].1, document(after));
            let (picture, body) = &parts[1];
            assert_eq!(picture.location(), "a &b-1.jpg");
            assert_eq!(picture.content_id(), "id-a &b.png");
            assert_eq!((&*picture.media_type, &**body), ("image/jpeg", &b"new"[..]));
        }
    }

    #[test]
    fn parts_of_one_name_get_names_that_differ_in_more_than_case() {
        let parts = ["a.png", "A.png", "a.png"].map(|name| part("image/png", name, b"old"));
        let parts = revise(&parts, &[to_jpeg(), to_jpeg(), to_jpeg()]);
        let names: Vec<_> = parts.iter().map(|(part, _)| part.location()).collect();
        assert_eq!(names, ["a.jpg", "A-1.jpg", "a-2.jpg"]);
    }

    #[test]
    fn a_removed_part_leaves_no_reference_and_no_blank_slide() {
        let smil = concat!(
            r#"<smil><body><par dur="1s"> <img src="a &amp;b.png"><param/></img> </par>"#,
            r#"<par><img src="cid:id-a &amp;b.png"/><img src="a &amp;b.jpg"/></par>"#,
            "<par/></body></smil>",
        );
        let parts = revised(smil.as_bytes(), Change::Removed);
        assert_eq!(parts.len(), 2);
        assert_eq!(
            parts[0].1,
            r#"<smil><body><par><img src="a &amp;b.jpg"/></par><par/></body></smil>"#
        );
    }

    #[test]
    fn a_smil_that_cannot_be_read_keeps_its_names_or_goes() {
        for smil in [
            &b"<smil><img src='a'></smil>"[..],
            b"<\0s\0/\0>\0",
            b"<s>\xe9</s>",
            b"<s>",
        ] {
            let parts = revised(smil, to_jpeg());
            assert_eq!(parts[0].1, smil);
            assert_eq!(parts[1].0.location(), "a &b.png");
            assert_eq!(revised(smil, Change::Removed).len(), 1);
        }
    }
}
