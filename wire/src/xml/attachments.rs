//! Tells the envelope from the content, and follows `href` and `start` references.

use std::ops::Range;

use mmsc_proto::Content;
use percent_encoding::percent_decode_str;

use crate::{
    Chunks,
    mime::{Body, Leaf, bare_id},
};

/// How far into a part its root element is looked for.
const SNIFFED_BYTES: usize = 1024;

/// The index of the envelope: `start` is believed only as far as the parts bear it out.
pub(crate) fn find_envelope(body: &Body) -> Option<usize> {
    let start = body
        .multiparts
        .first()
        .and_then(|root| root.start.as_deref());
    let mut best = None;
    for (index, leaf) in body.leaves.iter().enumerate() {
        let named = start.is_some_and(|start| Reference::new(start).names_leaf(leaf));
        let is_xml = matches!(
            leaf.part.media_type.as_str(),
            "text/xml" | "application/xml" | "application/soap+xml" | "application/xop+xml"
        );
        let evidence = (opens_envelope(&leaf.body), named, is_xml);
        if evidence == (true, start.is_some(), true) {
            return Some(index);
        }
        if best.is_none_or(|(best, _)| evidence > best) {
            best = Some((evidence, index));
        }
    }
    best.map(|(_, index)| index)
}

/// Zero bytes are skipped so that UTF-16 matches too.
fn opens_envelope(body: &Chunks) -> bool {
    let mut recent = 0u64;
    let bytes = body
        .iter()
        .flat_map(|chunk| chunk.iter())
        .take(SNIFFED_BYTES);
    bytes.filter(|byte| **byte != 0).any(|byte| {
        recent = recent << 8 | u64::from(byte.to_ascii_lowercase());
        matches!(&recent.to_be_bytes(), b":envelop" | b"<envelop")
    })
}

/// The attachments that `references` name, or every part but the envelope if one names nothing.
pub(crate) fn take_content(
    body: Body,
    envelope: usize,
    references: &[String],
) -> (Content, Vec<Chunks>) {
    let (chosen, start) = choose(&body, envelope, references);
    let leaves = body.leaves.into_iter().enumerate();
    gather(leaves.filter(|(index, _)| chosen[*index]), start)
}

/// The same from a body that the requests of a batch share. Only what is named is copied.
pub(crate) fn copy_content(
    body: &Body,
    envelope: usize,
    references: &[String],
) -> (Content, Vec<Chunks>) {
    let (chosen, start) = choose(body, envelope, references);
    let indexes = (0..body.leaves.len()).filter(|index| chosen[*index]);
    gather(
        indexes.map(|index| (index, body.leaves[index].clone())),
        start,
    )
}

/// Whether each leaf is content, and which presents the others.
fn choose(body: &Body, envelope: usize, references: &[String]) -> (Vec<bool>, Option<usize>) {
    let mut chosen = vec![references.is_empty(); body.leaves.len()];
    let mut start = None;
    for reference in references {
        let mut leaves = attachment(body, envelope, &Reference::new(reference));
        // A presentation on its own shows nothing: its media are the parts beside it.
        if let Some(named) = &leaves
            && let [leaf] = &body.leaves[named.clone()]
            && leaf.part.media_type == "application/smil"
        {
            start = Some(named.start);
            leaves = None;
        }
        chosen[leaves.unwrap_or(0..body.leaves.len())].fill(true);
    }
    chosen[envelope] = false;
    let named_start = body.multiparts.iter().skip(1).find_map(|multipart| {
        let mut leaves = multipart
            .leaves
            .clone()
            .filter(|index| chosen[*index])
            .peekable();
        let start = Reference::new(leaves.peek().and(multipart.start.as_deref())?);
        leaves.find(|index| start.names_leaf(&body.leaves[*index]))
    });
    (chosen, named_start.or(start))
}

fn gather(
    leaves: impl Iterator<Item = (usize, Leaf)>,
    start: Option<usize>,
) -> (Content, Vec<Chunks>) {
    let (mut content, mut bodies) = (Content::default(), Vec::new());
    for (index, leaf) in leaves {
        if start == Some(index) {
            content.start = bodies.len().try_into().ok();
        }
        content.parts.push(leaf.part);
        bodies.push(leaf.body);
    }
    (content, bodies)
}

/// As [`take_content`] follows one reference, or `None` if it names nothing.
pub(crate) fn named_leaves(body: &Body, envelope: usize, reference: &str) -> Option<Range<usize>> {
    attachment(body, envelope, &Reference::new(reference))
}

/// The leaves of the whole attachment in which the named part is.
fn attachment(body: &Body, envelope: usize, reference: &Reference<'_>) -> Option<Range<usize>> {
    let mut nested = body.multiparts.iter().skip(1);
    let by_multipart = nested
        .clone()
        .find(|multipart| reference.names(&multipart.content_id, &multipart.location));
    let named = match by_multipart {
        Some(multipart) => multipart.leaves.clone(),
        None => {
            let mut indexes = (0..body.leaves.len()).filter(|index| *index != envelope);
            let index = indexes.find(|index| reference.names_leaf(&body.leaves[*index]))?;
            index..index + 1
        }
    };
    let outermost = nested.find(|multipart| multipart.leaves.contains(&named.start));
    Some(outermost.map_or(named, |multipart| multipart.leaves.clone()))
}

/// A reference to a part by Content-ID or Content-Location.
struct Reference<'a> {
    written: &'a str,
    /// Senders differ on whether `%` escapes anything, so both readings are tried.
    decoded: Option<String>,
}

impl<'a> Reference<'a> {
    fn new(text: &'a str) -> Self {
        let decode = || without_scheme(&percent_decode_str(text).decode_utf8_lossy()).to_owned();
        Self {
            written: without_scheme(text),
            decoded: text.contains('%').then(decode),
        }
    }

    fn names_leaf(&self, leaf: &Leaf) -> bool {
        self.names(&leaf.part.content_id, &leaf.part.location)
    }

    fn names(&self, content_id: &Option<String>, location: &Option<String>) -> bool {
        content_id.iter().chain(location).any(|name| {
            let name = without_scheme(name);
            name == self.written || Some(name) == self.decoded.as_deref()
        })
    }
}

fn without_scheme(reference: &str) -> &str {
    let reference = bare_id(reference);
    match reference.split_at_checked(4) {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("cid:") => bare_id(rest),
        _ => reference.strip_prefix('#').unwrap_or(reference),
    }
}
